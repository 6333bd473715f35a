"""A presolved program written back as a CVXPY problem, for other solvers."""

import warnings
from numbers import Integral
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from conicpersp import reformulations
from conicpersp.bridge.compiled import compile_problem, placed_variables, with_a_variable
from conicpersp.bridge.constraints import constraints_of
from conicpersp.bridge.curves import require_convex
from conicpersp.bridge.reductions import rounded_powers
from conicpersp.bridge.translation import translate
from conicpersp.clock import Clock
from conicpersp.convex.restriction import Infeasible
from conicpersp.convex.roots import square_root
from conicpersp.options import Options
from conicpersp.presolve import presolve
from conicpersp.program import Floats, Ints, Program, unit_rows

FORMS = ("conic", "projected", "cuts")


class Approximation(cp.Problem):
    """A linear outer approximation: its optimum bounds the model's, and is in general not it."""

    approximate = True

    def __str__(self) -> str:
        return f"linear approximation of the model, by perspective cuts:\n{super().__str__()}"


def reformulate(problem: cp.Problem, form: str = "conic", cuts: int = 10) -> cp.Problem:
    """A problem on the same variables with a tighter relaxation, at the parameters' values.

    "conic"      the perspective as rotated cones; the same optimum.
    "projected"  the same optimum and root bound, with quadratic costs still quadratic.
    "cuts"       mixed-integer linear, with `cuts` tangents per term; only an approximation.
    """

    if form not in FORMS:
        raise ValueError(f"form must be one of {', '.join(FORMS)}, not {form!r}.")
    if isinstance(cuts, bool) or not isinstance(cuts, Integral) or cuts < 1:
        raise ValueError(f"cuts must be a whole number, 1 or more, not {cuts!r}.")
    constant = with_a_variable(problem) is not problem
    problem = cp.Problem(problem.objective, problem.constraints)  # the user's keeps its own cache
    if constant:
        return problem
    with rounded_powers():
        data = compile_problem(problem)[0]
    original = translate(data).program
    placed = list(placed_variables(problem, data))
    require_convex(original, "reformulate")
    for variable in problem.variables():
        if variable.is_complex() or not any(variable is known for known, _ in placed):
            raise ValueError(
                f"{variable.name()} is symmetric, diagonal, sparse or complex, which reformulate "
                "cannot keep. Declare it as a plain variable, with constraints."
            )
    theirs = np.concatenate([np.arange(span.start, span.stop) for _, span in placed])
    protected = np.zeros(original.size, bool)
    protected[theirs] = True
    try:
        presolved = presolve(original, Options(), Clock(), protected)
    except Infeasible:
        return problem
    try:
        program = reformulations.rewritten(presolved.program, form, int(cuts))
    except reformulations.Unswitched as missing:
        column = presolved.postsolve.origins(presolved.program)[missing.column]
        name = next(
            (v.name() for v, span in placed if span.start <= column < span.stop), "an argument"
        )
        raise ValueError(
            f"The form {form!r} needs bounds on {name}, as only a cone switches it off."
        ) from None

    user = cp.hstack([cp.vec(variable, order="F") for variable, _ in placed])
    undo, origin = presolved.postsolve.affine(program.size), presolved.postsolve.origins(program)
    x, constraints = _columns(program, user, theirs, origin, undo.matrix, undo.offset)
    constraints += constraints_of(program, x)
    cost = program.cost @ x + program.constant
    if program.quadratic.nnz:
        cost += cp.sum_squares(square_root(program.quadratic) @ x) / 2
    cost *= presolved.postsolve.scale
    objective = (
        cp.Maximize(-cost) if isinstance(problem.objective, cp.Maximize) else cp.Minimize(cost)
    )
    if form != "cuts":
        return cp.Problem(objective, constraints)
    warnings.warn(
        "The form 'cuts' is an approximation: its optimal value is only a bound, and its solution "
        "may cost more than it says or miss a nonlinear constraint.",
        stacklevel=2,
    )
    return Approximation(objective, constraints)


def _columns(
    program: Program, user: Any, theirs: Ints, origin: Ints, undo: sp.csr_array, offset: Floats
) -> tuple[Any, list[Any]]:
    """The program's columns as an expression: the user's entries where they are those, scaled and
    shifted, and else new variables. The user's other entries are tied on by equalities."""
    n, entry = program.size, np.full(len(offset) + 1, -1)
    entry[theirs] = np.arange(len(theirs))
    kept = np.flatnonzero(entry[origin] >= 0)
    scale, shift = undo[origin[kept]].sum(axis=1), np.zeros(n)
    shift[kept] = -offset[origin[kept]] / scale
    x = (
        sp.csr_array((1 / scale, (kept, entry[origin[kept]])), (n, len(theirs))) @ user + shift
        if n
        else np.zeros(0)
    )
    for whole in (False, True):
        new = np.flatnonzero((entry[origin] < 0) & (program.integer == whole))
        if len(new):
            x += unit_rows(new, n).T @ cp.Variable(len(new), integer=whole)
    rest = np.setdiff1d(theirs, origin[kept])
    if not len(rest):
        return x, []
    return x, [user[entry[rest]] == undo[rest] @ x + offset[rest]]

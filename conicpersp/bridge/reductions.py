"""Where CVXPY's reductions would hand over another model than the user wrote.

Those that can be mended are, in front of CVXPY's canonicalisers, and the others are refused.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms import GeoMeanApprox, Power, PowerApprox, QuadForm, quad_over_lin
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from cvxpy.error import DCPError, SolverError
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from conicpersp.bridge.quadratic import factorised
from conicpersp.proof.tolerances import RESIDUE

# An exponent may be rounded by this much. It changes the power of 1e9 by a millionth.
ROUNDED_EXPONENT = 5e-8

_exact = ContextVar("exact", default=True)


def register(solver: str) -> None:
    """Other solvers still get what CVXPY's canonicalisers make."""
    for atom, ours in ((QuadForm, _quad_form), (PowerApprox, _power)):
        CANON_METHODS[atom] = partial(ours, CANON_METHODS[atom], solver)


@contextmanager
def rounded_powers() -> Iterator[None]:
    """Leave powers as CVXPY's second-order cones, for solvers that have no power cone."""
    token = _exact.set(False)
    try:
        yield
    finally:
        _exact.reset(token)


def _quad_form(
    theirs: Callable[..., Any], solver: str, form: Any, arguments: Any, solver_context: Any = None
) -> Any:
    ours = getattr(solver_context, "solver_name", solver) == solver  # our atoms give no context
    if not ours or (found := factorised(form, arguments[1])) is None:
        return theirs(form, arguments, solver_context=solver_context)
    scale, root = found
    squares = cp.sum_squares(root @ arguments[0])
    above, cones = CANON_METHODS[type(squares)](
        squares, squares.args, solver_context=solver_context
    )
    return scale * above, cones


def _power(
    theirs: Callable[..., Any], solver: str, power: Any, arguments: Any, solver_context: Any = None
) -> Any:
    """CVXPY rounds the exponent to a fraction, though it values the solution by the true one."""
    ours = getattr(solver_context, "solver_name", None) == solver
    if ours and _exact.get() and _is_rounded(power):
        power, theirs = Power(arguments[0], power.p.value.item()), CANON_METHODS[Power]
    return theirs(power, arguments, solver_context=solver_context)


def _is_rounded(power: Any) -> bool:
    return bool(getattr(power, "approx_error", 0.0) > ROUNDED_EXPONENT)


def forget_if_stale(problem: cp.Problem, data: Any) -> None:
    """Make the next solve compile again, where a parameter's value has gone into a cone.

    CVXPY allows a parameter as the matrix of a quad_form anywhere in the objective, but keeps it a
    parameter only where the form goes to the quadratic part.
    """
    if problem._cache.param_prog is None or not problem.parameters():
        return
    nested = [problem.objective.expr]
    if cp.settings.P in data:
        tops = (top for top in _nodes(nested, within=AffAtom) if not isinstance(top, AffAtom))
        nested = [argument for top in tops for argument in top.args]
    if any(isinstance(node, QuadForm) and node.args[1].parameters() for node in _nodes(nested)):
        problem._cache.param_prog = None


def keeps_bounds(problem: cp.Problem, geometric: bool) -> bool:
    """Whether the variables' bounds can come as they are, which is quicker than as rows.

    Under most atoms CVXPY would then add bounds of its own inference, which no proof may rest on.
    """
    for node in _nodes([problem.objective, *problem.constraints]):
        if isinstance(node, cp.Variable):
            is_plain = not (node.is_complex() or node._has_dim_reducing_attr)
            if not (is_plain and all(map(_is_plain_bound, node.bounds or ()))):
                return False
        elif isinstance(node, Atom) and not isinstance(node, AffAtom | QuadForm | quad_over_lin):
            return False
    return not geometric


def _is_plain_bound(bound: Any) -> bool:
    """Numbers, and none so small that it may be what rounding left of 0, which rows look for."""
    return not isinstance(bound, cp.Expression) and not np.any(
        (bound != 0) & (abs(bound) < RESIDUE)
    )


def require_kept(problem: cp.Problem, geometric: bool) -> None:
    for variable in problem.variables():
        _require_integers_kept(variable, geometric)
    if geometric:
        return
    signs = {}
    for node in _nodes([problem.objective, *problem.constraints]):
        if isinstance(node, PowerApprox) and _is_rounded(node) and node.p_used in (0, 1, 2):
            _require_constant(node, f"the exponent {node.p.value} to {node.p_used}")
        elif isinstance(node, GeoMeanApprox) and len(node.w) > 1 and max(node.w) == 1:
            _require_constant(node, "all but one of the weights of a geo_mean to 0")
        elif isinstance(node, QuadForm) and node.is_atom_convex() and node.is_atom_concave():
            matrix = node.args[1]
            if matrix.value is not None and (sign := np.sign(matrix.value.diagonal().sum().real)):
                unit = cp.Constant(sign * sp.eye_array(matrix.shape[0], format="csc"))
                signs[id(matrix)] = unit
    # To CVXPY a tiny matrix is both positive and negative semidefinite, and fits anywhere.
    parts = (problem.objective, *problem.constraints)
    if signs and not all(part.tree_copy(signs).is_dcp() for part in parts):
        raise DCPError(
            "The model is not convex: a quad_form stands on the wrong side of a constraint or of "
            "the objective. CVXPY let it pass as its matrix is so small."
        )


def _require_constant(atom: Any, rounding: str) -> None:
    if atom.variables():
        raise SolverError(f"CVXPY would round {rounding}. Give that atom approx=False.")


def _require_integers_kept(variable: cp.Variable, geometric: bool) -> None:
    marks = [variable.attributes[kind] for kind in ("boolean", "integer")]
    if all(mark is False for mark in marks):
        return
    if geometric:
        raise SolverError(
            f"{variable.name()} is integer, but with gp=True CVXPY solves for its logarithm, and "
            "drops that. In a geometric program, declare it without integer=True and list its "
            "values with cvxpy.FiniteSet."
        )
    in_part = not all(isinstance(mark, bool) for mark in marks)
    if variable.is_complex() or (in_part and variable._has_dim_reducing_attr):
        raise SolverError(
            f"{variable.name()} is complex, or is symmetric, diagonal or sparse with only some "
            "entries integer. CVXPY loses track of which those are. Declare a plain variable, with "
            "constraints."
        )


def _nodes(roots: list[Any], within: type = object) -> Iterator[Any]:
    """Each once. Only the arguments of those of one class are followed."""
    waiting, seen = list(roots), set()
    while waiting:
        if id(node := waiting.pop()) not in seen:
            seen.add(id(node))
            yield node
            waiting += getattr(node, "args", ()) if isinstance(node, within) else ()

"""A CVXPY problem compiled to a program, and which columns hold the user's variables."""

from collections.abc import Iterator
from itertools import chain
from typing import Any
from weakref import WeakValueDictionary

import cvxpy as cp
import cvxpy.settings as s
import numpy as np

from conicpersp.bridge.reductions import forget_if_stale
from conicpersp.bridge.translation import translate
from conicpersp.program import Floats, Program

NAME = "CONICPERSP"
OWNER = f"{NAME} problem"  # where a problem's cache names the problem

_problems: WeakValueDictionary[int, cp.Problem] = WeakValueDictionary()


def compile_problem(problem: cp.Problem) -> tuple[Any, Any, Any]:
    """CVXPY's data, its chain of reductions, and what undoes them."""
    require_problem(problem)
    for parameter in problem.parameters():
        if parameter.value is None:
            raise cp.error.ParameterError(f"The parameter {parameter.name()} has no value.")
    compiled = problem.get_problem_data(NAME, solver_opts={})
    problem._solver_cache[OWNER] = problem
    forget_if_stale(problem, compiled[0])
    return compiled


def with_a_variable(problem: cp.Problem) -> cp.Problem:
    """CVXPY compiles nothing for a problem of constants, so that one gets a spare variable."""
    require_problem(problem)
    if any(variable.size for variable in problem.variables()):
        return problem
    return cp.Problem(problem.objective, [*problem.constraints, cp.Variable() == 0])


def require_problem(problem: object) -> None:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"Expected a cvxpy.Problem, not {type(problem).__name__}.")


def remember(problem: cp.Problem) -> None:
    _problems[id(problem)] = problem


def owner_of(solver_cache: dict[str, Any] | None) -> cp.Problem | None:
    """CVXPY hands a solver copies of the variables, without their values, and not the objective's
    sense. Both are on the problem, which the solver saw when it was asked whether it can solve it.
    """
    if solver_cache is None:
        return None
    owner = solver_cache.get(OWNER)  # which holds for a copy or a pickle too
    seen = (reference() for reference in reversed(_problems.valuerefs()))
    for problem in chain([owner], seen):
        if problem is not None and problem._solver_cache is solver_cache:
            solver_cache[OWNER] = problem
            return problem
    return None


def to_program(problem: cp.Problem) -> Program:
    """The minimised form, at the parameters' present values."""
    if not problem.variables():
        raise ValueError("The model has no variables.")
    return translate(compile_problem(problem)[0]).program


def placed_variables(problem: cp.Problem, data: Any) -> Iterator[tuple[cp.Variable, slice]]:
    """Each of the user's variables with its columns, which hold its entries in column order.

    A variable that CVXPY stores in fewer numbers than it has entries is left out.
    """
    compiled, reductions = data[s.PARAM_PROB], problem._cache.solving_chain.reductions
    for variable in problem.variables():
        ids = [variable.id]
        for reduction in reductions:
            renamed = reduction.var_id_map
            ids = [new for old in ids for new in renamed.get(old, [old])]
        if (
            len(ids) == 1
            and ids[0] in compiled.id_to_var
            and compiled.id_to_var[ids[0]].shape == variable.shape
        ):
            first = compiled.var_id_to_col[ids[0]]
            yield variable, slice(first, first + variable.size)


def start_of(problem: cp.Problem, data: Any) -> Floats | None:
    """The values in the user's variables, with NaN for the other columns."""
    start = np.full(len(data[s.C]), np.nan)
    for variable, columns in placed_variables(problem, data):
        if variable.value is not None and not variable.is_complex():
            start[columns] = np.ravel(variable.value, order="F")
    return start if np.isfinite(start).any() else None

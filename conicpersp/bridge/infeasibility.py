"""`conflict`, which says why a model is infeasible."""

import warnings

import cvxpy as cp
from cvxpy.error import SolverError

from conicpersp.bridge.compiled import require_problem
from conicpersp.clock import Clock
from conicpersp.options import Options


def conflict(problem: cp.Problem, time_limit: float | None = None) -> list[cp.Constraint]:
    """Constraints of the problem that cannot hold together, though any fewer of them can.

    The variables' attributes, such as integrality and bounds, always hold. The list is empty if
    the problem is feasible. At the time limit, the shortest list so far comes with a warning, and a
    SolverError is raised if it is still unknown whether the problem is feasible.
    """
    from conicpersp.bridge.clashes import Search

    require_problem(problem)
    search = Search(problem, Clock(Options(time_limit=time_limit).time_limit))
    if (feasible := search.is_feasible()) is None:
        raise SolverError(
            "CONICPERSP could not settle whether the model is feasible. If there is a time limit, "
            "raise it."
        )
    if feasible:
        return []
    if reason := search.without_constraints():
        raise ValueError(f"The model is infeasible whatever its constraints are, through {reason}.")
    found, settled = search.constraints()
    if not settled:
        warnings.warn(
            "These constraints cannot hold together, but the time or the accuracy ran out before "
            "each was shown to be needed.",
            stacklevel=2,
        )
    return found

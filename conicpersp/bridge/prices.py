"""Dual values: the prices of the user's model with the integers fixed, or a proof of infeasibility.

They take a conic solve of their own, which can outlast the whole search, and most users never read
them. So each constraint's dual variables work them out when one is first read.
"""

import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers import utilities

from conicpersp.bridge.translation import Translation
from conicpersp.clock import Clock
from conicpersp.conflicts import farkas
from conicpersp.prices import prices
from conicpersp.program import Floats, Program
from conicpersp.proof.duality import Duals

MISSING = (
    "CONICPERSP found no dual values that pass its check, so dual_value is None. A model has none "
    "if it has a nonconvex cost, and may have none if fixing its integers leaves no interior."
)


def duals_of(program: Program, x: Floats | None, solver: str, clock: Clock) -> Duals | None:
    """The prices at a solution. With none, the certificate that a convex program has."""
    if x is not None:
        return prices(program, x, solver)
    return None if program.integer.any() or program.curves else farkas(program, solver, clock)


def by_constraint(
    duals: Duals | None, translation: Translation, constraints: Any
) -> dict[int, Any]:
    """By the id of each compiled constraint. Empty where there are none."""
    if duals is None:
        return {}
    return split(np.concatenate([-duals.rows, duals.cones @ translation.transform]), constraints)


def split(values: Floats, constraints: Any) -> dict[int, Any]:
    """A number for each of CVXPY's rows, by the id of each compiled constraint."""
    return dict(utilities.get_dual_values(values, utilities.extract_dual_value, constraints))


def clear(constraints: list[Any]) -> None:
    for constraint in constraints:
        for dual in constraint.dual_variables:
            dual.save_value(None)


class _Pending:
    """The work that fills in all the dual variables of one solve."""

    def __init__(self, constraints: list[Any], compute: Callable[[], dict[int, Any]]) -> None:
        self._constraints, self._compute = constraints, compute

    def run(self) -> bool:
        """Whether there were any."""
        values = self._compute()
        for constraint in self._constraints:
            if any(getattr(dual, "pending", None) is self for dual in constraint.dual_variables):
                clear([constraint])
                if constraint.id in values:
                    constraint.save_dual_value(values[constraint.id])
        return bool(values)


class _Dual(cp.Variable):
    pending: _Pending | None = None

    @property
    def value(self) -> Any:
        if self.pending is not None and not self.pending.run():
            warnings.warn(MISSING, stacklevel=4)
        return self._value

    @value.setter
    def value(self, value: Any) -> None:
        self.save_value(value)

    def save_value(self, value: Any, *rest: Any, **more: Any) -> None:
        self.pending = None
        super().save_value(value, *rest, **more)

    def __getstate__(self) -> dict[str, Any]:
        if self.pending is not None:
            self.pending.run()
        return self.__dict__


def defer(problem: cp.Problem, compute: Callable[[], dict[int, Any]]) -> None:
    """`compute` gives the dual values by the id of each of the problem's constraints."""
    pending = _Pending(problem.constraints, compute)
    for constraint in problem.constraints:
        duals = constraint.dual_variables
        for k, dual in enumerate(duals):
            duals[k] = dual if isinstance(dual, _Dual) else _Dual(dual.shape)
            duals[k].pending = pending

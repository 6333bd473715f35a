"""When a bound is close enough to a solution's value to call that solution optimal."""

from dataclasses import dataclass

import numpy as np

from conicpersp.program import Floats, Program
from conicpersp.proof.tolerances import AGREEMENT, CANCELLED, NEAR_ZERO, ZERO


def objective_size(program: Program, x: Floats) -> float:
    """The sum of the sizes of the objective's terms at x."""
    size = np.abs(x)
    terms = (abs(program.quadratic) @ size + np.abs(program.cost)) @ size
    return float(terms + program.squares.values(x).sum())


@dataclass(frozen=True)
class GapTest:
    """`unit` is the least of the objective's terms, for variables of their estimated sizes."""

    program: Program
    rel_gap: float
    abs_gap: float
    unit: float

    @property
    def zero(self) -> float:
        cost = np.abs(self.program.cost)
        if (known := cost[self.program.integer & (cost > 0)]).size:
            return NEAR_ZERO * min(self.unit, float(known.min()))
        return ZERO ** (1 if cost.any() else 2) * self.unit

    def passes(self, x: Floats, bound: float, settle: bool = False) -> bool:
        """With `settle`, better units have been tried, and solvers' usual zero will do."""
        zero = max(self.zero, settle * AGREEMENT * min(self.unit, 1.0))
        value, rounding = self.program.objective(x), CANCELLED * objective_size(self.program, x)
        asked = max(max(self.rel_gap, AGREEMENT) * abs(value), self.abs_gap, rounding)
        return value - bound <= asked or max(abs(value), abs(bound)) <= zero

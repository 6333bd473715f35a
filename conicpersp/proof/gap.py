"""When a bound is close enough to a solution's value to call that solution optimal."""

from dataclasses import dataclass

import numpy as np

from conicpersp.program import Floats, Program
from conicpersp.proof.tolerances import AGREEMENT, CANCELLED, NEAR_ZERO, ZERO


def objective_size(program: Program, x: Floats) -> float:
    """The sum of the sizes of the objective's terms at x."""
    size = np.abs(x)
    terms = (program.absolute_quadratic @ size + np.abs(program.cost)) @ size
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
        return self._share * min(self.unit, 1.0)

    def passes(self, x: Floats, bound: float, stalled: bool = False) -> bool:
        """Where better units have `stalled`, what solvers usually take for 0 will do."""
        value, size = self.program.objective(x), objective_size(self.program, x)
        asked = max(max(self.rel_gap, AGREEMENT) * abs(value), self.abs_gap, CANCELLED * size)
        zero = self.zero if size else NEAR_ZERO * min(self.unit, 1.0)
        if stalled:
            zero = max(AGREEMENT * min(self.unit, 1.0), self._share * self.unit)
        return value - bound <= asked or max(abs(value), abs(bound)) <= zero

    @property
    def _share(self) -> float:
        return ZERO**2 if self.program.quadratic.nnz or len(self.program.cones) else ZERO

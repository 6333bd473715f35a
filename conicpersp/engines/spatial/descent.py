"""Local improvement: replace each cost by lines above it, solve that, and repeat."""

import math

import numpy as np

from conicpersp.clock import Clock
from conicpersp.curves import Curves
from conicpersp.curves.terms import ARGUMENT, HEIGHT
from conicpersp.engines.spatial.lp import TermLp
from conicpersp.engines.spatial.states import States
from conicpersp.options import Options
from conicpersp.program import Floats, Program
from conicpersp.proof.feasibility import satisfies
from conicpersp.proof.tolerances import FEASIBLE

# The most solves of one descent.
STEPS = 16
# A step of a term that is not concave starts within this share of its interval, and shrinks by it.
REACH = 0.25
# An argument stays where the scaled slope is beyond this, as that of a root is at 0.
STEEP = 1e7


class Descent:
    """`lifted` has a linear objective, and begins with the columns of `program`."""

    def __init__(self, program: Program, lifted: Program, options: Options, clock: Clock) -> None:
        assert program.curves is not None
        self._program, self._lifted, self._clock = program, lifted, clock
        self._curves: Curves = program.curves
        self._lp = TermLp(lifted, self._curves, np.tile(self._curves.terms, 2), options, clock)

    def improved(self, x: Floats, cutoff: float) -> Floats | None:
        """A solution with the integers of x, which need not be one itself. The descent gives up
        where its pace will not take it below the cutoff."""
        program, curves = self._program, self._curves
        best = self._valued(x)
        value = math.inf if best is None else program.objective(best)
        concave, reach = curves.pieces.is_concave.all(), REACH
        for _ in range(STEPS):
            if best is not None and self._clock.expired():
                break
            if (found := self._step(x, reach)) is None:
                if best is not None or concave or reach == 1:
                    break
                reach = 1
                continue
            valued, before = self._valued(found), value
            if valued is not None and program.objective(valued) < value:
                best, value = valued, program.objective(valued)
            gain = before - value if best is not None else math.inf
            if value - STEPS * gain > cutoff and (concave or reach < REACH**2):
                break
            if concave and gain <= FEASIBLE * abs(value):
                break
            moves = np.abs(curves.at(found) - curves.at(x))[ARGUMENT]
            if not gain > 0 or not np.any(moves > reach / 2 * (curves.upper - curves.lower)):
                reach *= REACH
            x = found if best is None else best
        return best

    def _valued(self, x: Floats) -> Floats | None:
        x = self._curves.closed(x)
        return x if satisfies(self._program, x) else None

    def _step(self, x: Floats, reach: float) -> Floats | None:
        """The best point under two lines through each (y, f(y)). Where f is concave both are its
        tangent, and where it is convex they are chords to the ends of the step's range."""
        curves, lifted = self._curves, self._lifted
        y, z, _ = curves.at(x)
        on, y = z > 0.5, np.clip(y, curves.lower, curves.upper)
        for end in (curves.lower, curves.upper):  # a solver's noise costs much on a steep slope
            y = np.where(np.abs(y - end) <= FEASIBLE * curves.units[ARGUMENT], end, y)
        cost, tangent = (curves.functions.values(curves.terms, y, order) for order in (0, 1))
        held = ~on | ~(np.abs(tangent) * curves.units[ARGUMENT] < STEEP * curves.units[HEIGHT])
        radius = np.where(curves.pieces.is_concave, 1, reach) * (curves.upper - curves.lower)
        ends = np.clip(y + np.outer([-1, 1], radius * ~held), curves.lower, curves.upper)
        rises = curves.functions.values(curves.terms, ends.T).T - cost
        tangent = np.where(held, 0.0, tangent)
        chords = np.divide(rises, ends - y, out=np.array([tangent, tangent]), where=ends != y)
        slopes = np.array([np.minimum(chords[0], tangent), np.maximum(chords[1], tangent)])
        zeros = np.zeros(slopes.shape)
        weights = np.array(
            [-slopes, slopes * (y - curves.off) - cost, 1 + zeros, slopes * curves.off]
        )
        self._lp.write(np.arange(slopes.size), (weights / curves.units[HEIGHT]).reshape(4, -1))

        lower, upper = lifted.lower.copy(), lifted.upper.copy()
        States(ends[0], ends[1], on, ~on).tighten(curves, lower, upper)
        whole = np.flatnonzero(self._program.integer)
        lower[whole] = upper[whole] = x[whole]
        if len(lifted.cones):
            found = self._lp.solve_conic(lower, upper, math.inf).x
        else:
            found = self._lp.solve(lower, upper).x
        return None if found is None else found[: len(x)]

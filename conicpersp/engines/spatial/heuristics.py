"""Finding solutions from the points of the relaxations, at a cost in step with the search."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from conicpersp.clock import Clock
from conicpersp.curves import Curves
from conicpersp.curves.terms import ARGUMENT, INDICATOR
from conicpersp.engines.base import Goal
from conicpersp.engines.cuts import highs
from conicpersp.engines.spatial.descent import Descent
from conicpersp.options import Options
from conicpersp.program import Floats, Mask, Program
from conicpersp.proof.feasibility import satisfies

# An LP's integer column this near a whole number counts as whole.
WHOLE = 1e-6
# Descents that end in no better solution may number this many, plus this share of the nodes.
FREE_DESCENTS, DESCENTS_PER_NODE = 5, 0.02
# The MILP waits for this many nodes, and has this many times the terms that a node uses.
PATIENCE, WIDTH = 100, 2.0
# It may take this share of the nodes so far.
MILP_NODES = 0.25


class Heuristics:
    """`lifted` has a linear objective, and begins with the columns of `program`."""

    def __init__(self, program: Program, lifted: Program, options: Options, clock: Clock) -> None:
        assert program.curves is not None
        self._program, self._lifted, self._options, self._clock = program, lifted, options, clock
        self._curves: Curves = program.curves
        self._uses = np.zeros(len(self._curves))  # the nodes at which each term has been in use
        self._nodes = self._wasted = 0

    def hint(self, x: Floats, cutoff: float) -> Floats | None:
        """A node's point with every term on that it uses, if that would beat the cutoff."""
        curves, program, x = self._curves, self._program, x[: self._program.size]
        used = self._used(x)
        self._nodes, self._uses = self._nodes + 1, self._uses + used
        x = np.where(program.integer, np.round(x), x)
        x[curves.column[INDICATOR, used]] = self._indicators(1)[used]
        return x if program.objective(curves.closed(x)) < cutoff else None

    def improved(self, x: Floats, cutoff: float) -> Floats | None:
        """A descent from x. When those have been failing, only from a new best solution."""
        program, closed = self._program, self._curves.closed(x)
        rationed = self._wasted > FREE_DESCENTS + DESCENTS_PER_NODE * self._nodes
        if rationed and not (program.objective(closed) < cutoff and satisfies(program, closed)):
            return closed
        found = self._descent.improved(x, cutoff)
        self._wasted += found is None or program.objective(found) >= cutoff
        return found

    def among_the_used(self, linear: Program, best: Floats | None, goal: Goal) -> list[Floats]:
        """Points from a short MILP search of the root's LP, on the terms that nodes use most."""
        if self._nodes < PATIENCE or not linear.integer.any():
            return []
        uses = self._uses + (0 if best is None else self._nodes * self._used(best))
        rest = np.argsort(-uses, kind="stable")[int(WIDTH * self._uses.sum() / self._nodes) :]
        rest = rest[self._curves.column[INDICATOR, rest] >= 0]
        columns = self._curves.column[INDICATOR, rest]
        lower, upper = linear.lower.copy(), linear.upper.copy()
        off = np.clip(self._indicators(0)[rest], lower[columns], upper[columns])
        lower[columns] = upper[columns] = off
        solver = highs.load(
            replace(linear, lower=lower, upper=upper),
            integer=True,
            objective_bound=goal.cutoff,
            mip_max_nodes=int(MILP_NODES * self._nodes),
            mip_pscost_minreliable=0,
            mip_allow_restart=False,
            mip_heuristic_run_rens=False,
            mip_heuristic_run_root_reduced_cost=False,
        )
        points: list[Floats] = []
        solver.cbMipImprovingSolution.subscribe(
            lambda event: points.append(np.array(event.data_out.mip_solution)[: self._program.size])
        )
        highs.Run(solver, solver.cbMipInterrupt).wait(self._clock)
        return points[::-1]

    @cached_property
    def _descent(self) -> Descent:
        return Descent(self._program, self._lifted, self._options, self._clock)

    def _used(self, x: Floats) -> Mask:
        """The terms that have an indicator to set, and whose argument has left the off point."""
        curves = self._curves
        moved = np.abs(curves.at(x)[ARGUMENT] - curves.off) > WHOLE * curves.units[ARGUMENT]
        return moved & (curves.column[INDICATOR] >= 0)

    def _indicators(self, z: int) -> Floats:
        """The value of each indicator's column at which the indicator is z."""
        factor = self._curves.factor[INDICATOR]
        return (z - self._curves.offset[INDICATOR]) / np.where(factor != 0, factor, 1)

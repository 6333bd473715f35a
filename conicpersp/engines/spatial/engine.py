"""Bounds for a node from an LP of the terms' underestimators, and of cuts for any cones."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from conicpersp.clock import Clock
from conicpersp.curves import Curves
from conicpersp.curves.terms import ARGUMENT, HEIGHT
from conicpersp.engines.base import Engine, Goal, Relaxation
from conicpersp.engines.cuts.lifting import lift
from conicpersp.engines.cuts.separation import Separator
from conicpersp.engines.spatial.cuts import TermCuts
from conicpersp.engines.spatial.heuristics import WHOLE, Heuristics
from conicpersp.engines.spatial.lp import Solved
from conicpersp.engines.spatial.pricing import affordable
from conicpersp.engines.spatial.propagation import Propagator
from conicpersp.engines.spatial.rounding import rounding_cuts
from conicpersp.engines.spatial.states import Box, States
from conicpersp.options import Options
from conicpersp.program import Floats, Program
from conicpersp.proof.tolerances import FEASIBLE

# The most LP solves at the root, and at any other node.
ROOT_ROUNDS, NODE_ROUNDS = 40, 8
# A further round must follow one that gained this share of the way to the cutoff.
PROMISE = 0.1
# Narrower intervals are worth a new solve once they cut the point off by this much.
STALE = 0.02
# Bounds spread through this many rows at the root, and at any other node.
ROOT_SPREAD, NODE_SPREAD = 5, 1
# Rounds of rounding cuts at the root, which end when three add under this share of what all have.
ROUNDINGS, TAILING = 30, 0.02


@dataclass(frozen=True)
class Settings:
    """What the benchmark turns off, to show what it is worth."""

    convex_perspective: bool = True
    nonconvex_perspective: bool = True
    probing: bool = True


class Spatial(Engine):
    name = "spatial"
    scales = False  # over threads, as most of a node is spent in Python
    settings: ClassVar[Settings] = Settings()

    def __init__(self, program: Program, options: Options, clock: Clock) -> None:
        super().__init__(program, options, clock)
        assert program.curves is not None
        curves: Curves = program.curves
        settings = self.settings if options.perspective else Settings(False, False, False)
        self._curves, self._nodes, self._cutoff = curves, 0, math.inf
        self._lifting = lift(replace(program, curves=None))
        self._lifted, self._separator = self._lifting.program, Separator.of(self._lifting)
        self._propagator = Propagator(self._lifted, curves)
        whole = Box(self._lifted.lower, self._lifted.upper, States.of(curves))
        root = self._propagator.narrowed(whole, np.arange(self._lifted.size), ROOT_SPREAD)
        if root is not None and settings.probing:
            root = self._propagator.probed(root, clock)
        self._is_empty, self._root = root is None, root or whole

        convex = curves.pieces.convex.all(axis=1)
        perspective = np.where(convex, settings.convex_perspective, settings.nonconvex_perspective)
        self._cuts = TermCuts(self._lifted, curves, self._root.states, perspective, options, clock)
        self._heuristics = Heuristics(program, self._lifted, options, clock)
        # The columns whose tightened bounds a node's children inherit.
        self._passed_on = program.integer.copy()
        self._passed_on[curves.column[:HEIGHT][curves.column[:HEIGHT] >= 0]] = True

    def relax(self, lower: Floats, upper: Floats, cutoff: float) -> Relaxation:
        self._nodes, self._cutoff = self._nodes + 1, cutoff
        if (box := self._entered(lower, upper, NODE_SPREAD)) is None:
            return Relaxation(math.inf)
        if self._nodes == 1:
            if len(self._separator) and (first := self._conic(box, cutoff)).unbounded:
                return Relaxation(first.bound, unbounded=True)
            if self.options.perspective:
                self._round_rows(box)
        solved, box = self._tightened(box, cutoff, ROOT_ROUNDS if self._nodes == 1 else NODE_ROUNDS)
        if solved.x is None or solved.bound >= cutoff:
            # What prices have cut away is only known to be worth the cutoff.
            return Relaxation(min(solved.bound, cutoff), unbounded=solved.unbounded)

        n = len(lower)
        low = np.where(self._passed_on, box.lower[:n], lower)
        high = np.where(self._passed_on, box.upper[:n], upper)
        same = (low == lower) & (high == upper)
        # A price holds from the bound that the LP had, which the tree may not know of.
        reduced = None if solved.reduced is None else solved.reduced[:n] * same
        within = None if same.all() and cutoff == math.inf else (low, high)
        hint = self._heuristics.hint(solved.x, cutoff)
        return Relaxation(solved.bound, solved.x[:n], reduced, within=within, hint=hint)

    def probe(self, lower: Floats, upper: Floats, cutoff: float) -> Relaxation:
        if (box := self._entered(lower, upper, spread=0)) is None:
            return Relaxation(math.inf)
        solved = self._cuts.lp.solve(box.lower, box.upper)
        return Relaxation(solved.bound, None if solved.x is None else solved.x[: len(lower)])

    def complete(self, x: Floats) -> Floats | None:
        return self._heuristics.improved(x, self._cutoff)

    def suggest(self, root: Floats, best: Floats | None, goal: Goal) -> Iterable[Floats]:
        self._cuts.enter(self._root.states)
        linear = replace(self._cuts.lp.program, lower=self._root.lower, upper=self._root.upper)
        return self._heuristics.among_the_used(linear, best, goal)

    def _entered(self, lower: Floats, upper: Floats, spread: int) -> Box | None:
        """The node's box, with the LP's rows made for it. None where it is empty."""
        root, n = self._root, len(lower)
        low, high = root.lower.copy(), root.upper.copy()
        low[:n], high[:n] = np.maximum(low[:n], lower), np.minimum(high[:n], upper)
        moved = np.flatnonzero((low != root.lower) | (high != root.upper))
        box = self._propagator.narrowed(Box(low, high, root.states), moved, spread)
        if box is None or self._is_empty:
            return None
        self._cuts.enter(box.states)
        return box

    def _tightened(self, box: Box, cutoff: float, rounds: int) -> tuple[Solved, Box]:
        """Solve, then cut the point off or shrink the box by its prices, for as long as it pays."""
        lp, best = self._cuts.lp, -math.inf
        for left in reversed(range(rounds)):
            solved = lp.solve(box.lower, box.upper)
            if solved.bound == -math.inf and not self.clock.expired():
                solved = self._conic(box, cutoff)
            gain, best, gap = solved.bound - best, max(best, solved.bound), cutoff - solved.bound
            if solved.x is None or not gap > 0 or not left or self.clock.expired():
                break
            pays = gain > (PROMISE * gap if gap < math.inf else WHOLE * abs(best))
            if pays and (self._cuts.separate(solved.x) | self._separate_cones(solved.x)):
                continue
            if solved.duals is None or gap == math.inf:
                break
            cheap = replace(box, states=affordable(self._curves, box.states, lp, solved, gap))
            if (inner := self._propagator.narrowed(cheap, None, NODE_SPREAD * pays)) is None:
                return Solved(cutoff), box
            misleads, box = self._misleads(solved.x, box, inner), inner
            if pays or misleads:
                self._cuts.enter(box.states)
            if not (misleads or (pays and lp.violation(solved.x) > STALE)):
                break
        if len(self._separator) and self._rests_on_cones(solved, cutoff):
            exact = self._conic(box, cutoff)
            solved = exact if exact.x is not None or exact.bound > solved.bound else solved
        return (solved if solved.bound >= best else Solved(best, solved.x)), box

    def _misleads(self, x: Floats, before: Box, after: Box) -> bool:
        """Whether x is no guide to branching, as it lies outside or an interval is now a point."""
        widths = [box.states.high - box.states.low for box in (before, after)]
        small = WHOLE * self._curves.units[ARGUMENT]
        closed = after.states.on & (widths[1] <= small) & (widths[1] < widths[0])
        return bool(closed.any() or np.maximum(after.lower - x, x - after.upper).max() > FEASIBLE)

    def _round_rows(self, box: Box) -> None:
        """Add rounding cuts, which hold in the whole tree, for as long as they raise the bound."""
        lp, root, bounds = self._cuts.lp, self._root, []
        rows = replace(self._cuts.rest, lower=root.lower, upper=root.upper)
        for turn in range(ROUNDINGS * bool(rows.integer.any())):
            if (solved := lp.solve(box.lower, box.upper)).x is None or self.clock.expired():
                break
            bounds.append(solved.bound)
            if turn > 2 and bounds[-1] - bounds[-4] <= TAILING * (bounds[-1] - bounds[0]):
                lp.purge()
                break
            lp.add(rounding_cuts(rows, self._curves, root.states, solved.x, turn % 2 == 0))

    def _separate_cones(self, x: Floats) -> bool:
        if not len(self._separator) or not len(cuts := self._separator.separate(x)):
            return False
        self._cuts.lp.add(cuts)
        return True

    def _conic(self, box: Box, cutoff: float) -> Solved:
        """An exact solve, whose duals give the LP the cuts that it was missing."""
        found = self._cuts.lp.solve_conic(box.lower, box.upper, cutoff)
        if found.cone_duals is not None and len(self._separator):
            duals = found.cone_duals[~self._lifting.norms[self._lifted.cones.owner]]
            self._cuts.lp.add(self._separator.from_duals(duals))
        return Solved(found.bound, found.x, found.reduced, unbounded=found.unbounded)

    def _rests_on_cones(self, solved: Solved, cutoff: float) -> bool:
        """Whether the node would stay open even if no integer or term were left to branch on."""
        curves, lp, x = self._curves, self._cuts.lp, solved.x
        if x is None or solved.duals is None or solved.bound >= cutoff:
            return False
        if np.any(self._lifted.integer & (np.abs(x - np.round(x)) > WHOLE)):
            return False
        prices = np.bincount(lp.owner, lp.weights[HEIGHT] * solved.duals)
        y, z, t = curves.at(x)
        return bool(solved.bound + prices @ np.maximum(curves.costs(y, z) - t, 0) < cutoff)

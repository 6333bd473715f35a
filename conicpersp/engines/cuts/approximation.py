"""Bounds from an LP that cuts keep close to the program, with a conic solver for what they miss."""

import copy
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.convex.relaxation import AGREEMENT, RESOLUTION
from conicpersp.engines.base import Goal, Relaxation
from conicpersp.engines.cuts.cutsets import cut_sets
from conicpersp.engines.cuts.implications import Implications
from conicpersp.engines.cuts.lifting import lift
from conicpersp.engines.cuts.lp import WarmLp
from conicpersp.engines.cuts.network import find_network
from conicpersp.engines.cuts.pump import pumped
from conicpersp.engines.cuts.separation import Rows, Separator
from conicpersp.options import Options
from conicpersp.program import Floats, Program
from conicpersp.proof.feasibility import satisfies

# An LP's integer column this near a whole number counts as whole.
WHOLE = 1e-6
# A switched variable is on from this size.
LEAK = 1e-2
# Rounds of cuts at the root, and at a whole point before the conic solver takes the node over.
ROOT_ROUNDS, WHOLE_ROUNDS = 30, 20
# Rounds at the root end when one adds less than this share of what all have added.
TAILING = 0.01
# They also end once the bound is within this share of the gap from a solution.
INSIDE = 0.95
# A further round at a node must promise this share of the way to the cutoff.
PROMISE = 0.2
# Cut-set inequalities kept at hand, and the most that one round adds.
POOL, FROM_POOL = 1500, 30
# Polished points are remembered up to this many numbers in all.
MEMORY = 2_000_000


@dataclass(frozen=True, eq=False)
class Point:
    """A solution of the program, or none and an infinite value."""

    value: float
    x: Floats | None = None


class Approximation:
    """Takes bounds and gives points in the columns of the lifted program, which begin with the
    program's own."""

    def __init__(self, program: Program, options: Options, clock: Clock) -> None:
        self.program, self.options, self.clock = program, options, clock
        self._lifting = lift(program)
        self.lifted = self._lifting.program
        self.separator, self.pool = Separator.of(self._lifting), Rows.none(self.lifted.size)
        self.lp = WarmLp(self.lifted, clock)
        self.best = Point(math.inf)  # of those that polishing has found
        # Unless HiGHS has called a root LP solved with duals that prove nothing, as it does where
        # columns are nearly collinear.
        self.is_resolved = True
        self._polished: dict[bytes, Point] = {}

    def widen(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """A node's bounds for the lifted columns, with the variables that it switches off at 0."""
        low, high, n = self.lifted.lower.copy(), self.lifted.upper.copy(), self.program.size
        low[:n], high[:n] = np.maximum(low[:n], lower), np.minimum(high[:n], upper)
        off = self.program.switches.variable[upper[self.program.switches.indicator] <= 0]
        low[off], high[off] = np.maximum(low[off], 0), np.minimum(high[off], 0)
        return low, high

    def clone(self, clock: Clock) -> "Approximation":
        """A copy with an LP of its own, which starts with this one's cuts."""
        clone = copy.copy(self)
        clone.clock, clone.lp, clone._polished = clock, WarmLp(self.lifted, clock), {}
        clone.lp.add(self.lp.cuts)
        clone.lp.solves = self.lp.solves
        return clone

    @cached_property
    def conic_root(self) -> Relaxation:
        """The root before any cut that rests on the integers."""
        if not len(self.separator):
            return Relaxation(-math.inf)
        return self._conic(self.lifted.lower, self.lifted.upper, math.inf, balance=True)

    def pump(self) -> None:
        """Look for a solution near the conic root."""
        x = self.conic_root.x
        if x is None or self._is_whole(x) or self.clock.expired():
            return
        if (x := pumped(self.lp.program, x, self.clock)) is not None:
            self.polish(x)

    def solve_root(self) -> Relaxation:
        """The cuts from the conic relaxation's duals give the LP its bound at once. Rounds of cuts
        then pin its point down, and add what integrality implies."""
        lower, upper, conic = self.lifted.lower, self.lifted.upper, self.conic_root
        if conic.unbounded or self._is_enough(conic.bound) or self._is_solution(conic):
            return conic
        self._cut_root()
        relaxed = self.bound(lower, upper, math.inf, rounds=0)
        # The conic point is the better guide, unless the LP has got past it.
        value = -math.inf if conic.x is None else self.lifted.objective(conic.x)
        passed = conic.x is None or relaxed.bound > value + AGREEMENT * abs(value)
        stronger = relaxed if relaxed.bound >= conic.bound else conic
        return replace(stronger, x=relaxed.x if passed else conic.x)

    def _cut_root(self) -> None:
        network, implications, bounds = find_network(self.program), Implications(self.lifted), []
        allowance = Clock(self.clock.left() / 2)  # the rest is for finding solutions
        for _ in range(ROOT_ROUNDS):
            relaxed = self.lp.solve(self.lifted.lower, self.lifted.upper)
            self.is_resolved = relaxed.x is None or relaxed.bound > -math.inf
            if relaxed.x is None or not self.is_resolved or allowance.expired():
                return
            if self._is_enough(relaxed.bound):
                return
            bounds.append(relaxed.bound)
            if network is not None:
                self.pool = cut_sets(network, relaxed.x, POOL)
            trifle = max(AGREEMENT, self.options.rel_gap / 10) * abs(bounds[-1])
            enough = TAILING * (bounds[-1] - bounds[0]) + trifle
            if len(bounds) > 2 and bounds[-1] - bounds[-3] <= enough:
                return
            self.lp.add(implied := implications.cuts(relaxed.x))
            if not self.separate(relaxed.x) and not len(implied):
                return

    def bound(self, lower: Floats, upper: Floats, cutoff: float, rounds: int) -> Relaxation:
        """At a fractional point, cut for `rounds` rounds and then for as long as it pays. At a
        whole point, go on until the bound meets a solution or the point moves away."""
        if np.any(lower > upper):
            return Relaxation(math.inf)
        self.lp.purge()
        last = -math.inf
        for done in range(WHOLE_ROUNDS):
            relaxed = self.lp.solve(lower, upper)
            if relaxed.bound >= cutoff or self.clock.expired():
                return relaxed
            if relaxed.x is None or relaxed.bound == -math.inf:
                break
            if self._is_whole(relaxed.x):
                if self._is_solution(relaxed):
                    return relaxed
                rows, point = len(self.lp.program.row_lower), self.polish(relaxed.x)
                if self._meets(relaxed.bound, point.value):
                    return replace(relaxed, x=point.x)
                if not self.separate(relaxed.x) and rows == len(self.lp.program.row_lower):
                    break
            else:
                pays = rounds and relaxed.bound - last > PROMISE * (cutoff - relaxed.bound)
                if not (done < rounds or pays) or not self.separate(relaxed.x):
                    return relaxed
            last = relaxed.bound
        conic = self._conic(lower, upper, cutoff)
        if conic.x is None and not conic.unbounded and conic.bound < math.inf:
            return relaxed if relaxed.bound >= conic.bound else conic
        return conic if conic.bound >= relaxed.bound else Relaxation(relaxed.bound, conic.x)

    def polish(self, x: Floats) -> Point:
        """The best solution with x's integers. The cuts from its duals hold the LP to its value."""
        integer = self.lifted.integer
        whole = np.round(x[integer]) + 0.0
        if (key := whole.tobytes()) not in self._polished:
            lower, upper = self.lifted.lower.copy(), self.lifted.upper.copy()
            lower[integer] = upper[integer] = whole
            found, point = self._conic(lower, upper, math.inf).x, Point(math.inf)
            if found is not None and satisfies(self.program, found[: self.program.size]):
                point = Point(self.program.objective(found[: self.program.size]), found)
            if len(self._polished) * self.lifted.size > MEMORY:
                self._polished.clear()
            self._polished[key] = point
            self.best = min(self.best, point, key=lambda p: p.value)
        return self._polished[key]

    def _conic(
        self, lower: Floats, upper: Floats, cutoff: float, balance: bool = False
    ) -> Relaxation:
        solver = self.options.conic_solver
        found = convex.solve(self.lifted, lower, upper, solver, self.clock, cutoff)
        if found.cone_duals is not None and len(self.separator):
            duals = found.cone_duals[~self._lifting.norms[self.lifted.cones.owner]]
            if balance:
                self.separator = self.separator.balanced(duals)
            self.lp.add(self.separator.from_duals(duals))
        return Relaxation(found.bound, found.x, found.reduced, found.unbounded)

    def separate(self, x: Floats) -> bool:
        cuts = self.separator.separate(x)
        if len(self.pool):
            violation = self.pool.violation(x)
            worst = np.argsort(-violation, kind="stable")[:FROM_POOL]
            cuts += self.pool[worst[violation[worst] > WHOLE]]
        self.lp.add(cuts)
        return len(cuts) > 0

    def _is_whole(self, x: Floats) -> bool:
        """A point that has a variable on without its indicator is left to branching."""
        values, switches = x[self.lifted.integer], self.program.switches
        leaks = (x[switches.indicator] < 0.5) & (np.abs(x[switches.variable]) > LEAK)
        return bool(np.all(np.abs(values - np.round(values)) <= WHOLE) and not leaks.any())

    def _is_solution(self, relaxed: Relaxation) -> bool:
        """Whether the point, once rounded, is feasible and worth its bound."""
        if relaxed.x is None or not self._is_whole(relaxed.x):
            return False
        x = relaxed.x[: self.program.size]
        x = np.where(self.program.integer, np.round(x), x)
        return satisfies(self.program, x) and self._meets(relaxed.bound, self.program.objective(x))

    def _is_enough(self, bound: float) -> bool:
        """Whether the root is empty, or within the gap of the best solution."""
        return bound >= Goal(self.best.value, INSIDE * self.options.rel_gap).cutoff

    def _meets(self, bound: float, value: float) -> bool:
        share = max(self.options.rel_gap / 10, AGREEMENT / 10)
        return value < math.inf and value - bound <= share * abs(value) + RESOLUTION

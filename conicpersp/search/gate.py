"""The one gate that every solution passes, and the gap that ends the search."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.convex.restriction import Infeasible, bounds_from_rows
from conicpersp.engines.base import Engine, Goal
from conicpersp.options import Options
from conicpersp.presolve import Presolved
from conicpersp.presolve.scaling import objective_terms
from conicpersp.program import Floats, Program
from conicpersp.proof.feasibility import repairs, satisfies
from conicpersp.proof.tolerances import AGREEMENT, FEASIBLE

# Nodes are closed a little inside the gap, so that a re-solve's last digits cannot reopen it.
INSIDE = 0.98
# No smaller relative gap is pursued, as ties would never close.
LEAST_GAP = 1e-8
# An objective is not known better than this share of the terms that it sums,
CANCELLATION = 1e-11
# nor better than this share of a typical coefficient,
NOISE = 1e-7
# which counts for no more than this in the user's units, unless every coefficient is that large.
USUAL_ABS_GAP = 1e-6
# That noise never stands in for a relative gap this wide, unless the objective is 0 for all that
# can be told, which is where its terms' variables are within this share of their scale of 0.
USUAL_REL_GAP, NOTHING = 1e-4, 1e-9
# A search can pursue a gap this many times under the noise. A finer one takes a closer look.
SHARPENING = 100
# A start is taken at its word where it is feasible to this, as users' own checks allow.
START_TOLERANCE = 1e-6
# In the original program a variable at 0 may carry noise from this share of its scale.
RESIDUE = 1e-2
# A solution that beats the root's bound by this share shows that one of them is wrong.
REFUTED = 1e-3
# Seconds that completing a point may take even when none are left.
GRACE = 0.1


@dataclass(frozen=True, eq=False)
class Incumbent:
    value: float  # in the presolved program's units
    original: Floats
    x: Floats | None = None  # the presolved point, which a start from outside may lack
    terms: float = 0.0  # the size of the terms that the value sums


class Gate:
    def __init__(self, original: Program, presolved: Presolved, options: Options) -> None:
        self.original, self.program, self.trail = original, presolved.program, presolved.trail
        self.presolved, self.options = presolved, options
        self.best: Incumbent | None = None
        self.goal = Goal(math.inf, INSIDE * max(options.rel_gap, LEAST_GAP), self._abs_gap(0.0))
        self._seen: set[int] = set()

    def offer(self, x: Floats, engine: Engine, bound: float = -math.inf) -> bool:
        """Round x, complete it, check it, and keep it if it is the best so far.

        The re-solve is spared where x is feasible as it stands and already worth `bound`.
        """
        program = self.program
        x = self._rounded(x)
        value = program.objective(x)
        if value - bound <= FEASIBLE * abs(value) and (found := self._checked(x)):
            return self.accept(found)
        if program.curves:  # the integers do not settle the rest, and no convex solve can
            near = engine.complete(x)
            if near is None or program.objective(near) >= self.goal.incumbent:
                return False
            return (found := self._checked(near)) is not None and self.accept(found)
        if (key := hash(x[program.integer].tobytes())) in self._seen:
            return False
        completed = engine.complete(x)
        found = None if completed is None else self._checked(self._rounded(completed))
        # A point found as time runs out is still worth a moment.
        found = found or self._solved(x, Clock(max(engine.clock.left(), GRACE)))
        self._seen.add(key)
        return found is not None and self.accept(found)

    def _solved(self, x: Floats, clock: Clock) -> Incumbent | None:
        solver, cutoff = self.options.conic_solver, self.goal.incumbent
        lower, upper = self.program.holding(self.program.integer, x)
        solved = convex.solve(self.program, lower, upper, solver, clock, cutoff)
        if solved.bound >= cutoff:
            return None
        return (None if solved.x is None else self._checked(solved.x)) or self._checked(x)

    def presolved_start(self, start: Floats) -> Floats | None:
        """The presolved point with the integers of an original one, where it gives them all."""
        program, origin = self.program, self.trail.origins(self.program)
        if program.curves or np.any(origin[program.integer] < 0):
            return None
        zero = self.trail.restore(np.zeros(program.size))[origin]
        step = self.trail.restore(1.0 * program.integer)[origin] - zero
        x = np.where(program.integer, (start[origin] - zero) * step, 0.0)  # a step is 1 or -1
        return x if np.isfinite(x).all() else None

    def offer_original(self, x: Floats) -> bool:
        """Take a point of the original program that is known to be feasible."""
        return self.accept(self._incumbent(x, None))

    def offer_start(self, x: Floats) -> bool:
        """Take a user's point of the original program, if it is feasible at the model's scale."""
        floor = np.minimum(self._scales, 1.0)
        for candidate in self._candidates(self._pinned(x)):
            if satisfies(self.original, candidate, floor, START_TOLERANCE):
                return self.offer_original(candidate)
        return False

    def accept(self, found: Incumbent) -> bool:
        """Keep a solution that a gate has passed, if it is better."""
        if found.value >= self.goal.incumbent:
            return False
        self.best = found
        noise, usual = self._noise, USUAL_REL_GAP * abs(found.value)
        noise = usual if usual < noise < SHARPENING * usual else noise
        abs_gap = self._abs_gap(found.terms, noise)
        abs_gap = max(abs_gap, self._step - 2 * self._step_play(found.value))
        self.goal = Goal(found.value, self.goal.rel_gap, abs_gap)
        return True

    def closes(self, bound: float) -> bool:
        """Whether this bound proves the incumbent optimal, as far as a solver's accuracy can."""
        if self.best is None:
            return bound == math.inf
        value, gap = self.best.value, max(self.options.rel_gap, AGREEMENT)
        allowed = max(gap * abs(value), self._abs_gap(self.best.terms) / INSIDE)
        return value - self.rounded_up(bound) <= allowed

    def finer_gap(self, bound: float) -> float | None:
        """Where only noise closes the gap to this bound, and the objective is small but not 0, the
        absolute gap that a closer look can reach. Both are in the original units."""
        if self.best is None or self.original.curves:
            return None
        original, point, unit = self.original, self.best.original, self.trail.reported(1.0)
        value, degree = original.objective(point), 1 if original.cost.any() else 2
        least = max(NOTHING**degree * unit, CANCELLATION * _terms(original, point))
        least = max(least, self.options.abs_gap or 0.0)
        asked = max(self.options.rel_gap, USUAL_REL_GAP) * abs(value)
        return least if abs(value) > least and value - bound > max(asked, least) else None

    def refutes(self, bound: float) -> bool:
        """Whether the incumbent beats a bound by more than its tolerances could have gained it."""
        if self.best is None:
            return False
        value, noise = self.best.value, self._abs_gap(self.best.terms)
        return bound - value > REFUTED * (abs(value) + self.best.terms) + noise / REFUTED

    def rounded_up(self, bound: float) -> float:
        """The least value that the objective can take from `bound` up."""
        if not self._step or not math.isfinite(bound):
            return bound
        steps = math.ceil((bound - self._step_play(bound) - self.program.constant) / self._step)
        return max(bound, self.program.constant + steps * self._step)

    def _rounded(self, x: Floats) -> Floats:
        program, switches = self.program, self.program.switches
        x = np.clip(np.where(program.integer, np.round(x), x), program.lower, program.upper) + 0.0
        x[switches.variable[x[switches.indicator] == 0]] = 0
        return x

    def _checked(self, x: Floats) -> Incumbent | None:
        if not satisfies(self.program, x):
            return None
        original, point = self.original, self._pinned(self.trail.restore(x))
        floor = RESIDUE * np.minimum(self._scales, max(1.0, np.abs(point).max(initial=0)))
        for candidate in self._candidates(point):
            candidate = original.curves.closed(candidate) if original.curves else candidate
            if satisfies(original, candidate, np.maximum(floor, 1.0)):
                return self._incumbent(candidate, x)
        return None

    def _pinned(self, point: Floats) -> Floats:
        point = np.where(self.original.integer, np.round(point), point) + 0.0
        if (pins := self.presolved.pins) is not None:
            off = point[pins.indicator] == pins.off
            point[pins.variable[off]] = pins.value[off]
        return point

    def _candidates(self, point: Floats) -> Iterator[Floats]:
        """The point within the bounds that the user wrote, then within those that its integers
        imply, which switch variables off where presolve has not, and then its repairs."""
        original = self.original
        if self.presolved.pins is not None:
            yield np.where(original.integer, point, np.clip(point, *self._written_bounds))
        lower, upper = original.holding(original.integer, point)
        with suppress(Infeasible):
            bounds_from_rows(original, lower, upper, np.ones(len(original.row_lower), bool), 1.0)
            yield from repairs(original, point, lower, upper)

    @cached_property
    def _written_bounds(self) -> tuple[Floats, Floats]:
        original = self.original
        lone = original.keeping_rows(np.diff(original.matrix.indptr) == 1)
        lower, upper = original.lower.copy(), original.upper.copy()
        if len(lone.row_lower):
            bounds_from_rows(lone, lower, upper, np.ones(len(lone.row_lower), bool), 1.0)
        return lower + 0.0, upper + 0.0

    def _incumbent(self, point: Floats, x: Floats | None) -> Incumbent:
        original, trail = self.original, self.trail
        value = original.objective(point)
        if trail.exponent != 1:
            return Incumbent(max(value, 0) ** (1 / trail.exponent) / trail.scale, point, x)
        return Incumbent(value / trail.scale, point, x, _terms(original, point) / trail.scale)

    @cached_property
    def _scales(self) -> Floats:
        ones = np.ones(self.program.size)
        return np.abs(self.trail.restore(ones) - self.trail.restore(0 * ones))

    def _abs_gap(self, terms: float, noise: float | None = None) -> float:
        asked, trail = self.options.abs_gap or 0.0, self.trail
        noise = max(self._noise if noise is None else noise, CANCELLATION * terms)
        return INSIDE * max(asked ** (1 / trail.exponent) / trail.scale, noise)

    @cached_property
    def _noise(self) -> float:
        terms = objective_terms(self.program)
        if not len(terms):
            return 0.0
        if self.options.abs_gap is not None:
            return NOISE * min(terms.min(), 1.0) / 10
        return max(NOISE * min(terms.min(), 1.0), min(NOISE, USUAL_ABS_GAP / self.trail.scale))

    @cached_property
    def _step(self) -> float:
        """The spacing of the objective's values where it sums whole multiples of integers, or 0."""
        program = self.program
        cost = np.abs(program.cost[program.cost != 0]) * self.trail.scale
        if program.quadratic.nnz or len(program.squares) or program.cost[~program.integer].any():
            return 0.0
        if not len(cost) or np.any(cost != np.round(cost)) or cost.max() > 1 / FEASIBLE**2:
            return 0.0
        return float(np.gcd.reduce(cost.astype(np.int64))) / self.trail.scale

    def _step_play(self, value: float) -> float:
        """How far above the truth a computed bound may lie, when it is rounded up to a step."""
        size = abs(value) + abs(self.program.constant)
        return max(math.sqrt(LEAST_GAP) * self._step, LEAST_GAP * size)


def _terms(program: Program, x: Floats) -> float:
    size = np.abs(x)
    return float((abs(program.quadratic) @ size + np.abs(program.cost)) @ size)

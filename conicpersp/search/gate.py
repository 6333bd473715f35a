"""The one gate that every solution passes, and the gap that ends the search."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.convex.repair import repaired
from conicpersp.convex.restriction import Infeasible, Restriction, bounds_from_rows
from conicpersp.engines.base import Engine, Goal
from conicpersp.options import Options
from conicpersp.presolve import Presolved
from conicpersp.presolve.locks import in_curves
from conicpersp.presolve.scaling import Focus, objective_terms
from conicpersp.program import Floats, Program
from conicpersp.proof.feasibility import is_solution, satisfies
from conicpersp.proof.gap import objective_size
from conicpersp.proof.tolerances import (
    AGREEMENT,
    EXACT,
    FEASIBLE,
    LEAST_GAP,
    NEAR_ZERO,
    POLISHED,
    ROUNDING,
    SAME,
)

# Nodes are closed a little inside the gap, so that a re-solve's last digits cannot reopen it.
INSIDE = 0.98
# A search stops short of differences under these shares of the objective's terms at the incumbent,
# and of its least coefficient. Where they matter, a closer look follows in better units.
BLUR, FAINT = 1e-11, 1e-9
# A solution that beats the root's bound by this share shows that one of them is wrong.
REFUTED = 1e-3
# The units are bad where the root's point is this large, or its cost this small.
LOPSIDED = 1e4
# Seconds that completing a point may take even when none are left.
GRACE = 0.1


class BadUnits(Exception):
    """The search should start again, in the units that `focus` suggests."""

    def __init__(self, focus: Focus) -> None:
        self.focus = focus


@dataclass(frozen=True, eq=False)
class Incumbent:
    value: float  # in the presolved program's units
    original: Floats
    x: Floats | None = None  # the presolved point, which a start from outside may lack
    terms: float = 0.0  # the size of the terms that the value sums


class Gate:
    def __init__(
        self, original: Program, presolved: Presolved, options: Options, tolerance: float = FEASIBLE
    ) -> None:
        self.original, self.program, self.trail = original, presolved.program, presolved.trail
        self.presolved, self.options, self._tolerance = presolved, options, tolerance
        self.best: Incumbent | None = None
        self.goal = Goal(
            math.inf, INSIDE * max(options.rel_gap, LEAST_GAP), self._abs_gap(0, FAINT)
        )
        self._seen: set[int] = set()
        self.may_rescale = False

    def review(self, root: Floats | None, clock: Clock) -> None:
        """Raise BadUnits where the root's point shows that the estimated sizes were far off."""
        program, may, self.may_rescale = self.program, self.may_rescale, False
        if not may or not program.size or clock.expired():
            return
        if root is None:
            root = convex.solve(program, program.lower, program.upper, clock=clock).x
        if root is None:
            return
        least, cost = self._least_term, objective_size(program, root)
        swamped = 0 < least < 1 / LOPSIDED and cost < 1 / LOPSIDED
        if swamped or np.abs(root[~program.integer]).max(initial=0) > LOPSIDED:
            raise BadUnits(Focus(root, max(cost, least) if cost < math.inf else 1.0))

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
        """Take a user's point of the original program, if it is feasible or can be made so."""
        solution = self._mended(self._pinned(x), POLISHED, SAME)
        return solution is not None and self.offer_original(solution)

    def rules_out(self, x: Floats) -> bool:
        """Whether the original rows contradict the integers of x. They can tell what scaled ones
        cannot, such as one cent in a billion."""
        original, point = self.original, self._pinned(self.trail.restore(self._rounded(x)))
        try:
            Restriction(replace(original, curves=None), *original.holding(original.integer, point))
        except Infeasible:
            return True
        return False

    def polished(self) -> Floats | None:
        """The best solution, in the original program, with all the accuracy that it can have."""
        if self.best is None:
            return None
        solution = self._mended(self.best.original, POLISHED, FEASIBLE)
        return self.best.original if solution is None else solution

    def accept(self, found: Incumbent) -> bool:
        """Keep a solution that a gate has passed, if it is better."""
        if found.value >= self.goal.incumbent:
            return False
        self.best = found
        size = abs(found.value)
        is_zero = size <= FAINT * self._least_term
        abs_gap = max(self._abs_gap(found.terms, NEAR_ZERO if is_zero else FAINT), self._error)
        abs_gap = max(abs_gap, self._step - 2 * (self._step_play(found.value) + self._error))
        rel_gap = INSIDE * max(self.options.rel_gap, LEAST_GAP)
        rel_gap -= min(rel_gap / 2, self._error / size if size else 0.0)
        self.goal = Goal(found.value, rel_gap, abs_gap)
        return True

    def closes(self, bound: float) -> bool:
        """Whether this bound is as near the incumbent as solvers can bring it in these units."""
        if self.best is None:
            return bound == math.inf
        value, gap = self.best.value, max(self.options.rel_gap, AGREEMENT)
        noise = max(self._abs_gap(self.best.terms, NEAR_ZERO) / INSIDE, self._error / REFUTED)
        return value - self.rounded_up(bound) <= max(gap * abs(value), noise)

    def refutes(self, bound: float) -> bool:
        """Whether the incumbent beats a bound by more than its tolerances could have gained it."""
        if self.best is None:
            return False
        value, noise = self.best.value, self._abs_gap(self.best.terms, NEAR_ZERO) + self._error
        return bound - value > REFUTED * (abs(value) + self.best.terms) + noise / REFUTED

    def rounded_up(self, bound: float) -> float:
        """The least value that the original objective can take, given this bound on the presolved
        one."""
        bound -= self._error
        if not self._step or not math.isfinite(bound):
            return bound
        steps = math.ceil((bound - self._step_play(bound) - self.program.constant) / self._step)
        return max(bound, self.program.constant + steps * self._step - self._error)

    def shown(self, bound: float, rounded: bool = True) -> float:
        """A bound in the original objective's units."""
        bound = self.rounded_up(bound) if rounded else bound - self._error
        return self.trail.reported(min(bound, self.goal.incumbent))

    def keeps_digits(self, share: float) -> bool:
        """Whether the incumbent's value is at least this share of its terms, before and after
        presolve."""
        assert self.best is not None and self.best.x is not None
        terms = max(self.best.terms, objective_size(self.program, self.best.x))
        return abs(self.best.value) >= share * max(terms, self._error / ROUNDING)

    @property
    def unit(self) -> float:
        """The objective's least term, in its original units."""
        return self.trail.reported(self._least_term)

    def _rounded(self, x: Floats) -> Floats:
        program, switches = self.program, self.program.switches
        x = np.clip(np.where(program.integer, np.round(x), x), program.lower, program.upper) + 0.0
        x[switches.variable[x[switches.indicator] == 0]] = 0
        return x

    def _checked(self, x: Floats) -> Incumbent | None:
        if not satisfies(self.program, x):
            return None
        solution = self._mended(self._pinned(self.trail.restore(x)), EXACT, self._tolerance)
        return None if solution is None else self._incumbent(solution, x)

    def _pinned(self, point: Floats) -> Floats:
        point = np.where(self.original.integer, np.round(point), point) + 0.0
        if (pins := self.presolved.pins) is not None:
            off = point[pins.indicator] == pins.off
            point[pins.variable[off]] = pins.value[off]
        return point

    def _mended(self, point: Floats, aim: float, tolerance: float) -> Floats | None:
        """A solution of the original program with the point's integers, as near it as can be."""
        original = self.original
        point = np.where(original.integer, point, np.clip(point, *self._written_bounds))
        point = original.curves.closed(point) if original.curves else point
        # Without the list of switches, only the restriction can put their variables at exactly 0.
        if (self.presolved.pins is not None or aim == POLISHED) and is_solution(
            original, point, aim
        ):
            return point
        try:
            held = original.holding(original.integer | in_curves(original), point)
            rest = Restriction(replace(original, curves=None), *held, floor=0.0)
        except Infeasible:
            return point if is_solution(original, point, SAME) else None
        part = repaired(rest.small, rest.part(point), aim)
        for candidate in (point,) if part is None else (rest.point(part) + 0.0, point):
            if is_solution(original, candidate, tolerance):
                return candidate
        return None

    @cached_property
    def _written_bounds(self) -> tuple[Floats, Floats]:
        original = self.original
        lone = original.keeping_rows(np.diff(original.matrix.indptr) == 1)
        lower, upper = original.lower.copy(), original.upper.copy()
        if len(lone.row_lower):
            bounds_from_rows(lone, lower, upper, np.ones(len(lone.row_lower), bool), math.inf)
        return lower + 0.0, upper + 0.0

    def _incumbent(self, point: Floats, x: Floats | None) -> Incumbent:
        original, trail = self.original, self.trail
        terms = objective_size(original, point) / trail.scale if trail.exponent == 1 else 0.0
        return Incumbent(trail.presolved(original.objective(point)), point, x, terms)

    @property
    def _error(self) -> float:
        return self.trail.error / self.trail.scale

    def _abs_gap(self, terms: float, share: float) -> float:
        noise = max(share * self._least_term, BLUR * terms)
        return INSIDE * max(self.trail.presolved(self.options.abs_gap or 0.0), noise)

    @cached_property
    def _least_term(self) -> float:
        terms = objective_terms(self.program)
        return min(float(terms.min()), 1.0) if len(terms) else 0.0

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

"""The primal side of a search: offered points, the best solution, and the cutoff that it sets."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.engines.base import Engine, Goal
from conicpersp.options import Options
from conicpersp.presolve import Presolved
from conicpersp.presolve.recovery import Recovery
from conicpersp.presolve.scaling import least_term
from conicpersp.program import Floats, Program
from conicpersp.proof.gap import objective_size
from conicpersp.proof.tolerances import (
    AGREEMENT,
    CANCELLED,
    FEASIBLE,
    LEAST_GAP,
    NEAR_ZERO,
)

# Nodes are closed a little inside the gap, so that a re-solve's last digits cannot reopen it.
INSIDE = 0.98
# A search stops short of differences under these shares of the objective's terms at the incumbent,
# and of its least coefficient. Where they matter, a closer look follows in better units.
BLUR, FAINT = 1e-11, 1e-9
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
    inflated: float = 0.0  # by how much presolve has made them larger, as by multiplying out


class Primal:
    def __init__(
        self, original: Program, presolved: Presolved, options: Options, tolerance: float = FEASIBLE
    ) -> None:
        self.original, self.program, self.postsolve = (
            original,
            presolved.program,
            presolved.postsolve,
        )
        self.presolved, self.options, self._tolerance = presolved, options, tolerance
        self.best: Incumbent | None = None
        self.goal = Goal(
            math.inf, INSIDE * max(options.rel_gap, LEAST_GAP), self._abs_gap(0, FAINT)
        )
        self._seen: set[int] = set()
        self.recovery = Recovery(original, presolved)
        # Sees the root's point, and may raise to have the search start again in other units.
        self.review: Callable[[Floats | None, Clock], None] = lambda root, clock: None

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

    def offer_original(self, x: Floats) -> bool:
        """Take a point of the original program that is known to be feasible."""
        return self.accept(self._incumbent(x, None))

    def rules_out(self, x: Floats) -> bool:
        return self.recovery.rules_out(self._rounded(x))

    def accept(self, found: Incumbent) -> bool:
        """Keep a solution that has passed the feasibility check, if it is better."""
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
        return self.postsolve.reported(min(bound, self.goal.incumbent))

    def _rounded(self, x: Floats) -> Floats:
        program, switches = self.program, self.program.switches
        x = np.clip(np.where(program.integer, np.round(x), x), program.lower, program.upper) + 0.0
        x[switches.variable[x[switches.indicator] == 0]] = 0
        return x

    def _checked(self, x: Floats) -> Incumbent | None:
        solution = self.recovery.solution(x, self._tolerance)
        return None if solution is None else self._incumbent(solution, x)

    def _incumbent(self, point: Floats, x: Floats | None) -> Incumbent:
        original, postsolve = self.original, self.postsolve
        terms = (
            objective_size(original, point) / postsolve.scale if postsolve.exponent == 1 else 0.0
        )
        inflated = 0.0 if x is None else max(objective_size(self.program, x) - terms, 0.0)
        return Incumbent(postsolve.presolved(original.objective(point)), point, x, terms, inflated)

    @property
    def _error(self) -> float:
        """A bound takes reduced costs for 0 that are CANCELLED of their terms. The gap allows for
        that in the user's terms, and not in those that presolve has added."""
        inflated = self.best.inflated if self.best else 0.0
        return self.postsolve.error / self.postsolve.scale + CANCELLED * inflated

    def _abs_gap(self, terms: float, share: float) -> float:
        noise = max(share * self._least_term, BLUR * terms)
        return INSIDE * max(self.postsolve.presolved(self.options.abs_gap or 0.0), noise)

    @cached_property
    def _least_term(self) -> float:
        return least_term(self.program)

    @cached_property
    def _step(self) -> float:
        """The spacing of the objective's values where it sums whole multiples of integers, or 0."""
        program = self.program
        cost = np.abs(program.cost[program.cost != 0]) * self.postsolve.scale
        if program.quadratic.nnz or len(program.squares) or program.cost[~program.integer].any():
            return 0.0
        if not len(cost) or np.any(cost != np.round(cost)) or cost.max() > 1 / FEASIBLE**2:
            return 0.0
        return float(np.gcd.reduce(cost.astype(np.int64))) / self.postsolve.scale

    def _step_play(self, value: float) -> float:
        """How far above the truth a computed bound may lie, when it is rounded up to a step."""
        size = abs(value) + abs(self.program.constant)
        return max(math.sqrt(LEAST_GAP) * self._step, LEAST_GAP * size)

"""Solve a continuous relaxation, in better and better units until the answer checks out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from conicpersp.clock import Clock
from conicpersp.convex import backends, standard
from conicpersp.convex.frames import Frame, raised_indicators, without_huge
from conicpersp.convex.repair import corrections, repaired
from conicpersp.convex.restriction import Infeasible, Restriction
from conicpersp.program import Floats, Program
from conicpersp.proof.duality import best_lagrangian, contradiction
from conicpersp.proof.feasibility import satisfies
from conicpersp.proof.lagrangian import Duals, Lagrangian
from conicpersp.proof.rays import falls, is_ray, recession
from conicpersp.proof.tolerances import AGREEMENT, EXACT, FEASIBLE, SAME

# Where the value is near 0, the effort ends once bound and value are this close.
RESOLUTION = 1e-9
# The most changes of units in one solve.
RESCALINGS = 5
# A point is a fair guide to the units, or a direction worth a repair, if it is this near feasible.
FAIR = 3e-4


@dataclass(frozen=True, eq=False)
class Solution:
    """`bound` is +inf where the program is infeasible and -inf where nothing was proven.

    `reduced` is as in an engine's Relaxation.
    """

    bound: float
    x: Floats | None = None
    reduced: Floats | None = None
    row_duals: Floats | None = None
    cone_duals: Floats | None = None
    unbounded: bool = False


def solve(
    program: Program,
    lower: Floats,
    upper: Floats,
    solver: str = "clarabel",
    clock: Clock | None = None,
    cutoff: float = math.inf,
) -> Solution:
    """Ignore integrality and minimise within the bounds. A bound past `cutoff` ends the effort."""
    try:
        restriction = Restriction(program, lower, upper)
    except Infeasible:
        return Solution(math.inf)
    best = Attempts(restriction.small, clock or Clock())
    for _ in best.run(solver):
        if best.bound >= cutoff or best.is_settled():
            break
    if best.unbounded:
        return Solution(-math.inf, unbounded=True)
    if best.x is None or best.bound == math.inf:
        return Solution(best.bound)
    x = restriction.point(best.x)
    if best.proof is None:
        return Solution(best.bound, x)
    duals, reduced = restriction.duals(x, best.proof.duals, best.proof.reduced)
    return Solution(best.bound, x, restriction.from_given_bounds(reduced), duals.rows, duals.cones)


class Attempts:
    """The best bound and the best point over several solves, which may come from different ones.

    Where no integer is left, the point is meant as a solution, and is held to the final check.
    """

    def __init__(self, program: Program, clock: Clock) -> None:
        self.program, self._clock = program, clock
        self.bound, self.unbounded = -math.inf, False
        self.proof: Lagrangian | None = None
        self.x: Floats | None = None
        self._rank = (2, math.inf)  # how infeasible the point is, then its value
        self._last: Lagrangian | None = None  # the last answer, as the solver gave it
        self._is_fair = False

    def is_settled(self) -> bool:
        grade, value = self._rank
        close = grade == 0 and value - self.bound <= AGREEMENT * abs(value) + RESOLUTION
        return close or self.unbounded or self.bound == math.inf

    def run(self, first: str, frame: Frame | None = None) -> Iterator[None]:
        """Pauses after each solve: the chosen solver, Clarabel in new units, the other solvers."""
        program, frame = self.program, frame or Frame(self.program)
        if not (program.cost.any() or program.quadratic.nnz):
            x = np.clip(0.0, program.lower, program.upper)
            self.proof = Lagrangian(program, x, x, Duals.zero(program))
            self.bound = program.constant
        if not program.size:
            self.x, self._rank = np.zeros(0), (0, program.constant)
            return
        yield from self._solves(first, frame, certify=True)
        for turn in range(RESCALINGS):
            if turn or self._is_fair:
                frame = self._better(frame)
            yield from self._solves("clarabel", frame, certify=False)
        for name in backends.BACKENDS:
            if name not in (first, "clarabel"):
                yield from self._solves(name, frame, certify=True)
        if frame.program is not program and first != "ecos":
            yield from self._solves("ecos", Frame(program), certify=True)

    def _solves(self, name: str, frame: Frame, certify: bool) -> Iterator[None]:
        whole, tame = frame.program, without_huge(frame.program)
        for version in (whole,) if tame is whole else (tame, whole):
            if self._clock.expired() and self._last is not None:
                return
            try:
                y, duals = standard.run(backends.BACKENDS[name], version, self._clock, certify)
            except (KeyboardInterrupt, SystemExit, MemoryError):
                raise
            except BaseException:  # a panic in Clarabel is not an Exception
                continue
            with np.errstate(all="ignore"):
                y = y if version is whole else raised_indicators(whole, y)
                self._is_fair = satisfies(whole, np.clip(y, whole.lower, whole.upper), 1.0, FAIR)
                self._consider(*frame.answer(y, duals))
            yield
            if self._is_fair and satisfies(whole, y, 1.0, FAIR):
                return  # what was left out holds

    def _better(self, frame: Frame) -> Frame:
        if (last := self._last) is None:
            return frame
        with np.errstate(all="ignore"):
            if not self._is_fair:
                return frame.towards(self.program, last.x)
            value = self.program.objective(last.x)
            wanted = max(abs(value), abs(value - last.at_x), RESOLUTION)
            wanted = min(wanted, float(last.terms @ np.abs(last.x)) or wanted)
            return frame.around(last, wanted, mend=self._rank[0] > 0)

    def _consider(self, x: Floats, duals: Duals) -> None:
        program, has_point = self.program, bool(np.isfinite(x).all())
        if has_point and self.bound == -math.inf and _leads_to_a_ray(program, x):
            self.unbounded = True
            return
        x = np.clip(x if has_point else np.zeros_like(x), program.lower, program.upper)
        if not (np.isfinite(duals.rows).all() and np.isfinite(duals.cones).all()):
            duals = Duals.zero(program)
        duals = duals.valid_for(program)
        if has_point:
            self._last = Lagrangian(program, x, x, duals)
            self._consider_point(x)
        if self._rank[0] > 0 and contradiction(program, duals) is not None:
            self.bound = math.inf
            return
        proof = best_lagrangian(program, x, duals)
        if _rests_on_noise(proof):
            return
        if proof.bound > self.bound or self.proof is None:
            self.bound, self.proof = proof.bound, proof

    def _consider_point(self, x: Floats) -> None:
        program = self.program
        if not (self._is_fair or satisfies(program, x, 1.0, FAIR)):
            return
        if program.integer.any():
            grade = 1 - satisfies(program, x, 1.0, FEASIBLE / 2)
        else:
            solution = repaired(program, x, EXACT)
            x = x if solution is None else solution
            grade = 1 - satisfies(program, x, program.noise / EXACT, EXACT)
        if (rank := (grade, program.objective(x))) < self._rank:
            self.x, self._rank = x, rank


def _rests_on_noise(proof: Lagrangian) -> bool:
    """A solver that sees a contradiction within the program's noise returns huge multipliers, and
    their bound is no more than that contradiction times them."""
    weights = np.abs(proof.duals.rows).sum() + np.abs(proof.duals.cones).sum()
    noise = proof.program.noise  # under SAME, it is less than any solver sees
    return bool(noise > SAME and noise * weights > max(abs(proof.bound), 1.0))


def _leads_to_a_ray(program: Program, direction: Floats) -> bool:
    """Whether the objective falls without end along the direction, or one close to it."""
    ends = np.where(direction > 0, program.upper, program.lower)
    d = np.where(np.isinf(ends), direction, 0.0)
    if not falls(program, d):
        return False
    d, cone = (
        d / np.abs(d).max(),
        replace(recession(program), integer=np.zeros(len(d), bool), noise=0.0),
    )
    if not satisfies(cone, d, 1.0, FAIR):
        return False
    restriction = Restriction(cone.without_objective(), cone.lower, cone.upper)
    free = restriction.unconstrained
    return any(
        is_ray(program, np.where(free, d, restriction.point(candidate)))
        for candidate in corrections(restriction.small, restriction.part(d))
    )

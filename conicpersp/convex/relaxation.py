"""Solve a continuous relaxation, trying one solver after another until the answer checks out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from conicpersp.clock import Clock
from conicpersp.convex import backends, standard
from conicpersp.convex.restriction import Infeasible, Restriction
from conicpersp.program import Floats, Program, entry_rows, row_maxima
from conicpersp.proof.duality import Duals, dual_bound, is_ray, proves_infeasible
from conicpersp.proof.feasibility import satisfies
from conicpersp.proof.tolerances import AGREEMENT, FEASIBLE

# Where the value is near 0, they need only agree to this, in the units of the scaled objective.
RESOLUTION = 1e-9
# A bound or big-M this many times its row's other terms swamps an interior-point solver. It is
# left out at first, which keeps any bound valid, and rarely has to be put back.
HUGE = 1e6


@dataclass(frozen=True, eq=False)
class Solution:
    """`bound` is +inf where the program is infeasible and -inf where nothing was proven.

    quadratic @ x + cost = matrix' row_duals + cones.matrix' cone_duals + reduced, squares aside.
    """

    bound: float
    x: Floats | None = None
    reduced: Floats | None = None
    row_duals: Floats | None = None
    cone_duals: Floats | None = None
    unbounded: bool = False


@dataclass(eq=False)
class _Best:
    """The best bound and the best point over the attempts, which may come from different ones."""

    bound: float = -math.inf
    proof: tuple[Duals, Floats] | None = None
    x: Floats | None = None
    rank: tuple[int, float] = (3, math.inf)  # how infeasible the point is, then its value
    unbounded: bool = False

    def consider(self, program: Program, x: Floats, duals: Duals) -> None:
        has_point = bool(np.isfinite(x).all())
        if has_point and is_ray(program, x):
            self.unbounded = True
            return
        x = np.clip(x if has_point else np.zeros_like(x), program.lower, program.upper)
        if np.isfinite(duals.rows).all() and np.isfinite(duals.cones).all():
            duals = duals.valid_for(program)
            if proves_infeasible(program, duals):
                self.bound = math.inf
                return
            bound, reduced = dual_bound(program, x, duals)
            if bound > self.bound or self.proof is None:
                self.bound, self.proof = bound, (duals, reduced)
        for grade, tolerance in enumerate((FEASIBLE / 2, math.sqrt(FEASIBLE))):
            if has_point and satisfies(program, x, tolerance=tolerance):
                if (rank := (grade, program.objective(x))) < self.rank:
                    self.x, self.rank = x, rank
                break

    def settled(self, cutoff: float) -> bool:
        grade, value = self.rank
        close = grade == 0 and value - self.bound <= AGREEMENT * abs(value) + RESOLUTION
        return close or self.unbounded or self.bound >= cutoff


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
        restriction = Restriction(program, lower, upper, floor=1.0)
    except Infeasible:
        return Solution(math.inf)
    small, best, clock = restriction.small, _Best(), clock or Clock()
    with np.errstate(all="ignore"):
        if not (small.cost.any() or small.quadratic.nnz):  # the bound is known, if not the point
            nothing = Duals(np.zeros(len(small.row_lower)), np.zeros(len(small.cones.shift)))
            best.consider(small, np.full(small.size, np.nan), nothing)
        if small.size:
            for x, duals in _attempts(small, best, solver, clock):
                best.consider(small, x, duals)
                if best.settled(cutoff) or clock.expired():
                    break
    if best.unbounded:
        return Solution(-math.inf, unbounded=True)
    if best.x is None or best.bound == math.inf:
        return Solution(best.bound)
    x = restriction.point(best.x)
    if best.proof is None:
        return Solution(best.bound, x)
    duals, reduced = restriction.duals(x, *best.proof)
    return Solution(best.bound, x, reduced, duals.rows, duals.cones)


def _attempts(
    program: Program, best: _Best, first: str, clock: Clock
) -> Iterator[tuple[Floats, Duals]]:
    """The chosen solver, then Clarabel rescaled by what it has seen, then the other solvers."""
    balance, weight, tame = np.ones(len(program.cones.rotated)), 1.0, _without_huge(program)
    plan = [(first, tame)] if tame is not program else []
    others = [name for name in backends.BACKENDS if name not in (first, "clarabel")]
    plan += [(name, program) for name in (first, "clarabel", *others)]
    for name, version in plan:
        try:
            x, duals = standard.run(backends.BACKENDS[name], version, clock, balance, weight)
        except (KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except BaseException:  # a panic in Clarabel is not an Exception
            continue
        if version is not program:
            x = _raised_indicators(program, x)
        yield x, duals
        if best.x is not None:
            values = program.cones.matrix @ best.x + program.cones.shift
            u = program.cones.starts[: len(balance)]
            floor = FEASIBLE**0.5 * np.maximum(values[u], values[u + 1]).clip(AGREEMENT, 1)
            balance = np.sqrt(np.maximum(values[u + 1], floor) / np.maximum(values[u], floor))
            size = min(abs(best.rank[1]), abs(best.rank[1] - program.constant))
            weight = 1 / float(np.clip(size, 1 / HUGE, HUGE))


def _big_m(program: Program) -> tuple[Floats, Floats]:
    """For each row, its largest continuous coefficient, or 0, and its largest of all."""
    a = program.matrix
    size = np.abs(a.data)
    return row_maxima(a, np.where(program.integer[a.indices], 0, size)), row_maxima(a, size)


def _without_huge(program: Program) -> Program:
    continuous, largest = _big_m(program)
    swamped = (continuous > 0) & (largest > HUGE * continuous)
    swamped &= program.row_lower < program.row_upper
    sides = {
        "row_lower": (swamped | (program.row_lower < -HUGE * largest), -np.inf),
        "row_upper": (swamped | (program.row_upper > HUGE * largest), np.inf),
        "lower": (program.lower < -HUGE, -np.inf),
        "upper": (program.upper > HUGE, np.inf),
    }
    changes = {
        name: np.where(drop, infinite, getattr(program, name))
        for name, (drop, infinite) in sides.items()
        if np.isfinite(getattr(program, name)[drop]).any()
    }
    return replace(program, **changes) if changes else program  # type: ignore[arg-type]


def _raised_indicators(program: Program, x: Floats) -> Floats:
    """Meet the big-M rows that were left out, by the tiny move of an indicator that it takes."""
    a, (continuous, largest) = program.matrix, _big_m(program)
    x = np.clip(x, program.lower, program.upper)
    rows = a @ x
    short = np.clip(rows, program.row_lower, program.row_upper) - rows
    short[largest <= HUGE * continuous] = 0
    short[continuous == 0] = 0
    owner = entry_rows(a)
    at = np.flatnonzero((np.abs(a.data) == largest[owner]) & (short[owner] != 0))
    up, down = np.zeros(len(x)), np.zeros(len(x))
    np.maximum.at(up, a.indices[at], 2 * short[owner[at]] / a.data[at])
    np.minimum.at(down, a.indices[at], 2 * short[owner[at]] / a.data[at])
    return x + up + down

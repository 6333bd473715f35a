"""The multipliers of a program with its integers fixed, checked before anyone sees them."""

from dataclasses import replace

import numpy as np

from conicpersp.clock import Clock
from conicpersp.convex.relaxation import RESOLUTION, Attempts
from conicpersp.convex.repair import repaired
from conicpersp.convex.restriction import Infeasible, Restriction
from conicpersp.convex.scaling import Equilibrated
from conicpersp.presolve.bounds import implied_bounds
from conicpersp.presolve.postsolve import Postsolve
from conicpersp.presolve.scaling import offsets, sizes_at, typical_term
from conicpersp.presolve.sizes import estimated_sizes
from conicpersp.program import Cones, Floats, Program
from conicpersp.proof.cones import exponents, into_dual, is_exponential, tail_norms
from conicpersp.proof.gap import objective_size
from conicpersp.proof.lagrangian import Duals, Lagrangian
from conicpersp.proof.optimality import is_complementary
from conicpersp.proof.tolerances import AGREEMENT, CANCELLED, EXACT, LEAST_GAP, POLISHED


def prices(program: Program, x: Floats, solver: str = "clarabel") -> Duals | None:
    """Of the convex program that is left with the integers of x. None where none pass the check."""
    if program.curves:
        return None
    try:
        restriction = Restriction(program, *program.holding(program.integer, x))
    except Infeasible:
        return None
    money, small, x = objective_size(program, x), restriction.small, restriction.part(x)
    if not small.size:
        return _attained(
            program.cones,
            restriction,
            restriction.duals(restriction.point(x), Duals.zero(small), x)[0],
        )

    postsolve, centre = Postsolve.of(small), offsets(small, *implied_bounds(small))
    small = postsolve.rescale(small, np.ones(small.size), centre)
    # A constant may only sharpen the accuracy that is asked for.
    value = small.objective(x - centre)
    small = small if abs(value) < abs(value - small.constant) else replace(small, constant=0.0)
    sizes = np.maximum(sizes_at(small, x - centre), estimated_sizes(small, *implied_bounds(small)))
    small = postsolve.rescale(small, sizes, np.zeros(small.size))
    unit = Equilibrated(small, typical_term(small))
    zero = min(RESOLUTION, LEAST_GAP * money / unit.weight or POLISHED)
    known = unit.program.objective((x - centre) / sizes)
    if (found := _solved(unit.program, known, zero, solver)) is None:
        return None
    point = restriction.point(postsolve.restore(found.x))
    reduced = found.reduced * unit.weight / sizes
    return _attained(
        program.cones, restriction, restriction.duals(point, unit.duals(found.duals), reduced)[0]
    )


def _solved(program: Program, known: float, zero: float, solver: str) -> Lagrangian | None:
    """A price may be off by the root of the gap, so the effort goes on past the usual one.

    Where the `known` value or a new one is 0, the gap may be `zero`, which is a share of the whole
    objective's terms.
    """
    attempts, found = Attempts(program, Clock()), None
    for _ in attempts.run(solver):
        x, proof = attempts.x, attempts.proof
        if x is None or proof is None or (x := repaired(program, x, POLISHED)) is None:
            continue
        value, at = program.objective(x), Lagrangian(program, x, proof.tangent, proof.duals)
        gap = abs(value - proof.bound) - POLISHED * min(proof.size, abs(value) / EXACT)
        gap -= zero * (min(abs(value), abs(known)) <= CANCELLED)
        if gap <= AGREEMENT * abs(value) and is_complementary(at, np.ones(program.size)):
            found = at
            if gap <= LEAST_GAP * abs(value):
                break
    return found


def _attained(cones: Cones, restriction: Restriction, duals: Duals) -> Duals | None:
    """Move the duals of the flattened cones into the dual cones.

    The dual of the side that closed such a cone has to rise. That is free where an integer closed
    it. Where a row did, it would add to that row's price, and without end for a root at 0.
    """
    (flat, free), y = restriction.closings(), duals.cones.copy()

    def sums(values: Floats) -> Floats:
        return np.bincount(cones.owner, np.abs(values), len(cones)).astype(float)

    short = flat & (sums(into_dual(cones, y) - y) > AGREEMENT * sums(y))
    if np.any(short & (sums(1.0 * free) == 0)):
        return None
    u, alpha, w = cones.starts, exponents(cones), tail_norms(cones, y)
    for raised, other, share in (u, u + 1, alpha), (u + 1, u, 1 - alpha):
        at = short & free[raised] & ~is_exponential(cones) & (y[other] > 0)
        room = (y[other[at]] / (1 - share[at])) ** (1 - share[at])
        y[raised[at]] = share[at] * (w[at] / room) ** (1 / share[at])
    return Duals(duals.rows, y)

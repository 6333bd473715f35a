"""The multipliers of a program with its integers fixed, checked before anyone sees them."""

from dataclasses import replace

import numpy as np

from conicpersp.clock import Clock
from conicpersp.convex.relaxation import Attempts
from conicpersp.convex.restriction import Infeasible, Restriction
from conicpersp.convex.scaling import Equilibrated
from conicpersp.presolve.bounds import implied_bounds
from conicpersp.presolve.residues import without_residues
from conicpersp.presolve.scaling import offsets, sizes_at, typical_term
from conicpersp.presolve.sizes import estimated_sizes
from conicpersp.presolve.trail import Trail
from conicpersp.program import Floats, Program
from conicpersp.proof.lagrangian import Duals, Lagrangian
from conicpersp.proof.optimality import is_complementary
from conicpersp.proof.tolerances import CANCELLED, LEAST_GAP


def prices(program: Program, x: Floats, solver: str = "clarabel") -> Duals | None:
    """Of the convex program that is left with the integers of x. None where none pass the check."""
    if program.curves:
        return None
    program = without_residues(program)
    try:
        restriction = Restriction(program, *program.holding(program.integer, x), floor=0.0)
    except Infeasible:
        return None
    small, x = restriction.small, restriction.part(x)
    if not small.size:
        return restriction.duals(restriction.point(x), Duals.zero(small), x)[0]

    trail, centre = Trail.of(small), offsets(*implied_bounds(small))
    small = trail.rescale(small, np.ones(small.size), centre)
    # A constant may only sharpen the accuracy that is asked for.
    value = small.objective(x - centre)
    small = small if abs(value) < abs(value - small.constant) else replace(small, constant=0.0)
    sizes = np.maximum(sizes_at(small, x - centre), estimated_sizes(small, *implied_bounds(small)))
    small = trail.rescale(small, sizes, np.zeros(small.size))
    unit = Equilibrated(small, typical_term(small))
    if (found := _solved(unit.program, solver)) is None:
        return None
    point = restriction.point(trail.restore(found.x))
    return restriction.duals(point, unit.duals(found.duals), found.reduced * unit.weight / sizes)[0]


def _solved(program: Program, solver: str) -> Lagrangian | None:
    """A price may be off by the root of the gap, so the effort goes on past the usual one."""
    attempts, found = Attempts(program, Clock()), None
    for _ in attempts.run(solver):
        x, proof = attempts.x, attempts.proof
        if x is not None and proof is not None and attempts.is_settled(CANCELLED * proof.size):
            at, value = Lagrangian(program, x, proof.tangent, proof.duals), program.objective(x)
            if is_complementary(at, np.ones(program.size)):
                found = at
                if value - proof.bound <= LEAST_GAP * abs(value) + CANCELLED * proof.size:
                    break
    return found

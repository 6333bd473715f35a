"""The one scaling step: by estimated sizes, and around a point when accuracy asks for it."""

from dataclasses import dataclass

import numpy as np

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.convex.scaling import Equilibrated, affordable_steps, mending_steps, power_of_two
from conicpersp.presolve.bounds import implied_bounds
from conicpersp.presolve.postsolve import Postsolve
from conicpersp.presolve.sizes import curvatures, estimated_sizes
from conicpersp.program import Floats, Program
from conicpersp.proof.lagrangian import Duals, Lagrangian

# A bound this many times its variable's distance from it is an offset.
OFFSET = 8
# A value under this share of its estimated size may be a solver's noise, and tells no size.
UNSEEN = 1e-3
# Units shrink around a point by no more than this, which leaves a variable some digits.
MOST_MAGNIFICATION = 2.0**40


@dataclass(frozen=True, eq=False)
class Focus:
    """A point, near which values of this size must be told apart."""

    point: Floats
    value: float


def offsets(program: Program, lower: Floats, upper: Floats) -> Floats:
    """Dates and the like are measured from their bound: those that would then be far smaller."""
    nearest = np.clip(0.0, lower, upper)
    if not nearest.any():
        return nearest
    trial = Postsolve.of(program).rescale(program, np.ones(program.size), nearest)
    sizes = estimated_sizes(trial, lower - nearest, upper - nearest)
    return np.where(np.abs(nearest) > OFFSET * sizes, nearest, 0.0)


def scaled(program: Program, postsolve: Postsolve, sizes: Floats, value: float = np.inf) -> Program:
    """In units of the sizes, and of a typical term of the objective, or of `value` if less."""
    if np.any(sizes != 1):
        program = postsolve.rescale(program, sizes, np.zeros(program.size))
    result = Equilibrated(program, min(typical_term(program), value))
    postsolve.scale *= result.weight
    return result.program


def typical_term(program: Program) -> float:
    terms = objective_terms(program)
    return float(np.median(terms)) if len(terms) else 1.0


def least_term(program: Program) -> float:
    """Of a scaled objective, or 0 where it has none."""
    terms = objective_terms(program)
    return min(float(terms.min()), 1.0) if len(terms) else 0.0


def objective_terms(program: Program) -> Floats:
    """The size of each column's part of the objective, where it has one."""
    terms = np.abs(program.cost) + curvatures(program)
    return terms[terms > 0]


def sizes_at(program: Program, point: Floats) -> Floats:
    """The sizes that the point shows, and estimates from those for the variables that it leaves
    near 0."""
    bounds = implied_bounds(program)
    seen = np.abs(point) * (np.abs(point) > UNSEEN * estimated_sizes(program, *bounds))
    return estimated_sizes(program, *bounds, seen)


def sizes_around(program: Program, focus: Focus, clock: Clock) -> Floats:
    """The sizes at the point, shrunk where a smaller step is worth the value at its prices, or
    mends a row."""
    sizes, point = sizes_at(program, focus.point), focus.point
    unit = Equilibrated(Postsolve.of(program).rescale(program, sizes, 0 * sizes), focus.value)
    found = convex.solve(unit.program, *unit.program.holding(program.integer, point), clock=clock)
    duals = Duals.zero(program)
    if found.row_duals is not None and found.cone_duals is not None:
        duals = unit.duals(Duals(found.row_duals, found.cone_duals))
    terms = Lagrangian(program, point, point, duals).terms
    steps = np.minimum(
        affordable_steps(terms, curvatures(program), focus.value), mending_steps(program, point)
    )
    return np.where(
        program.integer, 1.0, power_of_two(steps.clip(sizes / MOST_MAGNIFICATION, sizes))
    )

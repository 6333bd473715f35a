"""The order of the presolve steps."""

from dataclasses import dataclass, replace

import numpy as np

from conicpersp.clock import Clock
from conicpersp.convex.restriction import settle
from conicpersp.convex.scaling import Equilibrated, power_of_two
from conicpersp.curves.terms import ARGUMENT
from conicpersp.options import Options
from conicpersp.presolve import bounds, perspective, quadratics, squares, towers
from conicpersp.presolve.scaling import Focus, offsets, scaled, sizes_around
from conicpersp.presolve.simplify import simplify
from conicpersp.presolve.sizes import estimated_sizes
from conicpersp.presolve.switches import Pins, find_pins, with_switches
from conicpersp.presolve.trail import Trail
from conicpersp.program import Floats, Mask, Program
from conicpersp.proof.tolerances import EXACT

# A binary that cannot take one of its values is fixed, and the search for switches runs again.
PROBING_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Presolved:
    program: Program
    trail: Trail
    pins: Pins | None  # in the columns of the original program


def presolve(
    program: Program,
    options: Options,
    clock: Clock,
    protected: Mask | None = None,
    memory: squares.Memory | None = None,
) -> Presolved:
    """A program with the same optimum. Raises OutOfTime, or Infeasible where bounds show it.

    `protected` columns stay affine in the new ones. `memory` carries over to the next call.
    """
    original, trail = program, Trail.of(program, protected)
    program = simplify(program, trail, clock)
    clock.require_time()
    lower, upper = bounds.implied_bounds(program)
    program = bounds.with_whole_sides(program)
    if not options.perspective:
        return Presolved(_in_estimated_units(program, original, trail, lower, upper), trail, None)

    for _ in range(PROBING_ROUNDS):
        program = bounds.with_bounds(program, program.integer | (lower == upper), lower, upper)
        if np.any(lower == upper):
            program = simplify(program, trail, clock)
            lower, upper = bounds.implied_bounds(program)
        pins, impossible = find_pins(program, lower, upper, clock)
        clock.require_time()
        if not len(impossible):
            break
        z, value = np.divmod(impossible, 2)
        lower, upper = lower.copy(), upper.copy()
        lower[z[value == 0]], upper[z[value == 1]] = 1, 0
        settle(lower, upper)
    program = bounds.with_small_big_m(program, lower, upper)
    origin = trail.origins(program)
    named = Pins(origin[pins.variable], origin[pins.indicator], pins.off, pins.value)
    switched = np.zeros(program.size, bool)
    switched[pins.variable] = True
    before = len(trail.undos)
    program = with_switches(bounds.with_bounds(program, switched, lower, upper), pins, trail)
    if len(program.switches):
        program = _with_recovered_quadratics(program, trail)
    if len(trail.undos) > before or program.size != len(lower):
        lower, upper = bounds.implied_bounds(program)
    clock.require_time()
    program = _in_estimated_units(program, original, trail, lower, upper)
    clock.require_time()
    program = _strengthened(program, trail, clock, {} if memory is None else memory)
    return Presolved(program, trail, named)


def rescaled(original: Program, presolved: Presolved, focus: Focus, clock: Clock) -> Presolved:
    """The same program in the units that a point of it suggests."""
    program, trail = presolved.program, replace(presolved.trail, undos=list(presolved.trail.undos))
    sizes, natural = sizes_around(program, focus, clock), program.natural
    program = scaled(program, trail, sizes, focus.value)
    program = replace(program, noise=trail.noise(original, program.size))
    if natural is not None:
        natural = Trail.of(natural).rescale(natural, sizes[: natural.size], np.zeros(natural.size))
        weight = trail.scale / presolved.trail.scale
        program = program.strengthening(Equilibrated(natural, weight).program)
    return Presolved(program, trail, presolved.pins)


def presolve_around(original: Program, focus: Focus, clock: Clock) -> Presolved:
    """Measure from a point of the original program, and take only steps that cancel no digits."""
    trail, point, sizes = Trail.of(original), focus.point, sizes_around(original, focus, clock)
    program = trail.rescale(original, sizes, np.where(np.abs(point) > sizes, point, 0.0))
    program = scaled(program, trail, np.ones(program.size), focus.value)
    program = replace(program, noise=trail.noise(original, program.size))
    program = simplify(program, trail, clock, substitute=False)
    clock.require_time()
    lower, upper = bounds.implied_bounds(program)
    program = bounds.with_small_big_m(bounds.with_whole_sides(program), lower, upper)
    return Presolved(program, trail, None)


def _in_estimated_units(
    program: Program, original: Program, trail: Trail, lower: Floats, upper: Floats
) -> Program:
    if (centre := offsets(program, lower, upper)).any():
        program = trail.rescale(program, np.ones(program.size), centre)
    sizes = estimated_sizes(program, lower - centre, upper - centre)
    finest = power_of_two(EXACT * np.abs(centre)) * (centre != 0) * ~program.integer
    program = scaled(program, trail, np.maximum(sizes, finest))
    return replace(program, noise=trail.noise(original, program.size))


def _with_recovered_quadratics(program: Program, trail: Trail) -> Program:
    if len(program.cones):
        program = quadratics.with_denominators_second(program)
        program = quadratics.without_squared_norms(program, trail)
        program = quadratics.with_lifted_squares(program, trail)
    return quadratics.with_tall_factors_expanded(program, trail)


def _strengthened(program: Program, trail: Trail, clock: Clock, memory: squares.Memory) -> Program:
    if len(program.switches):
        program = perspective.without_slack_when_off(program)
        program = towers.with_inner_squares_as_cones(program)
    program = squares.with_objective_squares(program, trail, clock, memory)
    done = np.zeros(len(program.cones), bool)
    if len(program.cones) and len(program.switches):
        program = natural = squares.with_constraint_diagonals(program, clock, memory)
        program = squares.with_split_cones(program, perspective.pinned_rows(program))
        points = perspective.lone_off_points(program)
        program, done = towers.with_tower_perspectives(program, points.indicator >= 0, clock)
        points.indicator[done] = -1
        program = perspective.with_cone_perspectives(program, points).strengthening(natural)
        done = done | (points.indicator >= 0)
    if program.curves:
        terms = np.flatnonzero((columns := program.curves.column[ARGUMENT]) >= 0)
        trail.note(program, "switched cost", terms, columns[terms])
    if len(program.cones):
        perspective.note_cones(program, trail, done)
    return program

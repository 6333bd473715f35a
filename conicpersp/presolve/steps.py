"""The order of the presolve steps."""

from dataclasses import dataclass, replace

import numpy as np

from conicpersp.clock import Clock
from conicpersp.convex.restriction import settle
from conicpersp.convex.scaling import Equilibrated, power_of_two
from conicpersp.curves.terms import ARGUMENT
from conicpersp.options import Options
from conicpersp.presolve import bounds, perspective, quadratics, squares, towers
from conicpersp.presolve.postsolve import Postsolve
from conicpersp.presolve.scaling import Focus, offsets, scaled, sizes_around
from conicpersp.presolve.simplify import simplify
from conicpersp.presolve.sizes import estimated_sizes
from conicpersp.presolve.switches import OffValues, find_off_values, with_switches
from conicpersp.program import Floats, Mask, Program, row_maxima, row_sums
from conicpersp.proof.tolerances import EXACT, ROUNDING

# A binary that cannot take one of its values is fixed, and the search for switches runs again.
PROBING_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Presolved:
    program: Program
    postsolve: Postsolve
    off_values: OffValues | None  # in the columns of the original program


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
    original, postsolve = program, Postsolve.of(program, protected)
    program = simplify(program, postsolve, clock)
    clock.require_time()
    lower, upper = bounds.implied_bounds(program)
    program = bounds.with_whole_sides(program)
    if not options.perspective:
        return Presolved(
            _in_estimated_units(program, original, postsolve, lower, upper), postsolve, None
        )

    for _ in range(PROBING_ROUNDS):
        program = bounds.with_bounds(program, program.integer | (lower == upper), lower, upper)
        if np.any(lower == upper):
            program = simplify(program, postsolve, clock)
            lower, upper = bounds.implied_bounds(program)
        off_values, impossible = find_off_values(program, lower, upper, clock)
        clock.require_time()
        if not len(impossible):
            break
        z, value = np.divmod(impossible, 2)
        lower, upper = lower.copy(), upper.copy()
        lower[z[value == 0]], upper[z[value == 1]] = 1, 0
        settle(lower, upper)
    program = bounds.with_small_big_m(program, lower, upper)
    origin = postsolve.origins(program)
    named = OffValues(
        origin[off_values.variable], origin[off_values.indicator], off_values.off, off_values.value
    )
    switched = np.zeros(program.size, bool)
    switched[off_values.variable] = True
    before = len(postsolve.undos)
    program = with_switches(
        bounds.with_bounds(program, switched, lower, upper), off_values, postsolve
    )
    if len(program.switches):
        program = _with_recovered_quadratics(program, postsolve)
    if len(postsolve.undos) > before or program.size != len(lower):
        lower, upper = bounds.implied_bounds(program)
    clock.require_time()
    program = _in_estimated_units(program, original, postsolve, lower, upper)
    clock.require_time()
    program = _strengthened(program, postsolve, clock, {} if memory is None else memory)
    return Presolved(program, postsolve, named)


def rescaled(original: Program, presolved: Presolved, focus: Focus, clock: Clock) -> Presolved:
    """The same program in the units that a point of it suggests."""
    program, postsolve = (
        presolved.program,
        replace(presolved.postsolve, undos=list(presolved.postsolve.undos)),
    )
    sizes, natural = sizes_around(program, focus, clock), program.natural
    program = scaled(program, postsolve, sizes, focus.value)
    program = replace(program, noise=postsolve.noise(original, program.size))
    if natural is not None:
        natural = Postsolve.of(natural).rescale(
            natural, sizes[: natural.size], np.zeros(natural.size)
        )
        weight = postsolve.scale / presolved.postsolve.scale
        program = program.strengthening(Equilibrated(natural, weight).program)
    return Presolved(program, postsolve, presolved.off_values)


def presolve_around(original: Program, focus: Focus, clock: Clock) -> Presolved:
    """Measure from a point of the original program, and take only steps that cancel no digits."""
    postsolve, point, sizes = (
        Postsolve.of(original),
        focus.point,
        sizes_around(original, focus, clock),
    )
    program = postsolve.rescale(original, sizes, np.where(np.abs(point) > sizes, point, 0.0))
    program = scaled(program, postsolve, np.ones(program.size), focus.value)
    noise = max(postsolve.noise(original, program.size), _big_m_noise(program))
    program = replace(program, noise=noise)
    program = simplify(program, postsolve, clock, substitute=False)
    clock.require_time()
    lower, upper = bounds.implied_bounds(program)
    program = bounds.with_small_big_m(bounds.with_whole_sides(program), lower, upper)
    return Presolved(program, postsolve, None)


def _big_m_noise(program: Program) -> float:
    """The rounding in a scaled side that holds a big-M, which a shift can make look exact."""
    a, sides = program.matrix, np.abs([program.row_lower, program.row_upper])
    whole = row_maxima(a, np.abs(a.data) * program.integer[a.indices])
    whole *= row_sums(a, ~program.integer[a.indices]) > 0
    return ROUNDING * float(
        np.where(np.isfinite(sides), np.minimum(sides, whole), 0).max(initial=0)
    )


def _in_estimated_units(
    program: Program, original: Program, postsolve: Postsolve, lower: Floats, upper: Floats
) -> Program:
    if (centre := offsets(program, lower, upper)).any():
        program = postsolve.rescale(program, np.ones(program.size), centre)
    sizes = estimated_sizes(program, lower - centre, upper - centre)
    finest = power_of_two(EXACT * np.abs(centre)) * (centre != 0) * ~program.integer
    program = scaled(program, postsolve, np.maximum(sizes, finest))
    return replace(program, noise=postsolve.noise(original, program.size))


def _with_recovered_quadratics(program: Program, postsolve: Postsolve) -> Program:
    if len(program.cones):
        program = quadratics.with_denominators_second(program)
        program = quadratics.without_squared_norms(program, postsolve)
        program = quadratics.with_lifted_squares(program, postsolve)
        program = squares.with_named_norms(program)
    return quadratics.with_tall_factors_expanded(program, postsolve)


def _strengthened(
    program: Program, postsolve: Postsolve, clock: Clock, memory: squares.Memory
) -> Program:
    if len(program.switches):
        program = perspective.without_slack_when_off(program)
        program = towers.with_inner_squares_as_cones(program)
    program = squares.with_objective_squares(program, postsolve, clock, memory)
    done = np.zeros(len(program.cones), bool)
    if len(program.cones) and len(program.switches):
        program = natural = squares.with_constraint_diagonals(program, clock, memory)
        program = squares.with_split_cones(program, perspective.switched_rows(program))
        points = perspective.lone_off_points(program)
        program, done = towers.with_tower_perspectives(program, points.indicator >= 0, clock)
        points.indicator[done] = -1
        program = perspective.with_cone_perspectives(program, points).strengthening(natural)
        done = done | (points.indicator >= 0)
    if program.curves:
        terms = np.flatnonzero((columns := program.curves.column[ARGUMENT]) >= 0)
        postsolve.note(program, "switched cost", terms, columns[terms])
    if len(program.cones):
        perspective.note_cones(program, postsolve, done)
    return program

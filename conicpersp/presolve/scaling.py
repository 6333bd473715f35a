"""Scale variables, rows and the objective to about 1, by powers of two, which lose no digits."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicpersp.clock import Clock
from conicpersp.convex.cones import mapped
from conicpersp.presolve.balance import balanced
from conicpersp.presolve.bounds import activity
from conicpersp.presolve.sizes import completed, curvatures, log_of, log_sizes
from conicpersp.presolve.trail import Trail
from conicpersp.program import Floats, Matrix, Program, entry_rows, row_maxima, row_sums
from conicpersp.proof.cones import exponents, is_exponential

# Rows of whole numbers up to this keep them, as cuts and rounding rest on their being whole.
WHOLE = 2.0**20
# An exponent this near 0 is left alone, and none is moved further than a float can follow.
PLAIN_EXPONENT, MOST_EXPONENT = 4, 130
# A closer look magnifies by no more than this, which leaves a variable half its digits.
MOST_MAGNIFICATION = 2.0**24


@dataclass(frozen=True, eq=False)
class Focus:
    """A point of the original program, near which differences of this value must be told apart."""

    point: Floats
    value: float


def scaled(
    program: Program,
    trail: Trail,
    clock: Clock,
    lower: Floats,
    upper: Floats,
    focus: Focus | None = None,
) -> Program:
    """`lower` and `upper` are implied bounds."""
    if program.cones.exponential:
        program = _with_centred_exponents(program, lower, upper)
    caps = np.maximum(np.abs(lower), np.abs(upper))
    sizes = _power_of_two(np.exp2(balanced(program, log_sizes(program, caps), caps, clock)))
    if focus is not None:
        program = _magnified(program, trail, sizes, focus)
    elif np.any(sizes != 1):
        program = trail.rescale(program, sizes, np.zeros(program.size))
    a, cones = program.matrix, program.cones
    size = np.abs(a.data)
    continuous, largest = row_maxima(a, size * ~program.integer[a.indices]), row_maxima(a, size)
    whole = (continuous == 0) & (row_sums(a, size != np.round(size)) == 0) & (largest <= WHOLE)
    rows = 1 / _power_of_two(np.where(continuous > 0, continuous, np.where(whole, 1, largest)))
    in_cones = _cone_factors(program)
    terms = objective_terms(program)
    weight = float(_power_of_two(np.median(terms, keepdims=True))[0]) if len(terms) else 1.0
    trail.scale *= weight
    return replace(
        program,
        quadratic=program.quadratic / weight,
        cost=program.cost / weight,
        constant=program.constant / weight,
        squares=replace(program.squares, weight=program.squares.weight / weight),
        matrix=_rows_times(a, rows),
        row_lower=program.row_lower * rows,
        row_upper=program.row_upper * rows,
        cones=replace(
            cones, matrix=_rows_times(cones.matrix, in_cones), shift=cones.shift * in_cones
        ),
    )


def _magnified(program: Program, trail: Trail, sizes: Floats, focus: Focus) -> Program:
    """Measure the continuous variables from the point, in steps that are worth about its value."""
    centre, moves = focus.point[trail.origins(program)], ~program.integer
    slope = np.abs(program.cost + program.quadratic @ centre) * sizes
    curvature = program.quadratic.diagonal() * sizes**2 / 2
    factors = np.maximum(slope / focus.value, np.sqrt(curvature / focus.value))[moves]
    factor = np.median(factors[factors > 0], keepdims=True) if factors.any() else np.ones(1)
    steps = sizes / _power_of_two(factor.clip(1, MOST_MAGNIFICATION))
    return trail.rescale(program, np.where(moves, steps, 1.0), centre * moves)


def _with_centred_exponents(program: Program, lower: Floats, upper: Floats) -> Program:
    """s exp(r / s) ≤ t is s exp((r - c s) / s) ≤ t exp(-c). Where the bounds on r and t keep
    r / s far from 0, c is the nearest value that it can take."""
    cones = program.cones
    r = cones.starts[is_exponential(cones)]
    least, most = (end + cones.shift for end in activity(cones.matrix, lower, upper))
    s = np.where((least[r + 1] == most[r + 1]) & (least[r + 1] > 0), least[r + 1], np.nan)
    with np.errstate(all="ignore"):
        c = np.clip(0, least[r] / s, np.fmin(most[r] / s, np.log(most[r + 2] / s)))
    far = np.isfinite(c) & (np.abs(c) > PLAIN_EXPONENT)
    if not far.any():
        return program
    r, c, k = r[far], np.round(c[far]).clip(-MOST_EXPONENT, MOST_EXPONENT), len(cones.shift)
    diagonal = np.ones(k)
    diagonal[r + 2] = np.exp(-c)
    transform = sp.diags_array(diagonal) - sp.csr_array((c, (r, r + 1)), (k, k))
    return replace(program, cones=mapped(cones, sp.csr_array(transform), cones.rotated))


def objective_terms(program: Program) -> Floats:
    """The size of each column's part of the objective, where it has one."""
    terms = np.abs(program.cost) + curvatures(program)
    return terms[terms > 0]


def _power_of_two(values: Floats) -> Floats:
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1))).clip(-200, 200))


def _rows_times(matrix: Matrix, factors: Floats) -> Matrix:
    data = matrix.data * factors[entry_rows(matrix)]
    return sp.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _cone_factors(program: Program) -> Floats:
    """Row factors that leave each cone the same set, with u, v and w all near 1."""
    cones, g = program.cones, program.cones.matrix
    if not len(cones):
        return np.zeros(0)
    size = np.abs(g.data)
    continuous = row_maxima(g, size * ~program.integer[g.indices])
    size = np.where(continuous > 0, continuous, row_maxima(g, size))
    logs = np.nan_to_num(completed(program, log_of(np.maximum(size, np.abs(cones.shift)))))
    first, alpha = cones.starts, exponents(cones)
    u, v, w = logs[first], logs[first + 1], logs[first + 2]
    # Where u v far exceeds w², the cone is slack or a side is a big-M: the larger side gives way.
    excess = alpha * u + (1 - alpha) * v - w
    u, v = (
        np.round(np.where(u > v, u - excess / alpha, np.where(u == v, u - excess, u))),
        np.round(np.where(v > u, v - excess / (1 - alpha), np.where(u == v, v - excess, v))),
    )
    u += np.where(alpha == 0.5, (u + v) % 2, 0)
    out = (alpha * u + (1 - alpha) * v)[cones.owner]
    out[first], out[first + 1] = u, v
    return np.exp2(
        -np.where(is_exponential(cones)[cones.owner], np.round(logs[first + 1])[cones.owner], out)
    )

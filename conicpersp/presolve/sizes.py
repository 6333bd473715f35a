"""How large each variable is likely to be. This is a guess, which only chooses the units.

A bound or a big-M says little about a variable's size, so they are the last evidence used. Sizes
spread instead from what holds a variable up: values that it was seen to take, equalities, demands,
thresholds, cones and curvature. The work is in logarithms to base 2, with NaN for unknown.
"""

import numpy as np

from conicpersp.convex.scaling import MOST_EXPONENT, PLAIN_EXPONENT, completed, log_of, power_of_two
from conicpersp.presolve.bounds import activity
from conicpersp.program import Floats, Ints, Mask, Program, entry_rows, row_maxima
from conicpersp.proof.cones import exponents, is_exponential

# Sizes spread through this many layers of rows and cones.
ROUNDS = 12
# A bound above 2 to this power stands for infinity.
ENDLESS = 55
# A constant this many doublings under a size may be a rounded zero.
TRACE = 10


def curvatures(program: Program) -> Floats:
    curvature = program.quadratic.diagonal() / 2
    curvature[program.squares.variable] += program.squares.weight
    return curvature


def estimated_sizes(
    program: Program, lower: Floats, upper: Floats, seen: Floats | None = None
) -> Floats:
    """`lower` and `upper` are implied bounds. `seen` has the known sizes, and 0 elsewhere."""
    n, a, cones, g = program.size, program.matrix, program.cones, program.cones.matrix
    rows, cone_rows, in_a, in_g = entry_rows(a), entry_rows(g), log_of(a.data), log_of(g.data)
    ceiling = log_of(np.maximum(np.abs(lower), np.abs(upper)))
    floor = log_of(np.maximum(np.maximum(program.lower, -program.upper), 0))
    forced = log_of(np.maximum(np.maximum(program.row_lower, -program.row_upper), 0))
    # A constant far under what a variable needs to earn its fixed cost says nothing of its size.
    driven = np.where(program.cost < 0, upper > 0, (program.cost > 0) & (lower < 0))
    fixed = np.zeros(n)
    fixed[program.switches.variable] = program.cost[program.switches.indicator]
    even = log_of(fixed * (driven & (fixed > 0))) - log_of(program.cost)
    even = np.where(even > ceiling, ceiling, even)
    forced[rows[forced[rows] < in_a + even[a.indices] - TRACE]] = np.nan
    constants = np.fmax(log_of(cones.shift), _exponentials(program, lower, upper))
    sizes = np.where(program.integer, 0.0, np.nan if seen is None else log_of(seen))
    # An integer's term tells the row's size unless it only makes room, as a big-M does.
    pushes = np.where(a.data > 0, program.row_upper[rows] <= 0, program.row_lower[rows] >= 0)
    equal = program.row_lower == program.row_upper
    tells: Mask = ~program.integer[a.indices] | pushes | equal[rows]

    def through_rows(usable: Mask) -> Floats:
        known = _means(rows, np.where(tells, in_a + sizes[a.indices], np.nan), a.shape[0])
        size = np.where(usable, np.fmax(known, forced), np.nan)
        return _means(a.indices, size[rows] - in_a, n)

    def through_cones() -> Floats:
        terms = np.nan_to_num(np.exp2(in_g + sizes[g.indices]))
        known = np.fmax(log_of(row_maxima(g, terms)), constants)
        return _means(g.indices, completed(cones, known)[cone_rows] - in_g, n)

    def through_curvature() -> Floats:
        """Where a square's slope meets its linear cost, or its value meets its fixed cost."""
        curvature = log_of(curvatures(program))
        return np.fmax(log_of(program.cost) - curvature, (log_of(fixed) - curvature) / 2)

    def through_curves() -> Floats:
        return log_of(program.curves.height_sizes(np.exp2(sizes))) if program.curves else sizes

    def through_the_objective() -> Floats:
        """Where its term is like those that are known."""
        cost, curvature = log_of(program.cost), log_of(curvatures(program))
        terms = np.fmax(cost + sizes, curvature + 2 * sizes)
        usual = np.nan if np.isnan(terms).all() else np.nanmedian(terms)
        return np.fmin(usual - cost, (usual - curvature) / 2)

    sources = (
        through_curves,
        lambda: through_rows(equal),
        lambda: through_rows(~np.isnan(forced)),
        through_cones,
        through_curvature,
        lambda: through_rows(np.ones(a.shape[0], bool)),
        lambda: floor,
        lambda: _within_cones(program, ceiling),
        lambda: np.where(driven & (ceiling < ENDLESS), ceiling, np.nan),
        through_the_objective,
        lambda: np.where(ceiling < ENDLESS, ceiling, np.nan),
    )
    for _ in range(ROUNDS):
        for source in sources:
            if not np.isnan(sizes).any():
                return power_of_two(np.exp2(sizes))
            found = source()
            if (new := np.isnan(sizes) & ~np.isnan(found)).any():
                sizes[new] = np.fmax(np.fmin(found, ceiling), floor)[new]
                break
        else:
            break
    return power_of_two(np.exp2(np.where(np.isnan(sizes), np.fmin(ceiling, 0), sizes)))


def _means(groups: Ints, values: Floats, count: int) -> Floats:
    known = ~np.isnan(values)
    total, number = (np.bincount(groups[known], w, count) for w in (values[known], None))
    return np.divide(total, number, out=np.full(count, np.nan), where=number > 0)


def _exponentials(program: Program, lower: Floats, upper: Floats) -> Floats:
    """The size of the t of each s exp(r / s) ≤ t whose bounds keep r / s far from 0."""
    cones, sizes = program.cones, np.full(len(program.cones.shift), np.nan)
    if cones.exponential:
        r = cones.starts[is_exponential(cones)]
        least, most = (end + cones.shift for end in activity(cones.matrix, lower, upper))
        s = np.where((least[r + 1] == most[r + 1]) & (least[r + 1] > 0), least[r + 1], np.nan)
        c = np.clip(0, least[r] / s, most[r] / s).clip(-MOST_EXPONENT, MOST_EXPONENT)
        sizes[r + 2] = np.where(np.abs(c) > PLAIN_EXPONENT, np.log2(s) + c / np.log(2), np.nan)
    return sizes


def _within_cones(program: Program, ceiling: Floats) -> Floats:
    """The ceilings that cones put on their tails, where those are the lower ones. A budget on a
    high power holds its argument far under a loose bound."""
    cones, g = program.cones, program.cones.matrix
    alone = (np.diff(g.indptr) == 1) & (cones.position >= 2) & ~is_exponential(cones)[cones.owner]
    at, alpha = g.indptr[:-1][alone], exponents(cones)
    caps = np.where(np.isnan(ceiling), np.inf, np.exp2(ceiling))
    for _ in range(ROUNDS if len(at) else 0):
        with np.errstate(invalid="ignore"):
            sides = row_maxima(g, np.abs(g.data) * caps[g.indices]) + np.abs(cones.shift)
            room = sides[cones.starts] ** alpha * sides[cones.starts + 1] ** (1 - alpha)
            most = (room[cones.owner] + np.abs(cones.shift))[alone] / np.abs(g.data[at])
        np.fmin.at(caps, g.indices[at], most)
    return np.where(log_of(caps) > ceiling - 1, np.nan, log_of(caps))

"""How large each variable is likely to be, as a logarithm to base 2.

A bound or a big-M says little about a variable's size, so they are the last evidence used. Sizes
spread instead from what holds a variable up: equalities, demands, thresholds, cones and curvature.
"""

import numpy as np

from conicpersp.program import Floats, Ints, Mask, Matrix, Program, entry_rows, row_maxima
from conicpersp.proof.cones import exponents, is_exponential

# Sizes spread through this many layers of rows and cones.
ROUNDS = 12
# A bound above 2 to this power is taken for a big-M.
BIG = 24
# Evidence this many doublings under a size that the model may well have can be a rounded zero.
TRACE = 10
# Such evidence is set aside if that mends this much misfit for each doubling that it adds.
WORTH = 0.25


def log_sizes(program: Program, caps: Floats) -> Floats:
    """A holding of 1e-12 may be a tiny model's own, or what is left of a 0. Taken at its word in
    the second case, it would hide its variables' costs in the noise. So both readings are tried."""
    sizes, continuous = _spread(program, caps, -np.inf), ~program.integer
    for least in _references(program, caps) - TRACE:
        if np.any(sizes[continuous] < least + TRACE / 2):
            other = np.maximum(_spread(program, caps, least), sizes)
            mended = _misfit(program, sizes) - _misfit(program, other)
            sizes = other if mended > WORTH * (other - sizes).sum() else sizes
    return sizes


def _references(program: Program, caps: Floats) -> Floats:
    """Ascending: 1, the largest demand or floor, and the usual cap that costs drive towards."""
    continuous = ~program.integer
    demands = log_of(forced_sides(program)) - _log_largest(program, program.matrix)
    found = [0, np.fmax.reduce(np.append(demands, log_floors(program)[continuous]), initial=0)]
    ceilings = log_of(caps[driven(program)])
    if np.any(ceilings < BIG):
        found.append(max(np.median(ceilings[ceilings < BIG]), 0))
    return np.unique(np.round(found))


def driven(program: Program) -> Mask:
    """The continuous variables whose cost drives them away from 0."""
    cost = program.cost
    away = np.where(cost < 0, program.upper > 0, (cost > 0) & (program.lower < 0))
    return away & ~program.integer


def log_of(values: Floats) -> Floats:
    """Base 2, with NaN, which stands for unknown, in place of 0 and infinity."""
    usable = (values != 0) & np.isfinite(values)
    return np.log2(np.abs(values), out=np.full(len(values), np.nan), where=usable)


def _means(groups: Ints, values: Floats, count: int) -> Floats:
    known = ~np.isnan(values)
    total, number = (np.bincount(groups[known], w, count) for w in (values[known], None))
    return np.divide(total, number, out=np.full(count, np.nan), where=number > 0)


def forced_sides(program: Program) -> Floats:
    return np.maximum(np.maximum(program.row_lower, -program.row_upper), 0)


def log_floors(program: Program) -> Floats:
    return log_of(np.maximum(np.maximum(program.lower, -program.upper), 0))


def _log_largest(program: Program, matrix: Matrix) -> Floats:
    """Of each row's coefficients on continuous variables."""
    return log_of(row_maxima(matrix, np.abs(matrix.data) * ~program.integer[matrix.indices]))


def curvatures(program: Program) -> Floats:
    curvature = program.quadratic.diagonal() / 2
    curvature[program.squares.variable] += program.squares.weight
    return curvature


def _misfit(program: Program, sizes: Floats) -> float:
    """The doublings by which the columns' terms differ in the objective, and by which they fall
    short of the largest in their rows."""
    terms = np.fmax(log_of(program.cost) + sizes, log_of(curvatures(program)) + 2 * sizes)
    terms = terms[~np.isnan(terms)]
    total = np.abs(terms - np.median(terms)).sum() if len(terms) else 0.0
    for a, side in (
        (program.matrix, forced_sides(program)),
        (program.cones.matrix, program.cones.shift),
    ):
        entries = np.abs(a.data) * (np.exp2(sizes) * ~program.integer)[a.indices]
        largest = log_of(np.maximum(row_maxima(a, entries), np.abs(side)))
        total += np.nansum(_means(a.indices, largest[entry_rows(a)] - log_of(entries), len(sizes)))
    return float(total)


def _spread(program: Program, caps: Floats, least: float) -> Floats:
    """Constants that speak for a size under `least` are left out."""
    n, a, cones, g = program.size, program.matrix, program.cones, program.cones.matrix
    rows, cone_rows, in_a, in_g = entry_rows(a), entry_rows(g), log_of(a.data), log_of(g.data)
    ceiling, forced, shift = log_of(caps), log_of(forced_sides(program)), log_of(cones.shift)
    floor = log_floors(program)
    sizes = np.where(program.integer, 0.0, np.nan)
    if least > -np.inf:
        in_row, in_cone = least + _log_largest(program, a), np.full(len(cones), np.nan)
        np.fmax.at(in_cone, cones.owner, least + _log_largest(program, g))
        forced[forced < in_row] = shift[shift < in_cone[cones.owner]] = np.nan
        in_a[program.integer[a.indices] & (in_a < in_row[rows])] = np.nan
        in_g[program.integer[g.indices] & (in_g < in_cone[cones.owner[cone_rows]])] = np.nan
    # An integer's term tells the row's size unless it only makes room, as a big-M does.
    pushes = np.where(a.data > 0, program.row_upper[rows] <= 0, program.row_lower[rows] >= 0)
    equal = program.row_lower == program.row_upper
    tells: Mask = ~program.integer[a.indices] | pushes | equal[rows]

    def credible(found: Floats) -> Floats:
        return np.where(found < least, np.nan, found)

    def through_rows(usable: Mask) -> Floats:
        known = _means(rows, np.where(tells, in_a + sizes[a.indices], np.nan), a.shape[0])
        size = np.where(usable, np.fmax(known, forced), np.nan)
        return _means(a.indices, size[rows] - in_a, n)

    def through_cones() -> Floats:
        terms = np.nan_to_num(np.exp2(in_g + sizes[g.indices]))
        known = np.fmax(log_of(row_maxima(g, terms)), shift)
        return _means(g.indices, completed(program, known)[cone_rows] - in_g, n)

    def through_curvature() -> Floats:
        """Where a square's slope meets its linear cost, or its value meets its fixed cost."""
        curvature, fixed = log_of(curvatures(program)), np.zeros(n)
        fixed[program.switches.variable] = program.cost[program.switches.indicator]
        return credible(np.fmax(log_of(program.cost) - curvature, (log_of(fixed) - curvature) / 2))

    def through_curves() -> Floats:
        return log_of(program.curves.height_sizes(np.exp2(sizes))) if program.curves else sizes

    sources = (
        through_curves,
        lambda: through_rows(equal | ~np.isnan(forced)),
        through_cones,
        through_curvature,
        lambda: through_rows(np.ones(a.shape[0], bool)),
        lambda: credible(floor),
        lambda: np.where(ceiling < BIG, ceiling, np.nan),
    )
    for _ in range(ROUNDS):
        for source in sources:
            if not np.isnan(sizes).any():
                return sizes
            found = source()
            if (new := np.isnan(sizes) & ~np.isnan(found)).any():
                sizes[new] = np.fmax(np.fmin(found, ceiling), floor)[new]
                break
        else:
            break
    return np.where(np.isnan(sizes), np.fmin(ceiling, 0), sizes)


def completed(program: Program, known: Floats) -> Floats:
    """The log size of each row of the cones, given some, from α u + (1 - α) v = w."""
    cones = program.cones
    first, alpha, tail = cones.starts, exponents(cones), cones.position >= 2
    u, v = known[first], known[first + 1]
    w = np.full(len(cones), np.nan)
    np.fmax.at(w, cones.owner[tail], known[tail])
    neither = np.isnan(u) & np.isnan(v)
    out = np.where(np.isnan(w), alpha * u + (1 - alpha) * v, w)[cones.owner]
    out[first] = np.where(np.isnan(u), np.where(neither, w, (w - (1 - alpha) * v) / alpha), u)
    out[first + 1] = np.where(np.isnan(v), np.where(neither, w, (w - alpha * u) / (1 - alpha)), v)
    return np.where(is_exponential(cones)[cones.owner], np.fmax(known, v[cones.owner]), out)

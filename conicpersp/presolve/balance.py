"""Refit the sizes of a program whose cones or squares they leave lopsided.

A power magnifies an error in a size. If x takes its size from the shift in (x - 0.003)⁸, that term
is expected near 1e-20, and a solver cannot see as far as the optimum. In logarithms every term is
linear in the sizes, so the sizes under which the model's terms agree best solve a linear program.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicpersp.clock import Clock
from conicpersp.presolve.sizes import curvatures, driven, forced_sides, log_floors, log_of
from conicpersp.program import (
    Floats,
    Ints,
    Mask,
    Matrix,
    Program,
    entry_rows,
    row_maxima,
    unit_rows,
)
from conicpersp.proof.cones import exponents, is_exponential

# Terms that should agree are lopsided where they differ by this many doublings.
LOPSIDED = 10
# A refit that moves no size by this many doublings is not worth making.
SLIGHT = 5
# The prices of one doubling of misfit. A column under its rows' levels pays 1. So does a term over
# the objective's level, and one under it whose cost drives its variable up.
CONE = 2.0  # a cone, from u v = w²
BUDGET = 0.25  # a cone's side that costs nothing, under a cap that is then likely to be spent
FIXED = 0.02  # an integer's cost under the objective's level, which must not outweigh a demand
ANCHOR = 0.001  # a size from its first estimate, and any other term under that level
# A column is compared with this many of its rows at most, the shortest.
COMPARED = 4


class _Wish(NamedTuple):
    """Rows, the values that they should have, and the prices of a miss on each side."""

    rows: Matrix
    values: Floats
    under: Floats | float
    over: Floats | float


def balanced(program: Program, sizes: Floats, caps: Floats, clock: Clock) -> Floats:
    """`sizes` and the result are logarithms to base 2."""
    if not _is_doubtful(program, sizes, caps):
        return sizes
    fit = _fitted(program, sizes, caps, clock)
    return fit if np.abs(fit - sizes).max() > SLIGHT else sizes


def _is_doubtful(program: Program, sizes: Floats, caps: Floats) -> bool:
    """A cone's u is far from its v in any power of a large number, so that alone is no sign."""
    squares, costs = log_of(curvatures(program)) + 2 * sizes, log_of(program.cost) + sizes
    terms = np.fmax(squares, costs)
    usual = 0.0 if np.isnan(terms).all() else np.nanmedian(np.append(squares, costs))
    stray = np.abs(terms - usual) > LOPSIDED
    auxiliary = stray & (program.cost == 0)  # and squared, as in |x - a|²
    auxiliary[program.switches.variable] = False
    if auxiliary.any():
        auxiliary[program.matrix[program.row_lower == program.row_upper].indices] = False
    if auxiliary.any() or not len(program.cones):
        return bool(auxiliary.any())
    uneven, untight = _lopsided(program, sizes)
    if np.any(log_of(caps) - sizes > SLIGHT):
        return untight or uneven or _has_powers(program)
    return untight or (uneven and bool(stray.any()))


def _has_powers(program: Program) -> bool:
    """Power cones, or a tower: a column that bounds one cone and is all that another bounds."""
    cones, g = program.cones, program.cones.matrix
    alone = (np.diff(g.indptr) == 1) & (cones.sizes == 3)[cones.owner] & (cones.position == 2)
    return len(cones.power) > 0 or bool(_sides(program)[g[alone].indices].any())


def _sides(program: Program) -> Mask:
    """The columns in the u or v of a cone."""
    cones, found = program.cones, np.zeros(program.size, bool)
    found[cones.matrix[(cones.position < 2) & ~is_exponential(cones)[cones.owner]].indices] = True
    return found


def _lopsided(program: Program, sizes: Floats) -> tuple[bool, bool]:
    """Whether some cone's u is far from its v, and whether some u v is far from its w²."""
    cones, g = program.cones, program.cones.matrix
    levels = np.maximum(row_maxima(g, np.abs(g.data) * np.exp2(sizes)[g.indices]), abs(cones.shift))
    tails = np.maximum.reduceat(levels * (cones.position >= 2), cones.starts)
    u, v, w = map(log_of, (levels[cones.starts], levels[cones.starts + 1], tails))
    alpha = exponents(cones)
    excess = np.abs(v + alpha * (u - v) - w) / np.minimum(alpha, 1 - alpha)
    far = (np.array([np.abs(u - v), excess]) > LOPSIDED) & ~is_exponential(cones)
    return bool(far[0].any()), bool(far[1].any())


def _fitted(program: Program, sizes: Floats, caps: Floats, clock: Clock) -> Floats:
    """The unknowns are the sizes, a level for each row and each part of a cone, and a level for
    the objective. A level is at least each of its terms, and costs what they fall short by."""
    n, cones, m, g = program.size, program.cones, program.matrix.shape[0], program.cones.matrix
    count = n + m + 3 * len(cones) + 1
    part = n + m + 3 * cones.owner + np.minimum(cones.position, 2)
    constants = np.zeros(count)
    constants[n : n + m] = forced_sides(program)
    whole = row_maxima(g, np.abs(g.data) * program.integer[g.indices])
    np.maximum.at(constants, part, np.maximum(np.abs(cones.shift), whole))
    lower, upper = log_of(constants), np.full(count, np.nan)
    lower[:n], upper[:n] = _ranges(program, sizes, log_of(caps))

    in_a = _compared(program, program.matrix, n + np.arange(m), sizes)
    in_g = _compared(program, g, part, sizes)
    column, level = np.append(in_a[0], in_g[0]), np.append(in_a[1], in_g[1])
    term = np.append(in_a[2], in_g[2])
    short = unit_rows(level, count) - unit_rows(column, count)
    cost = short.T @ (1 / np.bincount(column)[column])
    idle = np.ones(count, bool)
    idle[:n] = idle[level] = idle[-1] = False
    upper[idle] = lower[idle]
    drives = driven(program)
    if drives.any():
        cost[:n] -= BUDGET * (_sides(program) & (program.cost == 0) & (upper[:n] < np.inf))

    # Constant sides only make room, as a big-M does: w must fit, but need not fill it.
    at = np.flatnonzero(~is_exponential(cones))
    u, alpha = n + m + 3 * at, exponents(cones)[at]
    means = unit_rows(u, count, alpha) + unit_rows(u + 1, count, 1 - alpha)
    roomy = (idle[u] & idle[u + 1]) | (np.maximum.reduceat(whole, cones.starts)[at] > 0)
    wishes = [
        _Wish(unit_rows(np.arange(n), count), sizes, ANCHOR, ANCHOR),
        _Wish(2 * (means - unit_rows(u + 2, count)), np.zeros(len(u)), CONE, CONE * ~roomy),
    ]
    for power, factors in (1.0, program.cost), (2.0, curvatures(program)):
        at = np.flatnonzero(factors)
        rows = unit_rows(at, count, power) - unit_rows(np.full(len(at), count - 1), count)
        under = np.select([drives & (power == 1), program.integer], [1.0, FIXED], ANCHOR)
        wishes.append(_Wish(rows, -log_of(factors[at]), under[at], 1.0))
    found = _least(cost, short, term, wishes, np.column_stack([lower, upper]), clock)
    return sizes if found is None else found[:n]


def _ranges(program: Program, sizes: Floats, ceiling: Floats) -> tuple[Floats, Floats]:
    """NaN for no limit. Only a size that may have come from a cap can shrink, and none can fall
    under its share of a demand."""
    a, rows = program.matrix, entry_rows(program.matrix)
    shares = forced_sides(program) / np.maximum(np.diff(a.indptr), 1)
    lower = log_floors(program)
    np.fmax.at(lower, a.indices, log_of(shares)[rows] - log_of(a.data))
    capped = ~program.integer & (sizes > ceiling - 1)
    shrinks = capped | (np.isnan(ceiling) & capped.any())
    lower = np.where(shrinks & ~program.integer, np.minimum(lower, sizes), sizes)
    return lower, np.where(program.integer, sizes, np.maximum(ceiling, sizes))


def _least(
    cost: Floats, rows: Matrix, floors: Floats, wishes: list[_Wish], bounds: Floats, clock: Clock
) -> Floats | None:
    """The cheapest y with rows @ y ≥ floors, counting the wishes that it misses."""
    from scipy.optimize import linprog  # slow to load, and most models never need it

    values = np.concatenate([wish.values for wish in wishes])
    prices = [np.broadcast_to(wish.under, wish.values.shape) for wish in wishes]
    prices += [np.broadcast_to(wish.over, wish.values.shape) for wish in wishes]
    misses, k = sp.eye_array(len(values)), 2 * len(values)
    found = linprog(
        np.concatenate([cost, *prices]),
        A_ub=sp.hstack([-rows, sp.csr_array((len(floors), k))]),
        b_ub=-floors,
        A_eq=sp.hstack([sp.vstack([wish.rows for wish in wishes]), misses, -misses]),
        b_eq=values,
        bounds=np.vstack([bounds, np.tile([0, np.nan], (k, 1))]),
        options={"time_limit": clock.left()},
    )
    return found.x if found.success else None


def _compared(
    program: Program, matrix: Matrix, levels: Ints, sizes: Floats
) -> tuple[Ints, Ints, Floats]:
    """The column, level and log coefficient of the continuous entries that lead their rows, or
    stand in their column's shortest rows."""
    rows, columns = entry_rows(matrix), matrix.indices
    terms = np.abs(matrix.data) * (np.exp2(sizes) * ~program.integer)[columns]
    order = np.lexsort((np.diff(matrix.indptr)[rows], columns))
    place = np.empty(len(order), int)
    place[order] = np.arange(len(order)) - np.searchsorted(columns[order], columns[order])
    leaders = np.flatnonzero(terms == row_maxima(matrix, terms)[rows])
    place[leaders[np.unique(rows[leaders], return_index=True)[1]]] = 0
    kept = (terms > 0) & (place < COMPARED)
    return columns[kept], levels[rows[kept]], log_of(matrix.data[kept])

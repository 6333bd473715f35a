"""Cuts in the compiled LP: finding them, adding them, and removing the old ones."""

import math

import numpy as np

from conicpersp.engines.cuts import tangents
from conicpersp.engines.cuts.simplex.basis import activity
from conicpersp.engines.cuts.simplex.pivoting import PRIMAL
from conicpersp.engines.cuts.simplex.state import Lp, Saved, Sets, inner, signed
from conicpersp.engines.cuts.tangents import EXPONENTIAL, POWER, ROTATED

for _formula in (tangents.rotated_normal, tangents.exponential_normal, tangents.power_normal):
    inner(_formula)

# A cut is added only where the simplex method would act on it.
VIOLATED = 4 * PRIMAL
# A set gets a cut if it is violated by this share of the worst.
SHARE = 0.05
# The most cuts that one round takes from the pool.
FROM_POOL = 8


@inner
def index_columns(lp: Lp) -> None:
    """Copy the rows into the columns, and share the spare room out among these."""
    n, entries = len(lp.cost), lp.row_start[lp.tally[0].rows]
    for j in range(n):
        lp.column_stop[j] = 0
    for at in range(entries):
        lp.column_stop[lp.row_column[at]] += 1
    for j in range(n):
        lp.column_start[j + 1] = lp.column_start[j] + 2 * lp.column_stop[j] + 8
        lp.column_stop[j] = lp.column_start[j]
    for i in range(lp.tally[0].rows):
        for at in range(lp.row_start[i], lp.row_start[i + 1]):
            j = lp.row_column[at]
            lp.column_row[lp.column_stop[j]] = n + i
            lp.column_entry[lp.column_stop[j]] = lp.row_entry[at]
            lp.column_stop[j] += 1


@inner
def add_cut(lp: Lp, length: int, lower: float) -> bool:
    """Scale and add the cut that `by_variable` holds in the `listed` columns, if it is violated
    and there is room. A column may be listed twice."""
    n, i = len(lp.cost), lp.tally[0].rows
    size, value = tangents.TINY, 0.0
    fits = i < len(lp.used) and lp.row_start[i] + length <= len(lp.row_entry)
    stop = signed(lp.row_start[i])
    for at in range(length):
        j = lp.listed[at]
        if lp.by_variable[j] != 0 and fits:
            lp.row_column[stop], lp.row_entry[stop] = j, lp.by_variable[j]
            size, value = max(size, abs(lp.by_variable[j])), value + lp.by_variable[j] * lp.value[j]
            stop += 1
        lp.by_variable[j] = 0.0
    if not (fits and lower - value > VIOLATED * size):
        return False
    lp.row_start[i + 1], lp.tally[0].rows, crowded = stop, i + 1, False
    for at in range(lp.row_start[i], stop):
        j = lp.row_column[at]
        lp.row_entry[at] /= size
        if lp.column_stop[j] == lp.column_start[j + 1]:
            crowded = True
        else:
            lp.column_row[lp.column_stop[j]] = n + i
            lp.column_entry[lp.column_stop[j]] = lp.row_entry[at]
            lp.column_stop[j] += 1
    lp.lower[n + i], lp.upper[n + i], lp.value[n + i] = lower / size, math.inf, activity(lp, i)
    lp.place[n + i], lp.dual[n + i], lp.used[i] = -1, 0.0, lp.tally[0].nodes
    if crowded:
        index_columns(lp)
    return True


@inner
def purge(lp: Lp, saved: Saved, age: int) -> None:
    """Remove the cuts that have not been tight in the last `age` nodes, unless a saved vertex
    rests on them."""
    n, now, renamed = len(lp.cost), lp.tally[0].nodes, lp.listed
    for level in range(lp.tally[0].places):
        for t in range(saved.rank[level]):
            lp.used[saved.tight[level, t] - n] = max(
                lp.used[saved.tight[level, t] - n], now - age + 1
            )
    kept = lp.tally[0].model_rows
    for i in range(kept):
        renamed[n + i] = n + i
    stop = signed(lp.row_start[kept])
    for i in range(lp.tally[0].model_rows, lp.tally[0].rows):
        if lp.place[n + i] < 0 and now - lp.used[i] >= age:
            continue
        first, last, old, new = lp.row_start[i], lp.row_start[i + 1], n + i, n + kept
        lp.row_start[kept], lp.used[kept], renamed[old] = stop, lp.used[i], new
        for at in range(first, last):
            lp.row_column[stop], lp.row_entry[stop] = lp.row_column[at], lp.row_entry[at]
            stop += 1
        lp.lower[new], lp.value[new] = lp.lower[old], lp.value[old]
        lp.dual[new], lp.place[new] = lp.dual[old], lp.place[old]
        kept += 1
    lp.row_start[kept], lp.tally[0].rows = stop, kept
    for t in range(lp.tally[0].rank):
        lp.tight[t] = renamed[lp.tight[t]]
    for level in range(lp.tally[0].places):
        for t in range(saved.rank[level]):
            saved.tight[level, t] = renamed[saved.tight[level, t]]
    index_columns(lp)


@inner
def _greedy(sets: Sets, first: int, last: int) -> None:
    """The facet of the envelope of √(σ + c'z) for the order of z, largest first. The order of the
    last call is nearly right, so an insertion sort mends it."""
    order, values = sets.order, sets.values
    for at in range(first + 3, last):
        row, hole = order[at], at
        while hole > first + 2 and values[order[hole - 1]] < values[row]:
            order[hole] = order[hole - 1]
            hole -= 1
        order[hole] = row
    total = sets.parameter[first + 1]
    root = math.sqrt(total)
    sets.normals[first], sets.normals[first + 1] = 1.0, -root
    for at in range(first + 2, last):
        total += sets.parameter[order[at]]
        sets.normals[order[at]], root = root - math.sqrt(total), math.sqrt(total)


@inner
def _measure(sets: Sets, k: int) -> float:
    """Put set k's cut into `normals`. Returns its violation, for a largest coefficient of 1."""
    values, normals, at, last = sets.values, sets.normals, sets.start[k], sets.start[k + 1]
    a, b, c = values[at], values[at + 1], values[at + 2]
    if sets.kind[k] == ROTATED:
        square = 0.0
        for row in range(at + 2, last):
            square += values[row] ** 2
        if square <= a * b:
            return 0.0
        normals[at], normals[at + 1], factor = tangents.rotated_normal(
            a, b, square, sets.parameter[at]
        )
        for row in range(at + 2, last):
            normals[row] = factor * values[row]
    elif sets.kind[k] == EXPONENTIAL:
        normals[at], normals[at + 1], normals[at + 2] = tangents.exponential_normal(a, b, c)
    elif sets.kind[k] == POWER:
        alpha = sets.parameter[at]
        normals[at], normals[at + 1], normals[at + 2] = tangents.power_normal(a, b, c, alpha)
    else:
        _greedy(sets, signed(at), signed(last))
    total, size = 0.0, tangents.TINY
    for row in range(at, last):
        total, size = total - normals[row] * values[row], max(size, abs(normals[row]))
    return total / size


@inner
def separate(lp: Lp, sets: Sets) -> int:
    """Add cuts for the most violated sets, and the pool's most violated cuts. Returns how many."""
    for row in range(len(sets.shift)):
        total = sets.shift[row]
        for at in range(np.uint64(sets.row_start[row]), np.uint64(sets.row_start[row + 1])):
            total += sets.row_entry[at] * lp.value[sets.row_column[at]]
        sets.values[row] = total
    worst, added = 0.0, 0
    for k in range(len(sets.kind)):
        sets.depth[k] = _measure(sets, k)
        worst = max(worst, sets.depth[k])
    for k in range(len(sets.kind)):
        if sets.depth[k] > SHARE * worst:
            added += _add_normal(lp, sets, k)
    lp.tally[0].work += 8 * len(sets.shift) + len(sets.row_entry) + len(sets.pool_entry)
    return added + _from_pool(lp, sets)


@inner
def _add_normal(lp: Lp, sets: Sets, k: int) -> bool:
    lower, length = 0.0, 0
    for row in range(sets.start[k], sets.start[k + 1]):
        lower -= sets.normals[row] * sets.shift[row]
        for at in range(np.uint64(sets.row_start[row]), np.uint64(sets.row_start[row + 1])):
            j = sets.row_column[at]
            if lp.by_variable[j] == 0 and sets.normals[row] != 0:
                lp.listed[length] = j
                length += 1
            lp.by_variable[j] += sets.normals[row] * sets.row_entry[at]
    return add_cut(lp, length, lower)


@inner
def _from_pool(lp: Lp, sets: Sets) -> int:
    depth, added = sets.depth, 0
    for k in range(len(sets.pool_lower)):
        total = sets.pool_lower[k]
        for at in range(np.uint64(sets.pool_start[k]), np.uint64(sets.pool_start[k + 1])):
            total -= sets.pool_entry[at] * lp.value[sets.pool_column[at]]
        depth[k] = total
    for _ in range(FROM_POOL):
        chosen, deepest = -1, VIOLATED
        for k in range(len(sets.pool_lower)):
            if depth[k] > deepest:
                chosen, deepest = k, depth[k]
        if chosen < 0:
            break
        first, length = sets.pool_start[chosen], 0
        for at in range(first, sets.pool_start[chosen + 1]):
            lp.listed[length] = sets.pool_column[at]
            lp.by_variable[sets.pool_column[at]] = sets.pool_entry[at]
            length += 1
        depth[chosen] = 0.0
        added += add_cut(lp, length, sets.pool_lower[chosen])
    return added

"""The inverse of the basis: reading slopes from it, and exchanging one variable for another."""

import numpy as np

from conicpersp.engines.cuts.simplex.state import Lp, Saved, inner

# An entry of the inverse under this is what a cancellation left behind.
ZERO = 1e-13
# A smaller pivot would cost the inverse half its digits.
PIVOT = 1e-8


@inner
def slopes_of(lp: Lp, leaving: int) -> int:
    """The slopes of a basic column or slack row in the nonbasic variables. Lists those that have
    one in `candidates` and `slopes`, and returns how many. Leaves those in the tight rows, ρ, in
    `by_tight`. The slope in column j is the variable's own entry less ρ'A[tight, j]."""
    n, k, rho, dense = len(lp.cost), lp.tally[0].rank, lp.by_tight, lp.by_variable
    if leaving < n:
        line = lp.inverse[lp.place[leaving]]
        for t in range(k):
            rho[t] = line[t]
    else:
        for t in range(k):
            rho[t] = 0.0
        for at in range(lp.row_start[leaving - n], lp.row_start[leaving - n + 1]):
            j, entry = lp.row_column[at], lp.row_entry[at]
            dense[j] = entry
            if lp.place[j] >= 0:
                line = lp.inverse[lp.place[j]]
                for t in range(k):
                    rho[t] += entry * line[t]
    found = 0
    for t in range(k):
        slope, i = rho[t], lp.tight[t] - n
        if abs(slope) <= ZERO:
            rho[t] = 0.0
            continue
        lp.candidates[found], lp.slopes[found] = lp.tight[t], slope
        found += 1
        for at in range(np.uint64(lp.row_start[i]), np.uint64(lp.row_start[i + 1])):
            dense[lp.row_column[at]] -= slope * lp.row_entry[at]
    for j in range(n):
        lp.candidates[found], lp.slopes[found] = j, dense[j]
        found += (abs(dense[j]) > ZERO) & (lp.place[j] < 0)
        dense[j] = 0.0
    return found


@inner
def direction_of(lp: Lp, entering: int) -> None:
    """The slope of each basic column in a nonbasic variable, into `by_basic`."""
    n, k, out = len(lp.cost), lp.tally[0].rank, lp.by_basic
    if entering >= n:
        t = np.uint64(lp.place[entering])
        for p in range(k):
            out[p] = lp.inverse[p, t]
        return
    for p in range(k):
        out[p] = 0.0
    for at in range(lp.column_start[entering], lp.column_stop[entering]):
        if lp.place[lp.column_row[at]] >= 0:
            t, entry = np.uint64(lp.place[lp.column_row[at]]), lp.column_entry[at]
            for p in range(k):
                out[p] -= entry * lp.inverse[p, t]


@inner
def exchange(lp: Lp, leaving: int, entering: int, pivot: float) -> None:
    """Follows `slopes_of(leaving)` and `direction_of(entering)`, which meet in `pivot`.

    The entering variable is (leaving - ρ'tight) / pivot = g'tight, once the leaving one is among
    the tight. So each row of the inverse gains g times its slope in the entering variable.
    """
    n, k, g, inverse = len(lp.cost), lp.tally[0].rank, lp.by_tight, lp.inverse
    for t in range(k):
        g[t] /= -pivot
    width = k
    if leaving >= n:
        slot = lp.place[entering] if entering >= n else k
        width = max(k, slot + 1)
        for p in range(k):
            inverse[p, slot] = 0.0
        g[slot], lp.tight[slot], lp.place[leaving] = 1 / pivot, leaving, slot
    _add_outer(lp, k, width, entering >= n and leaving >= n)
    if entering < n:
        p = lp.place[leaving] if leaving < n else k
        length = 0.0
        for t in range(width):
            inverse[p, t] = g[t]
            length += g[t] * g[t]
        lp.basic[p], lp.place[entering], lp.norms[p], lp.tally[0].rank = entering, p, length, width
    elif leaving < n:
        _remove(lp, lp.place[leaving], lp.place[entering])
    if leaving < n:
        lp.place[leaving] = -1
    if entering >= n:
        lp.place[entering] = -1
    lp.tally[0].pivots += 1


@inner
def _add_outer(lp: Lp, k: int, width: int, replaced: bool) -> None:
    """inverse += by_basic by_tight', and the rows' new lengths."""
    g, filled, touched = lp.by_tight, 0, 0
    for t in range(width):
        lp.listed[filled] = t
        filled += g[t] != 0
    sparse = 8 * filled < width
    for p in range(k):
        factor, line = lp.by_basic[p], lp.inverse[p]
        if abs(factor) <= ZERO:
            continue
        touched += 1
        if sparse:
            length = lp.norms[p] - replaced * factor * factor
            for at in range(filled):
                t = lp.listed[at]
                old = line[t]
                line[t] = old + factor * g[t]
                length += line[t] * line[t] - old * old
        else:
            length = 0.0
            for t in range(width):
                line[t] += factor * g[t]
                length += line[t] * line[t]
        lp.norms[p] = max(length, 0.0)
    lp.tally[0].work += (
        touched * min(filled, width // 8) + 2 * len(lp.cost) + lp.tally[0].rows + 4 * k
    )


@inner
def _remove(lp: Lp, position: int, slot: int) -> None:
    """Drop a row and a column of the inverse, by moving the last of each into their places."""
    last = lp.tally[0].rank - 1
    for t in range(last + 1):
        lp.inverse[position, t] = lp.inverse[last, t]
    for p in range(last):
        lp.inverse[p, slot] = lp.inverse[p, last]
    lp.basic[position], lp.norms[position] = lp.basic[last], lp.norms[last]
    lp.tight[slot], lp.tally[0].rank = lp.tight[last], last
    lp.place[lp.basic[position]], lp.place[lp.tight[slot]] = position, slot


@inner
def save(lp: Lp, saved: Saved, place: int) -> None:
    """Keep the vertex and the columns' bounds."""
    for j in range(len(lp.cost)):
        saved.lower[place, j], saved.upper[place, j] = lp.lower[j], lp.upper[j]
        saved.value[place, j], saved.dual[place, j] = lp.value[j], lp.dual[j]
    saved.rank[place] = lp.tally[0].rank
    for t in range(lp.tally[0].rank):
        row = lp.tight[t]
        saved.basic[place, t], saved.tight[place, t] = lp.basic[t], row
        saved.tight_value[place, t], saved.tight_dual[place, t] = lp.value[row], lp.dual[row]


@inner
def restore(lp: Lp, saved: Saved, place: int, afresh: bool) -> bool:
    """Return to a saved vertex, by pivots from the present one or, `afresh`, from no basis at all.
    False where its basis has turned out singular."""
    n = len(lp.cost)
    if afresh:
        for t in range(lp.tally[0].rank):
            lp.place[lp.basic[t]] = lp.place[lp.tight[t]] = -1
        lp.tally[0].rank = 0
    # `dual` is free until the end, and marks the saved basic columns and tight rows.
    marked = lp.dual
    for v in range(n + lp.tally[0].rows):
        marked[v] = 0.0
    for t in range(saved.rank[place]):
        marked[saved.basic[place, t]] = marked[saved.tight[place, t]] = 1.0
    for v in range(n + lp.tally[0].rows):
        # A stray basic column, or a row that should be tight
        due = lp.place[v] >= 0 and not marked[v] if v < n else lp.place[v] < 0 and marked[v] > 0
        if due and not _pivot_out(lp, v):
            return False
    if afresh:
        lp.tally[0].built = lp.tally[0].pivots
    for j in range(n):
        lp.lower[j], lp.upper[j] = saved.lower[place, j], saved.upper[place, j]
        lp.value[j], lp.dual[j] = saved.value[place, j], saved.dual[place, j]
    for i in range(lp.tally[0].rows):
        lp.value[n + i] = activity(lp, i)
    for t in range(saved.rank[place]):
        row = saved.tight[place, t]
        lp.value[row], lp.dual[row] = saved.tight_value[place, t], saved.tight_dual[place, t]
    return True


@inner
def _pivot_out(lp: Lp, leaving: int) -> bool:
    """Exchange it for a marked column or an unmarked row, whichever has the largest pivot."""
    n, entering, pivot = len(lp.cost), -1, PIVOT * PIVOT**0.25
    for at in range(slopes_of(lp, leaving)):
        v = lp.candidates[at]
        if (lp.dual[v] > 0) == (v < n) and abs(lp.slopes[at]) > abs(pivot):
            entering, pivot = v, lp.slopes[at]
    if entering < 0 or lp.tally[0].rank == len(lp.basic):
        return False
    direction_of(lp, entering)
    exchange(lp, leaving, entering, pivot)
    return True


@inner
def activity(lp: Lp, row: int) -> float:
    total = 0.0
    for at in range(np.uint64(lp.row_start[row]), np.uint64(lp.row_start[row + 1])):
        total += lp.row_entry[at] * lp.value[lp.row_column[at]]
    return total

"""The dual simplex method."""

import math

import numpy as np

from conicpersp.engines.cuts.simplex.basis import (
    PIVOT,
    ZERO,
    activity,
    direction_of,
    exchange,
    slopes_of,
)
from conicpersp.engines.cuts.simplex.certificate import proves_empty
from conicpersp.engines.cuts.simplex.state import Lp, inner, signed
from conicpersp.proof.tolerances import CANCELLED

SOLVED, CUT_OFF, EMPTY, UNFINISHED, BROKEN = range(5)

# How far a variable may be outside its bounds. Rows are scaled to a largest entry of 1.
PRIMAL = 2e-9
# How far a dual may have the wrong sign, which lets the ratio test prefer a large pivot.
DUAL = 1e-10
# After refinement, a column goes to its other bound if its dual has the wrong sign by this much.
FLIP = 1e-8
# The two ways to compute a pivot differ by this share only once the inverse has decayed.
DECAYED = 1e-6


@inner
def objective(lp: Lp) -> float:
    total = 0.0
    for j in range(len(lp.cost)):
        total += lp.cost[j] * lp.value[j]
    return total


@inner
def _shift(lp: Lp, column: int, step: float) -> None:
    lp.value[column] += step
    for at in range(np.uint64(lp.column_start[column]), np.uint64(lp.column_stop[column])):
        lp.value[lp.column_row[at]] += step * lp.column_entry[at]


@inner
def move(lp: Lp, variable: int, step: float) -> None:
    """Move a nonbasic variable, and with it the basic columns and the slack rows."""
    k, held = lp.tally[0].rank, lp.slopes[len(lp.slopes) - len(lp.basic) :]
    for t in range(k):
        held[t] = lp.value[lp.tight[t]]
    direction_of(lp, variable)
    for p in range(k):
        if abs(lp.by_basic[p]) > ZERO:
            _shift(lp, lp.basic[p], step * lp.by_basic[p])
    if variable < len(lp.cost):
        _shift(lp, variable, step)
    for t in range(k):
        lp.value[lp.tight[t]] = held[t]
    if variable >= len(lp.cost):
        lp.value[variable] += step


@inner
def restrict(lp: Lp, column: int, lower: float, upper: float) -> None:
    """Narrow a column's bounds. The duals stay feasible."""
    lp.lower[column], lp.upper[column] = lower, upper
    target = min(max(lp.value[column], lower), upper)
    if lp.place[column] < 0 and target != lp.value[column]:
        move(lp, column, target - lp.value[column])
        lp.value[column] = target


@inner
def _most_violated(lp: Lp) -> int:
    """Steepest edge: violation² over the squared length of the variable's slopes in the tight
    rows. For a row that length is estimated as if its columns' slopes were orthogonal."""
    n, chosen, best = len(lp.cost), -1, 0.0
    for p in range(lp.tally[0].rank):
        j = lp.basic[p]
        excess = max(lp.lower[j] - lp.value[j], lp.value[j] - lp.upper[j])
        if excess > PRIMAL and excess * excess > best * (lp.norms[p] + ZERO):
            chosen, best = j, excess * excess / (lp.norms[p] + ZERO)
    for i in range(lp.tally[0].rows):
        v = np.uint64(n + i)
        excess = max(lp.lower[v] - lp.value[v], lp.value[v] - lp.upper[v])
        if excess > PRIMAL and excess * excess > best and lp.place[v] < 0:
            length = 1.0
            for at in range(np.uint64(lp.row_start[i]), np.uint64(lp.row_start[i + 1])):
                p = lp.place[lp.row_column[at]]
                if p >= 0:
                    length += lp.row_entry[at] ** 2 * lp.norms[p]
            if excess * excess > best * length:
                chosen, best = n + i, excess * excess / length
    return chosen


@inner
def _ratio_test(lp: Lp, found: int, sign: float) -> int:
    """Harris's two passes, over the variables that can move the leaving one in the direction
    `sign`: the largest pivot among those whose dual reaches 0 about first."""
    reach, able = math.inf, 0
    for at in range(found):
        v, slope = lp.candidates[at], sign * lp.slopes[at]
        if (slope > PIVOT and lp.value[v] < lp.upper[v]) or (
            slope < -PIVOT and lp.value[v] > lp.lower[v]
        ):
            lp.listed[able] = at
            able += 1
            reach = min(reach, max(lp.dual[v] / slope, 0.0) + DUAL / abs(slope))
    chosen, largest = -1, 0.0
    for place in range(able):
        at = lp.listed[place]
        slope = sign * lp.slopes[at]
        if abs(slope) > largest and lp.dual[lp.candidates[at]] / slope <= reach:
            chosen, largest = at, abs(slope)
    return chosen


@inner
def optimise(lp: Lp, cutoff: float, pivots: int) -> int:
    """Pivot from a dual feasible vertex until it is feasible or its value reaches the cutoff.
    EMPTY has been proven; any other claim is for `checked_bound` to confirm."""
    n, value = len(lp.cost), objective(lp)
    for _ in range(pivots):
        if value >= cutoff:
            return CUT_OFF
        if lp.tally[0].work > lp.tally[0].pause:
            break
        leaving = _most_violated(lp)
        if leaving < 0:
            return SOLVED
        sign = 1.0 if lp.value[leaving] < lp.lower[leaving] else -1.0
        target = lp.lower[leaving] if sign > 0 else lp.upper[leaving]
        found = slopes_of(lp, leaving)
        while True:
            chosen = _ratio_test(lp, found, sign)
            if chosen < 0:
                return EMPTY if proves_empty(lp, leaving, sign) else BROKEN
            entering, pivot = signed(lp.candidates[chosen]), lp.slopes[chosen]
            before, step = lp.value[leaving], (target - lp.value[leaving]) / pivot
            end = lp.upper[entering] if step > 0 else lp.lower[entering]
            # A column that reaches its other bound first goes there, and stays nonbasic.
            flips = entering < n and abs(lp.dual[entering]) > DUAL
            flips = flips and abs(end - lp.value[entering]) < abs(step) - PRIMAL / abs(pivot)
            if flips:
                step = end - lp.value[entering]
            move(lp, entering, step)
            value += lp.dual[entering] * step
            if not flips:
                break
            lp.value[entering] = end
        drift = abs(lp.value[leaving] - target)
        if not drift <= DECAYED * abs(before - target) + PRIMAL or lp.tally[0].rank == len(
            lp.basic
        ):
            return BROKEN
        rate = sign * max(sign * lp.dual[entering] / pivot, 0.0)
        for at in range(found):
            lp.dual[lp.candidates[at]] -= rate * lp.slopes[at]
        lp.dual[entering], lp.dual[leaving], lp.value[leaving] = 0.0, rate, target
        exchange(lp, leaving, entering, pivot)
    return UNFINISHED


@inner
def refine(lp: Lp) -> None:
    """One step of iterative refinement of the basic columns and of the duals. A column whose
    dual then has the wrong sign goes to its other bound."""
    n, k = len(lp.cost), lp.tally[0].rank
    for t in range(k):
        lp.by_tight[t] = lp.value[lp.tight[t]] - activity(lp, lp.tight[t] - n)
    for p in range(k):
        step, line = 0.0, lp.inverse[p]
        for t in range(k):
            step += line[t] * lp.by_tight[t]
        lp.value[lp.basic[p]] += step
    for i in range(lp.tally[0].rows):
        if lp.place[n + i] < 0:
            lp.value[n + i] = activity(lp, i)
    _reduce_costs(lp)
    for t in range(k):
        lp.by_tight[t] = lp.dual[lp.tight[t]]
    for p in range(k):
        residual, line = lp.dual[lp.basic[p]], lp.inverse[p]
        for t in range(k):
            lp.by_tight[t] += residual * line[t]
    largest = 0.0
    for t in range(k):
        largest = max(largest, abs(lp.by_tight[t]))
    for t in range(k):  # a stray dual would be the only term of some column's reduced cost
        lp.dual[lp.tight[t]] = lp.by_tight[t] * (abs(lp.by_tight[t]) > CANCELLED / 10 * largest)
    _reduce_costs(lp)
    for p in range(k):
        lp.dual[lp.basic[p]] = 0.0
    for j in range(n):
        end = lp.lower[j] if lp.dual[j] > 0 else lp.upper[j]
        if abs(lp.dual[j]) > FLIP and end != lp.value[j] and not math.isinf(end):
            move(lp, j, end - lp.value[j])
            lp.value[j] = end


@inner
def _reduce_costs(lp: Lp) -> None:
    n = len(lp.cost)
    for j in range(n):
        lp.dual[j] = lp.cost[j]
    for t in range(lp.tally[0].rank):
        i, weight = lp.tight[t] - n, lp.dual[lp.tight[t]]
        for at in range(np.uint64(lp.row_start[i]), np.uint64(lp.row_start[i + 1])):
            lp.dual[lp.row_column[at]] -= weight * lp.row_entry[at]

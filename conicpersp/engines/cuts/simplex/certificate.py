"""What the simplex method's duals prove, worked out from the matrix and not from the inverse."""

import math

import numpy as np

from conicpersp.engines.cuts.simplex.state import Lp, inner, signed
from conicpersp.proof.tolerances import CANCELLED, EXACT, ROUNDING


@inner
def _weigh(lp: Lp, variable: int, weight: float) -> float:
    """Subtract weight * row from `by_variable`, and add its terms' sizes to `slopes`. Returns the
    least that weight * row can be. A row with no side that way is left out."""
    side, i = lp.lower[variable] if weight > 0 else lp.upper[variable], variable - len(lp.cost)
    if weight == 0 or math.isinf(side):
        return 0.0
    for at in range(np.uint64(lp.row_start[i]), np.uint64(lp.row_start[i + 1])):
        lp.by_variable[lp.row_column[at]] -= weight * lp.row_entry[at]
        lp.slopes[lp.row_column[at]] += abs(weight * lp.row_entry[at])
    return weight * side


@inner
def _least(lp: Lp) -> tuple[float, float]:
    """The least of by_variable'x within the columns' ranges, and the size of its terms. Clears
    `by_variable`, and leaves in `reduced` the slopes that start from a bound of the node."""
    total, size = 0.0, 0.0
    for j in range(len(lp.cost)):
        slope, terms = lp.by_variable[j], lp.slopes[j]
        lp.by_variable[j] = lp.reduced[j] = 0.0
        if abs(slope) > CANCELLED * terms:
            own = lp.lower[j] if slope > 0 else lp.upper[j]
            end = max(own, lp.least[j]) if slope > 0 else min(own, lp.most[j])
            total, size = total + slope * end, size + abs(slope * end)
            lp.reduced[j] = slope if end == own else 0.0
    return total, size


@inner
def checked_bound(lp: Lp) -> float:
    """The Lagrangian bound of the tight rows' duals y: y'sides + min (cost - A'y)'x. It holds for
    the solutions up to the ceiling."""
    for j in range(len(lp.cost)):
        lp.by_variable[j], lp.slopes[j] = lp.cost[j], abs(lp.cost[j])
    total, size = 0.0, 0.0
    for t in range(lp.tally[0].rank):
        term = _weigh(lp, signed(lp.tight[t]), lp.dual[lp.tight[t]])
        total, size = total + term, size + abs(term)
    least, terms = _least(lp)
    total += least + lp.tally[0].constant - ROUNDING * (size + terms)
    return total if total < math.inf else -math.inf


@inner
def proves_empty(lp: Lp, leaving: int, sign: float) -> bool:
    """Farkas: the same bound for a cost of 0 is positive, along the ray that `by_tight` holds."""
    for j in range(len(lp.cost)):
        lp.slopes[j] = 0.0
    total = _weigh(lp, leaving, sign) if leaving >= len(lp.cost) else 0.0
    size = abs(total)
    for t in range(lp.tally[0].rank):
        term = _weigh(lp, signed(lp.tight[t]), -sign * lp.by_tight[t])
        total, size = total + term, size + abs(term)
    least, terms = _least(lp)
    return total + least > EXACT * (size + terms)

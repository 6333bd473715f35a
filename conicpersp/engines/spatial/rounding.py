"""Mixed-integer rounding of single rows, with each term's argument measured from low z or high z.

On rows of flows these are the flow cover inequalities, which make a partly used indicator pay more
of its fixed cost, and of the secant's.
"""

import numpy as np
import scipy.sparse as sp

from conicpersp.curves import Curves
from conicpersp.curves.terms import ARGUMENT, HEIGHT, INDICATOR
from conicpersp.engines.cuts.separation import Rows
from conicpersp.engines.spatial.states import States
from conicpersp.program import Floats, Matrix, Program, entry_rows, row_maxima, row_sums

# A row is divided by each of this many of its coefficients, and the best result is kept.
DIVISORS = 6
# A right side must lie this far from a whole number, or the cut magnifies rounding errors.
AWAY = 0.01
# A cut must lie this far from the point, and its coefficients within this factor of each other.
DEPTH, RANGE = 1e-3, 1e6
# A value within this of a bound is at it.
AT = 1e-6


def rounding_cuts(program: Program, curves: Curves, states: States, x: Floats, up: bool) -> Rows:
    """Cuts that x violates. With `up`, an argument whose term is off is measured from high z."""
    forward, shift, backward, origin = _distances(program, curves, states, x, up)
    w = np.maximum(forward @ x + shift, 0)
    above, below = np.isfinite(program.row_upper), np.isfinite(program.row_lower)
    a = sp.vstack([program.matrix[above], -program.matrix[below]], format="csr")
    side = np.concatenate([program.row_upper[above], -program.row_lower[below]])
    g, side = a @ backward, side - a @ origin  # g w ≤ side, with w ≥ 0
    rows, whole, value = entry_rows(g), program.integer[g.indices], w[g.indices]

    best, data, sides = np.full(len(side), DEPTH), np.zeros(g.nnz), np.zeros(len(side))
    left = np.abs(g.data) * (whole & (value > AT))
    inner = np.abs(g.data) * (whole & (x[g.indices] > program.lower[g.indices] + AT))
    for turn in range(DIVISORS):
        left = inner if turn == DIVISORS // 2 else left
        divisor = row_maxima(g, left)
        left[left >= divisor[rows]] = 0
        with np.errstate(all="ignore"):
            scaled, limit = g.data / divisor[rows], side / divisor
            part = limit % 1
            # Σ (⌊g⌋ + (frac g - f)⁺ / (1 - f)) w + Σ min(g, 0) s / (1 - f) ≤ ⌊side⌋,  f = frac side
            rest = np.where(whole, np.maximum(scaled % 1 - part[rows], 0), np.minimum(scaled, 0))
            cut = np.where(whole, np.floor(scaled), 0) + rest / (1 - part[rows])
            depth = (row_sums(g, cut * value) - np.floor(limit)) / np.sqrt(row_sums(g, cut**2))
            better = (depth > best) & (part > AWAY) & (part < 1 - AWAY) & (np.abs(limit) < RANGE)
        best[better], sides[better] = depth[better], np.floor(limit[better])
        data[better[rows]] = cut[better[rows]]

    found = best > DEPTH
    on_w = sp.csr_array((data, g.indices, g.indptr), g.shape)[found]
    cuts = Rows(-(on_w @ forward), on_w @ shift - sides[found]).normalised()
    size = np.abs(cuts.matrix.data)
    return cuts[row_sums(cuts.matrix, (size > 0) & (size < 1 / RANGE)) == 0]


def _distances(
    program: Program, curves: Curves, states: States, x: Floats, up: bool
) -> tuple[Matrix, Floats, Matrix, Floats]:
    """w = forward x + shift is each column's distance from its nearer bound, and
    x = backward w + origin. A column without bounds has the origin NaN, which voids its rows."""
    n, (y, z) = program.size, curves.column[:HEIGHT]
    sign = np.where(program.upper - x < x - program.lower, -1.0, 1.0)
    bound = np.where(sign > 0, program.lower, program.upper)
    bound[np.isinf(bound)] = np.nan

    k = np.flatnonzero((y >= 0) & (z >= 0) & ~program.integer[y] & program.integer[z] & states.on)
    k = k[np.unique(y[k], return_index=True)[1]]
    (argument, indicator, _), factor = curves.at(x)[:, k], curves.factor[:, k]
    low, high = states.low[k] - curves.off[k], states.high[k] - curves.off[k]
    lean = (2 * (argument - curves.off[k]) - (low + high) * indicator) / np.abs(factor[ARGUMENT])
    top = lean > (-AT if up else AT)
    reach = np.where(top, high, low) / factor[ARGUMENT]
    sign[y[k]] = np.where(top, -1, 1) * np.sign(factor[ARGUMENT])
    bound[y[k]] = (curves.off[k] - curves.offset[ARGUMENT, k]) / factor[ARGUMENT]
    bound[y[k]] += reach * curves.offset[INDICATOR, k]

    link = sp.csr_array((reach * factor[INDICATOR], (y[k], z[k])), (n, n))
    signs, one = sp.diags_array(sign), sp.eye_array(n)
    origin = bound + link @ bound
    forward, backward = sp.csr_array(signs @ (one - link)), sp.csr_array((one + link) @ signs)
    return forward, np.nan_to_num(-sign * bound), backward, origin

"""Sums that are honest about rounding: an exact 0 where terms cancel, and sides rounded outward."""

import numpy as np
import scipy.sparse as sp

from conicpersp.program import Floats, Matrix
from conicpersp.proof.tolerances import CANCELLED, ROUNDING

# A sum that comes out as a multiple of one over this had nothing to round.
BINARY_PLACES = 1024


def cleaned(total: Matrix, sizes: Matrix) -> Matrix:
    """A sum of matrices without the entries that are only what is left of their terms' `sizes`."""
    kept = abs(total) - CANCELLED * sizes > 0
    return total if kept.nnz == total.nnz else sp.csr_array(total.multiply(kept))


def product(matrix: Matrix, transform: Matrix) -> Matrix:
    """matrix @ transform, with no entry where the terms cancel."""
    total = matrix @ transform
    if total.nnz == np.diff(transform.indptr)[matrix.indices].sum():  # no two terms met
        return total
    return cleaned(total, abs(matrix) @ abs(transform))


def shifted(matrix: Matrix, offset: Floats, constant: Floats) -> Floats:
    """matrix @ offset + constant, with an exact 0 where the terms cancel."""
    if not offset.any():
        return constant
    return _zeroed(matrix @ offset + constant, abs(matrix) @ np.abs(offset))


def rounded_up(total: Floats, size: Floats) -> Floats:
    """An upper limit that was summed from terms of this size, with none of its room lost.

    Cancellation leaves an error that a later step would take for data, and could magnify into a
    contradiction. Other sums, and exact ones, stay as they are, so that equal ones stay equal.
    """
    at = np.flatnonzero(size > 2 * np.abs(total))
    if not len(at):
        return total
    total, size, left = total.copy(), size[at], _zeroed(total[at], size[at])
    exact = left * BINARY_PLACES == np.round(left * BINARY_PLACES)
    total[at] = np.where(exact, left, left + ROUNDING / 4 * size)
    return total


def shifted_sides(
    matrix: Matrix, offset: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """The sides of rows whose variables are measured from the offset. Equalities stay so."""
    if not offset.any():
        return lower, upper
    taken, size = matrix @ offset, abs(matrix) @ np.abs(offset)
    exact, equal = _zeroed(upper - taken, size), lower == upper
    low, high = 0.0 - rounded_up(taken - lower, size), rounded_up(upper - taken, size)
    return np.where(equal, exact, low), np.where(equal, exact, high)


def _zeroed(total: Floats, size: Floats) -> Floats:
    return np.where((np.abs(total) <= 2 * ROUNDING * size) & np.isfinite(size), 0.0, total)

"""Sparse arithmetic that leaves an exact 0 where terms cancel, and not their rounding error."""

import numpy as np
import scipy.sparse as sp

from conicpersp.program import Floats, Matrix
from conicpersp.proof.tolerances import CANCELLED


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
    total = matrix @ offset + constant
    return np.where(np.abs(total) <= CANCELLED * (abs(matrix) @ np.abs(offset)), 0.0, total)

"""Quadratic forms: that they are convex, and that CVXPY's cone for one is the whole form."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.error import DCPError
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from conicpersp.convex.roots import square_root
from conicpersp.program import Floats, Matrix, entry_rows
from conicpersp.proof.tolerances import SEMIDEFINITE

# A matrix of a larger order is factorised as a sparse one, unless this share of it is filled.
SMALL_ORDER, DENSE_SHARE = 2000, 0.05


def require_semidefinite(matrix: Matrix, where: str) -> None:
    """`psd_wrap` and `assume_PSD` make CVXPY skip this check, and every bound rests on it."""
    if not _is_semidefinite(matrix):
        raise DCPError(
            f"{where} is not convex: the matrix of a quad_form has a negative eigenvalue, "
            "though it was declared semidefinite. Clip its eigenvalues at 0 first."
        )


def _is_semidefinite(matrix: Matrix) -> bool:
    """A variance that is rounding beside the largest may have cancelled, its covariances too."""
    diagonal, rows, noise = matrix.diagonal(), entry_rows(matrix), np.finfo(float).eps
    if diagonal.min(initial=0) < -noise * diagonal.max(initial=0):
        return False
    coupled = (
        np.bincount(rows[(rows != matrix.indices) & (matrix.data != 0)], minlength=len(diagonal))
        > 0
    )
    if not coupled.any():
        return True
    block = matrix if coupled.all() else matrix[coupled][:, coupled]
    size = np.maximum(diagonal[coupled], noise * np.abs(block.data).max())
    return _is_definite(block, SEMIDEFINITE * size)


def _is_large_and_sparse(matrix: Matrix) -> bool:
    n = matrix.shape[0]
    return n > SMALL_ORDER and n < matrix.nnz <= DENSE_SHARE * n * n


def _is_definite(matrix: Matrix, added: Floats) -> bool:
    """With this added to its diagonal."""
    if not _is_large_and_sparse(matrix):
        dense = matrix.toarray()
        dense[np.diag_indices(len(added))] += added
        return bool(lapack.dpotrf(dense.T, overwrite_a=True)[1] == 0)
    matrix = matrix + sp.diags_array(added)
    try:  # with pivots on the diagonal, LU is LDL'
        lu = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool(np.array_equal(lu.perm_r, lu.perm_c) and lu.U.diagonal().min() > 0)


def factorised(form: Any, given: Any) -> tuple[float, Matrix] | None:
    """A number c and a matrix F with the form's matrix c F'F, or None to leave that to CVXPY.

    CVXPY takes `psd_wrap` on trust, and drops the pivots under 2e-10 of the largest, although one
    may be the whole term of a variable in other units.
    """
    matrix = sp.csr_array(given.value)
    if not matrix.nnz or np.iscomplexobj(matrix) or not np.isfinite(matrix.data).all():
        return None
    diagonal = matrix.diagonal()
    largest = float(diagonal[np.abs(diagonal).argmax()]) or 1.0
    if (convex := form.is_atom_convex()) != form.is_atom_concave():
        largest = abs(largest) if convex else -abs(largest)
    matrix = (matrix + matrix.T) / (2 * largest)
    require_semidefinite(matrix, "The model")
    if _is_large_and_sparse(matrix):
        return None
    root, diagonal = square_root(matrix), matrix.diagonal()
    # The factor fails where the smallest entries are only rounding, and those had better go.
    missed = np.abs((root * root).sum(axis=0) - diagonal)
    return (largest, root) if np.all(missed <= SEMIDEFINITE * diagonal) else None

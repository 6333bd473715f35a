"""Quadratic forms: that they are convex, and that CVXPY's cone for one is the whole form."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.error import DCPError
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from conicpersp.convex.roots import square_root
from conicpersp.program import Matrix, entry_rows
from conicpersp.proof.tolerances import SEMIDEFINITE

# CVXPY drops the pivots under 2e-10 of the largest. On a diagonal within this factor, that is
# less of any variable's own term than a row may be off by.
EVEN_DIAGONAL = 400
# A matrix of a larger order is factorised as a sparse one, unless this share of it is filled.
SMALL_ORDER, DENSE_SHARE = 2000, 0.05


def require_semidefinite(matrix: Matrix, where: str) -> None:
    """`psd_wrap` and `assume_PSD` make CVXPY skip this check, and every bound rests on it."""
    if not _is_semidefinite(matrix):
        raise DCPError(
            f"{where} is not convex: the matrix of a quad_form has a negative eigenvalue, "
            "though it was declared semidefinite. Clip its eigenvalues at 0 first."
        )


def _is_semidefinite(matrix: Matrix, noise: float = float(np.finfo(float).eps)) -> bool:
    """A variance within `noise` of the largest may have cancelled, and its covariances with it."""
    diagonal, rows = matrix.diagonal(), entry_rows(matrix)
    if diagonal.min(initial=0) < -noise * diagonal.max(initial=0):
        return False
    coupled = np.unique(rows[(rows != matrix.indices) & (matrix.data != 0)])
    if not (n := len(coupled)):
        return True
    block = matrix[coupled][:, coupled]
    size = np.maximum(diagonal[coupled], noise * np.abs(block.data).max())
    if not size.min() > 0:
        return False
    scale = sp.diags_array(size**-0.5)
    return _is_definite(scale @ block @ scale + SEMIDEFINITE * sp.eye_array(n))


def _is_definite(matrix: Matrix) -> bool:
    n = matrix.shape[0]
    if n <= SMALL_ORDER or matrix.nnz > DENSE_SHARE * n * n:
        return bool(lapack.dpotrf(matrix.toarray().T, overwrite_a=True)[1] == 0)
    try:  # with pivots on the diagonal, LU is LDL'
        lu = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool(np.array_equal(lu.perm_r, lu.perm_c) and lu.U.diagonal().min() > 0)


def evened(form: Any, x: Any, given: Any) -> list[Any]:
    """The same form, as another argument and a matrix whose diagonal is even.

    CVXPY takes `psd_wrap` on trust, and drops what is small beside the largest entry, although that
    may be the whole term of a variable in other units.
    """
    matrix = sp.csr_array(given.value)
    if not matrix.nnz or np.iscomplexobj(matrix) or not np.isfinite(matrix.data).all():
        return [x, given]
    diagonal = matrix.diagonal()
    largest = diagonal[np.abs(diagonal).argmax()] or 1.0
    if (convex := form.is_atom_convex()) != form.is_atom_concave():
        require_semidefinite((matrix + matrix.T) * (1 if convex else -1), "The model")
    share = diagonal / largest
    if share[share > 0].min(initial=1) * EVEN_DIAGONAL >= 1:
        return [x, given]
    if not _is_semidefinite(matrix / largest, noise=0.0):  # the small entries are rounding
        return [x, given]
    root = square_root(matrix / largest)
    return [root @ x, cp.Constant(largest * sp.eye_array(root.shape[0], format="csc"))]

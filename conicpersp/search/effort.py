"""What a conic solve will cost, worked out and not timed, so that choices by it repeat."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from conicpersp.program import Program, unit_rows

# The iterations of a solve, and the nanoseconds that each spends on an entry of the factor and on
# a multiplication in making it.
ITERATIONS, ENTRY, PRODUCT = 20, 50.0, 1.0


def interior_point_work(program: Program) -> float:
    """In the units of `Subtree.work`, from the fill of one factorisation of the KKT matrix."""
    program = program.with_epigraphs()
    cones = program.cones
    members = unit_rows(cones.owner, len(cones)).T
    rows = abs(sp.vstack([program.matrix, cones.matrix], format="csr"))
    ties = sp.hstack([sp.csr_array((len(cones), len(program.row_lower))), members])
    pattern = sp.block_array(
        [[abs(program.quadratic), rows.T, None], [rows, None, ties.T], [None, ties, None]]
    )
    dominant = sp.csc_array(pattern + sp.diags_array(pattern.sum(axis=0) + 1))
    factor = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).L
    lengths = np.diff(factor.indptr).astype(float)
    return ITERATIONS * float(ENTRY * lengths.sum() + PRODUCT * lengths @ lengths)

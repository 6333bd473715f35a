"""A program's rows, bounds and cones as CVXPY constraints: one per kind, and per size of cone."""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from conicpersp.convex.cones import is_norm
from conicpersp.program import Cones, Floats, Ints, Matrix, Program


def constraints_of(program: Program, x: Any) -> list[cp.Constraint]:
    """`x` is an expression with an entry for each column. Integrality is the caller's."""
    identity = sp.eye_array(program.size, format="csr")
    return [
        *_ranges(program.matrix, x, program.row_lower, program.row_upper),
        *_ranges(identity, x, program.lower, program.upper),
        *_conic(program.cones, x),
    ]


def _ranges(matrix: Matrix, x: Any, lower: Floats, upper: Floats) -> list[cp.Constraint]:
    constraints, equal = [], lower == upper
    if equal.any():
        constraints.append(matrix[equal] @ x == lower[equal])
    if (rows := np.isfinite(lower) & ~equal).any():
        constraints.append(matrix[rows] @ x >= lower[rows])
    if (rows := np.isfinite(upper) & ~equal).any():
        constraints.append(matrix[rows] @ x <= upper[rows])
    return constraints


def _conic(cones: Cones, x: Any) -> list[cp.Constraint]:
    def rows(starts: Ints, place: Ints | int) -> Any:
        at = np.add.outer(starts, place).ravel()
        return cones.matrix[at] @ x + cones.shift[at]

    rotated, exponential, power = np.split(
        cones.starts, [len(cones.rotated), len(cones) - len(cones.power)]
    )
    constraints, norm = [], is_norm(cones)[: len(rotated)]
    for size, plain in np.unique(np.column_stack([cones.rotated, norm]), axis=0).tolist():
        first = rotated[(cones.rotated == size) & (norm == plain)]
        u, v = rows(first, 0), rows(first, 1)
        w = cp.reshape(rows(first, np.arange(2, size)), (size - 2, len(first)), order="F")
        if not plain:  # u v ≥ ‖w‖² is ‖(u - v, 2w)‖ ≤ u + v
            u, w = u + v, cp.vstack([cp.reshape(u - v, (1, -1), order="F"), 2 * w])
        constraints.append(cp.SOC(u, w, axis=0))
    if len(exponential):
        constraints.append(cp.ExpCone(*(rows(exponential, place) for place in range(3))))
    if len(power):
        constraints.append(cp.PowCone3D(*(rows(power, place) for place in range(3)), cones.power))
    return constraints

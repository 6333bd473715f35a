"""A program's rows, bounds and cones as CVXPY constraints: one per kind, and per size of cone."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from conicpersp.convex.cones import is_norm
from conicpersp.program import Cones, Floats, Ints, Matrix, Program

# A constraint, the rows, columns or cones that it holds, and what kind of limit it is.
Piece = tuple[Any, Ints, str]


class Names(NamedTuple):
    """Of a program's rows, cones and first columns. One that is empty or missing has none."""

    rows: Sequence[str] | None = None
    cones: Sequence[str] | None = None
    columns: Sequence[str] | None = None


def constraints_of(program: Program, x: Any, names: Names | None = None) -> list[cp.Constraint]:
    """`x` is an expression with an entry for each column. Integrality is the caller's.

    With `names`, each constraint gets `entry_names`, one for each of its rows or cones.
    """
    identity = sp.eye_array(program.size, format="csr")
    rows = list(_ranges(program.matrix, x, program.row_lower, program.row_upper))
    bounds = list(_ranges(identity, x, program.lower, program.upper))
    cones = list(_conic(program.cones, x))
    if names is not None:
        for constraint, at, _ in rows:
            constraint.entry_names = _picked(names.rows, at, "row {}")
        for constraint, at, side in bounds:
            columns = _picked(names.columns, at, "x[{}]")
            constraint.entry_names = [name and f"the {side} of {name}" for name in columns]
        for constraint, at, _ in cones:
            constraint.entry_names = _picked(names.cones, at, "cone {}")
    return [constraint for constraint, *_ in rows + bounds + cones]


def _picked(names: Sequence[str] | None, at: Ints, pattern: str) -> list[str]:
    if names is None:
        return [pattern.format(k) for k in at.tolist()]
    return [names[k] if k < len(names) else "" for k in at.tolist()]


def _ranges(matrix: Matrix, x: Any, lower: Floats, upper: Floats) -> Iterator[Piece]:
    equal = lower == upper
    if len(at := np.flatnonzero(equal)):
        yield matrix[at] @ x == lower[at], at, "fixed value"
    if len(at := np.flatnonzero(np.isfinite(lower) & ~equal)):
        yield matrix[at] @ x >= lower[at], at, "lower bound"
    if len(at := np.flatnonzero(np.isfinite(upper) & ~equal)):
        yield matrix[at] @ x <= upper[at], at, "upper bound"


def _conic(cones: Cones, x: Any) -> Iterator[Piece]:
    def rows(starts: Ints, place: Ints | int) -> Any:
        at = np.add.outer(starts, place).ravel()
        return cones.matrix[at] @ x + cones.shift[at]

    rotated, exponential, power = np.split(
        cones.starts, [len(cones.rotated), len(cones) - len(cones.power)]
    )
    norm = is_norm(cones)[: len(rotated)]
    for size, plain in np.unique(np.column_stack([cones.rotated, norm]), axis=0).tolist():
        first = rotated[(cones.rotated == size) & (norm == plain)]
        u, v = rows(first, 0), rows(first, 1)
        w = cp.reshape(rows(first, np.arange(2, size)), (size - 2, len(first)), order="F")
        if not plain:  # u v ≥ ‖w‖² is ‖(u - v, 2w)‖ ≤ u + v
            u, w = u + v, cp.vstack([cp.reshape(u - v, (1, -1), order="F"), 2 * w])
        yield cp.SOC(u, w, axis=0), cones.owner[first], ""
    if len(exponential):
        sides = (rows(exponential, place) for place in range(3))
        yield cp.ExpCone(*sides), cones.owner[exponential], ""
    if len(power):
        sides = (rows(power, place) for place in range(3))
        yield cp.PowCone3D(*sides, cones.power), cones.owner[power], ""

"""A program as rows of linear terms, powers of single columns, and a few dense quadratic forms.

Columns past the program's are new: the names of expressions, and copies of shared indicators.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicpersp.presolve.locks import column_counts
from conicpersp.presolve.table.losses import Fit
from conicpersp.presolve.table.table import OBJECTIVE, NoTable
from conicpersp.program import (
    Floats,
    Ints,
    Mask,
    Matrix,
    Switches,
    entry_rows,
    widened,
)

Fill = Callable[[Floats], None]

DENSE_ENTRIES = 10_000_000  # a sparse matrix is not filled in beyond this,
FILL = 10  # unless that makes it at most this many times larger


@dataclass(frozen=True, eq=False)
class Quadratic:
    """½ x'Rx over some columns of a row, where R is `dense` plus factors'factors."""

    row: int
    columns: Ints
    dense: Floats | None
    factors: Floats

    def value(self, x: Floats) -> float:
        """Of the factors' part."""
        return float(np.sum((self.factors @ x[self.columns]) ** 2) / 2)


@dataclass(frozen=True, eq=False)
class Powers:
    """|x[column] - centre|^exponent."""

    column: Ints
    centre: Floats
    exponent: Floats

    def values(self, x: Floats) -> Floats:
        return np.abs(x[self.column] - self.centre) ** self.exponent


@dataclass(frozen=True, eq=False)
class Terms:
    """Each row is linear @ x + curved @ powers + its quadratic. The first is the objective."""

    linear: Matrix
    curved: Matrix
    powers: Powers
    quadratics: tuple[Quadratic, ...]
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Ints  # the program's integer column that each is or copies, or -1
    switches: Switches  # which hold though no row may say so
    gone: Mask  # the columns that are in no term any more,
    fills: tuple[Fill, ...]  # and what works them out, the last one first
    noise: float  # the program's
    fit: Fit | None = None

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def is_curved(self) -> Mask:
        """The rows that are not linear, and the objective."""
        curved = np.diff(self.curved.indptr) > 0
        curved[[OBJECTIVE, *(quadratic.row for quadratic in self.quadratics)]] = True
        return curved

    @property
    def coupled(self) -> Mask:
        coupled = np.zeros(self.size, bool)
        for quadratic in self.quadratics:
            coupled[quadratic.columns] = True
        return coupled

    @property
    def roots(self) -> Ints:
        """The columns t in a row ‖w‖² - t² ≤ 0, whose t² is concave there."""
        return np.unique(self.powers.column[self.curved.indices[self.curved.data < 0]])

    @property
    def stops(self) -> Mask:
        """The linear entries that stand in the way when their column falls."""
        a, rows = self.linear, entry_rows(self.linear)
        return np.isfinite(np.where(a.data > 0, self.row_lower[rows], self.row_upper[rows]))

    def is_pressed_down(self, allowed: int) -> Mask:
        """The continuous columns that could fall, but for so many rows."""
        return (
            (column_counts(self.linear, self.stops) == allowed) & (self.integer < 0) & ~self.coupled
        )

    def with_columns(self, lower: Floats, upper: Floats, integer: Ints) -> Terms:
        return replace(
            self,
            linear=widened(self.linear, self.size + len(lower)),
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
            integer=np.concatenate([self.integer, integer]),
            gone=np.concatenate([self.gone, np.zeros(len(lower), bool)]),
        )

    def with_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> Terms:
        curved = self.curved
        starts = np.pad(curved.indptr, (0, len(lower)), "edge")
        return replace(
            self,
            linear=sp.vstack([self.linear, widened(matrix, self.size)], format="csr"),
            curved=sp.csr_array(
                (curved.data, curved.indices, starts), (len(starts) - 1, curved.shape[1])
            ),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
        )


def filled(matrix: Matrix) -> Floats:
    if matrix.shape[0] * matrix.shape[1] > max(DENSE_ENTRIES, FILL * matrix.nnz):
        raise NoTable("the quadratic is large and sparse, and would have to be filled in")
    return matrix.toarray()

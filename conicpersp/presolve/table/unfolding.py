"""The way back from a table's pieces to the program's columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from conicpersp.presolve.table.losses import Outliers
from conicpersp.presolve.table.table import (
    Table,
    sums,
)
from conicpersp.presolve.table.terms import Terms
from conicpersp.program import Floats, Ints, Program
from conicpersp.proof.cones import tail_norms


@dataclass(frozen=True, eq=False)
class Unfolding:
    """Makes points of the program from those of its table, or of any selection from that."""

    program: Program
    terms: Terms
    natural_size: int
    at_home: Floats  # the columns while every block is
    outliers: Outliers | None

    def point(self, table: Table, piece: Ints, weight: Floats, s: Floats) -> Floats:
        """Some blocks are these mixtures of their pieces, and the others are at home."""
        x = self.at_home.copy()
        _put(x, table, piece, weight, s)
        if self.outliers and table.losses:
            means = sums(table.pieces.block[piece], weight * s, len(table))
            piece, s = self.outliers.shares(table.losses, means)
            _put(x, self.outliers.table, piece, np.ones(len(s)), s)
        for fill in reversed(self.terms.fills):
            fill(x)
        x = np.pad(x[: self.natural_size], (0, self.program.size - self.natural_size))
        if self.natural_size < len(x):
            _fill_split_squares(self.program, x, self.natural_size)
        return x


def _put(x: Floats, table: Table, piece: Ints, weight: Floats, s: Floats) -> None:
    columns = table.blocks.columns[table.pieces.block[piece]]
    values = weight[:, None] * (table.pieces.slope[piece] * s[:, None] + table.pieces.offset[piece])
    used = columns >= 0
    x[columns[used]] = 0.0
    x += sums(columns[used], values[used], len(x))


def _fill_split_squares(program: Program, x: Floats, first: int) -> None:
    """Each column from `first` on is the u of one cone u v ≥ w², and as small as that allows."""
    cones, g = program.cones, program.cones.matrix
    rows, u = g @ x + cones.shift, cones.starts
    own = (
        (np.diff(g.indptr)[u] >= 1) & (g.indices[g.indptr[u + 1] - 1] >= first) & (cones.sizes == 3)
    )
    at = g.indptr[u + 1] - 1
    own &= g.data[at] > 0
    top, v = tail_norms(cones, rows)[own] ** 2, rows[u[own] + 1]
    needed = np.divide(top, v, out=np.zeros(len(v)), where=v > 0)
    x[g.indices[at[own]]] = (needed - rows[u[own]]) / g.data[at[own]]

"""The one representation that every model is brought to: frozen arrays, and their meaning."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from conicpersp.curves import Curves

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = sp.csr_array

# From this mean length on, it is faster to go through a matrix by rows than by entries.
LONG_ROW = 5


def _no_ints() -> Ints:
    return np.zeros(0, np.intp)


def _no_floats() -> Floats:
    return np.zeros(0)


def entry_rows(matrix: Matrix) -> Ints:
    """The row of each stored entry, to go with `matrix.indices` and `matrix.data`."""
    starts = matrix.indptr
    return np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])


def row_sums(matrix: Matrix, values: Floats | Mask) -> Floats:
    """The sum over each row of `values`, which has one number per stored entry."""
    if len(values) >= LONG_ROW * matrix.shape[0]:
        return _row_by_row(np.add, matrix, values)
    return np.bincount(entry_rows(matrix), values, matrix.shape[0]).astype(float, copy=False)


def row_maxima(matrix: Matrix, values: Floats) -> Floats:
    """The largest in each row of `values`, one per stored entry and none negative, or else 0."""
    if len(values) >= LONG_ROW * matrix.shape[0]:
        return np.maximum(_row_by_row(np.maximum, matrix, values), 0)
    out = np.zeros(matrix.shape[0])
    np.maximum.at(out, entry_rows(matrix), values)
    return out


def _row_by_row(operation: np.ufunc, matrix: Matrix, values: Floats | Mask) -> Floats:
    starts, out = matrix.indptr, np.zeros(matrix.shape[0])
    filled = np.flatnonzero(starts[1:] > starts[:-1])
    out[filled] = operation.reduceat(values, starts[filled], dtype=float)
    return out


def rescaled_entries(matrix: Matrix, columns: Floats, rows: Floats | None = None) -> Matrix:
    """Each entry times the factor of its column, and of its row."""
    data = matrix.data * columns.take(matrix.indices)
    data = data if rows is None else data * rows.repeat(np.diff(matrix.indptr))
    return sp.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def unit_rows(columns: Ints, width: int, values: Floats | float = 1.0) -> Matrix:
    """A matrix whose row k has one entry, in columns[k]."""
    data = np.ones(len(columns)) * values
    return sp.csr_array((data, columns, np.arange(len(columns) + 1)), (len(columns), width))


def widened(matrix: Matrix, columns: int) -> Matrix:
    """The same matrix with empty columns on its right, `columns` in all."""
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns))


def spans(starts: Ints, sizes: Ints) -> Ints:
    """The ranges [start, start + size), one after another."""
    return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())


@dataclass(frozen=True, eq=False)
class Cones:
    """`matrix @ x + shift` lies in a product of cones, which take its rows in this order.

    rotated      (u, v, w...)  u v ≥ ‖w‖², u ≥ 0, v ≥ 0.  A norm ‖w‖ ≤ t has u = v = t.
    exponential  (r, s, t)     s exp(r / s) ≤ t, s ≥ 0.
    power        (u, v, w)     u^α v^(1 - α) ≥ |w|, u ≥ 0, v ≥ 0.
    """

    matrix: Matrix
    shift: Floats
    rotated: Ints = field(default_factory=_no_ints)  # the number of rows of each, 3 or more
    exponential: int = 0  # how many
    power: Floats = field(default_factory=_no_floats)  # the α of each

    def __post_init__(self) -> None:
        self.matrix.sum_duplicates()  # as in Program

    @staticmethod
    def none(columns: int) -> Cones:
        return Cones(sp.csr_array((0, columns)), np.zeros(0))

    def __len__(self) -> int:
        return len(self.rotated) + self.exponential + len(self.power)

    @cached_property
    def sizes(self) -> Ints:
        return np.concatenate([self.rotated, np.full(len(self) - len(self.rotated), 3)])

    @cached_property
    def starts(self) -> Ints:
        """The first row of each cone."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def owner(self) -> Ints:
        """The cone of each row."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def position(self) -> Ints:
        """The place of each row within its cone."""
        return np.arange(len(self.shift)) - self.starts[self.owner]

    def select(self, keep: Mask) -> Cones:
        rows, first_power = keep[self.owner], len(self) - len(self.power)
        return Cones(
            self.matrix[rows],
            self.shift[rows],
            self.rotated[keep[: len(self.rotated)]],
            int(keep[len(self.rotated) : first_power].sum()),
            self.power[keep[first_power:]],
        )

    def with_rotated(self, matrix: Matrix, shift: Floats, sizes: Ints) -> Cones:
        """More rotated cones, placed before all the others."""
        return replace(
            self,
            matrix=sp.vstack([matrix, self.matrix], format="csr"),
            shift=np.concatenate([shift, self.shift]),
            rotated=np.concatenate([sizes, self.rotated]),
        )


@dataclass(frozen=True, eq=False)
class Switches:
    """Pairs of columns: x[variable] is 0 whenever the binary x[indicator] is 0.

    An indicator may switch many variables, and a variable may have several indicators.
    """

    variable: Ints = field(default_factory=_no_ints)
    indicator: Ints = field(default_factory=_no_ints)

    def __len__(self) -> int:
        return len(self.variable)


@dataclass(frozen=True, eq=False)
class Squares(Switches):
    """Objective terms in perspective: the sum of weight * x[variable]² / x[indicator].

    Weights are positive and no variable stands twice. Each term forces its variable to 0 when
    its indicator is 0, even where no row says so.
    """

    weight: Floats = field(default_factory=_no_floats)

    def values(self, x: Floats) -> Floats:
        top, z = self.weight * x[self.variable] ** 2, x[self.indicator]
        return np.divide(top, z, out=np.where(top > 0, np.inf, 0.0), where=z > 0)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½ x'(quadratic)x + cost'x + constant + squares, subject to

        row_lower ≤ matrix @ x ≤ row_upper,  cones,  lower ≤ x ≤ upper,  x[integer] whole.

    `quadratic` is stored whole and symmetric. Only presolve makes `squares` and `switches`;
    the switches are facts that follow from the rest, and include the pairs of the squares.
    `curves` are further constraints, which are not convex. A convex solve leaves them out.
    """

    quadratic: Matrix
    cost: Floats
    constant: float
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    cones: Cones
    lower: Floats
    upper: Floats
    integer: Mask
    squares: Squares = field(default_factory=Squares)
    switches: Switches = field(default_factory=Switches)
    curves: Curves | None = None
    # How far presolve's rounding may have moved a side or a bound. No smaller contradiction counts.
    noise: float = 0.0
    # The same program before its cones were put in perspective. It lacks only the last columns,
    # each the epigraph of one square. `replace` forgets it, so it cannot go stale.
    natural: Program | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        # SciPy sorts a matrix in place whenever it sees fit. Done now, that cannot later move the
        # entries under code that holds their positions, or under a matrix that shares the indices.
        self.quadratic.sum_duplicates()
        self.matrix.sum_duplicates()

    @property
    def size(self) -> int:
        return len(self.cost)

    @cached_property
    def binary(self) -> Mask:
        return self.integer & (self.lower == 0) & (self.upper == 1)

    @cached_property
    def absolute_quadratic(self) -> Matrix:
        return abs(self.quadratic)

    def strengthening(self, natural: Program) -> Program:
        """The same program, noted as the strong form of `natural`."""
        noted = replace(self)
        object.__setattr__(noted, "natural", natural)
        return noted

    def objective(self, x: Floats) -> float:
        smooth = (0.5 * (self.quadratic @ x) + self.cost) @ x
        return float(smooth + self.squares.values(x).sum() + self.constant)

    def without_objective(self) -> Program:
        n = self.size
        return replace(self, quadratic=sp.csr_array((n, n)), cost=np.zeros(n), constant=0.0)

    def holding(self, where: Mask, x: Floats) -> tuple[Floats, Floats]:
        """The bounds, with these columns fixed at their values in x."""
        return np.where(where, x, self.lower), np.where(where, x, self.upper)

    def with_columns(self, cost: Floats, lower: Floats, upper: Floats) -> Program:
        """More continuous variables, placed last and in no row yet."""
        n, old = self.size + len(cost), self.quadratic
        starts = np.concatenate([old.indptr, np.full(len(cost), old.nnz, old.indptr.dtype)])
        return replace(
            self,
            quadratic=sp.csr_array((old.data, old.indices, starts), (n, n)),
            cost=np.concatenate([self.cost, cost]),
            matrix=widened(self.matrix, n),
            cones=replace(self.cones, matrix=widened(self.cones.matrix, n)),
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
            integer=np.concatenate([self.integer, np.zeros(len(cost), bool)]),
        )

    def with_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> Program:
        """More linear rows, placed last."""
        return replace(
            self,
            matrix=sp.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
        )

    def keeping_rows(self, keep: Mask) -> Program:
        return replace(
            self,
            matrix=self.matrix[keep],
            row_lower=self.row_lower[keep],
            row_upper=self.row_upper[keep],
        )

    def with_epigraphs(self) -> Program:
        """The squares as cones x² ≤ y z, with the cost weight * y on new last columns y.

        The first cones are the squares', in order. One more follows for each further indicator.
        """
        squares, switches, k = self.squares, self.switches, len(self.squares)
        if not k:
            return self
        wide = self.with_columns(squares.weight, np.zeros(k), np.full(k, np.inf))
        square = np.full(self.size, -1)
        square[squares.variable] = np.arange(k)
        of = square[switches.variable]
        further = (of >= 0) & (squares.indicator[of] != switches.indicator)
        of = np.concatenate([np.arange(k), of[further]])
        z = np.concatenate([squares.indicator, switches.indicator[further]])
        columns = np.column_stack([self.size + of, z, squares.variable[of]]).ravel()
        cones = wide.cones.with_rotated(
            unit_rows(columns, wide.size), np.zeros(len(columns)), np.full(len(of), 3)
        )
        return replace(wide, cones=cones, squares=Squares())

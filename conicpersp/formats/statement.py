"""What an LP, MPS or .nl file says, before anything in it is turned into cones."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from conicpersp.formats.source import FileError, quoted
from conicpersp.program import Floats, Mask, Matrix

OBJECTIVE = -1  # in place of a row

# An expression as the file wrote it. A float is a constant, and an int is a variable or, past the
# last of those, an entry of `Statement.defined`. The others are tuples:
#   ("+", a, b, ...)  ("*", a, b, ...)  ("max", a, b, ...)
#   ("/", a, b)  ("^", a, b)  ("abs", a)  ("exp", a)  ("log", a)
Node: TypeAlias = Any


class Indicator(NamedTuple):
    """The row need hold only while the binary column has the value."""

    row: int
    column: int
    value: int
    line: int


class OrderedSet(NamedTuple):
    """At most `width` of the columns are not 0, and those are neighbours."""

    width: int
    columns: list[int]


def ordered_set(width: int, members: list[tuple[float, int]], line: int | None) -> OrderedSet:
    """From each member's weight and column."""
    columns = [j for _, j in sorted(members)]
    if len(set(columns)) < len(columns):
        raise FileError(line, "A variable stands twice in this ordered set.")
    if width > 1 and len(dict(members)) < len(members):
        raise FileError(line, "An SOS2 set has equal weights, and so no order.")
    return OrderedSet(width, columns)


class ConeOfColumns(NamedTuple):
    kind: str  # as MOSEK names it
    columns: list[int]
    alpha: float


@dataclass(eq=False)
class Statement:
    """A row, or the objective, is its linear part plus its entry of `expressions`."""

    maximise: bool
    cost: Floats
    constant: float
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    names: list[str] | None = None
    row_names: list[str] | None = None  # empty where a row has none
    expressions: dict[int, Node] = field(default_factory=dict)  # by row
    lines: dict[int, int | None] = field(default_factory=dict)  # where each of those starts
    defined: dict[int, Node] = field(default_factory=dict)  # each uses only those before it
    indicators: list[Indicator] = field(default_factory=list)
    sets: list[OrderedSet] = field(default_factory=list)
    semicontinuous: list[int] = field(default_factory=list)  # columns that may also be 0
    cones: list[ConeOfColumns] = field(default_factory=list)

    def name(self, column: int) -> str:
        if column >= len(self.cost):  # it stands for a part of an expression
            return "(...)"
        return self.names[column] if self.names else f"x[{column}]"

    def title(self, row: int) -> str:
        return row_title(row, self.row_names)


def row_title(row: int, names: list[str] | None) -> str:
    """How a message about the row begins."""
    if row == OBJECTIVE:
        return "The objective"
    return f"The row {quoted(names[row])}" if names and names[row] else f"Row {row + 1}"


class Entries:
    """A linear part, gathered entry by entry. Repeats add up."""

    def __init__(self) -> None:
        self.rows: list[int] = []
        self.columns: list[int] = []
        self.values: list[float] = []

    def add(self, row: int, column: int, value: float) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)

    def arrays(self, rows: int, columns: int) -> tuple[Floats, Matrix]:
        """The objective's entries, and the rows'."""
        places = np.array(self.rows, np.intp) - OBJECTIVE, np.array(self.columns, np.intp)
        both = sp.csr_array((np.array(self.values, float), places), (rows + 1, columns))
        both.eliminate_zeros()
        return both[:1].toarray().ravel(), both[1:]

"""The meaning of the sections of an MPS file that come after the matrix."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from conicpersp.formats.factor import ROUNDING
from conicpersp.formats.source import FileError, number, quoted
from conicpersp.formats.statement import ConeOfColumns, Node
from conicpersp.program import Floats, Mask

VALUED_BOUNDS = ("LO", "UP", "FX", "LI", "UI", "SC", "SI")
PLAIN_BOUNDS = ("FR", "MI", "PL", "BV")

# For each quadratic section: whether it lists both triangles, and the factor before x'Qx.
QUADRATIC_SECTIONS = {
    "QUADOBJ": (False, 0.5),
    "QSECTION": (False, 0.5),
    "QMATRIX": (True, 0.5),
    "QCMATRIX": (True, 1.0),
}
_CONE_SIZES = {"ZERO": 0, "QUAD": 1, "RQUAD": 2, "PEXP": 3, "DEXP": 3, "PPOW": 2, "DPOW": 2}


@dataclass
class Bounds:
    """What the file has said about its columns so far."""

    lower: dict[int, float] = field(default_factory=dict)
    upper: dict[int, float] = field(default_factory=dict)
    integer: set[int] = field(default_factory=set)
    semi: dict[int, int] = field(default_factory=dict)  # the line of each semi-continuous column

    def add(self, kind: str, j: int, value: float, line: int) -> None:
        if kind in ("LO", "LI", "FX", "FR", "MI"):
            self.lower[j] = -math.inf if kind in ("FR", "MI") else value
        if kind in ("UP", "UI", "FX", "SC", "SI", "FR", "PL"):
            self.upper[j] = math.inf if kind in ("FR", "PL") else value
        if kind == "BV":
            self.lower[j] = max(self.lower.get(j, 0.0), 0.0)
            self.upper[j] = min(self.upper.get(j, 1.0), 1.0)
        if self.lower.get(j) == math.inf or self.upper.get(j) == -math.inf:
            raise FileError(line, "No value can reach this infinite bound. Is its sign wrong?")
        if kind in ("LI", "UI", "BV", "SI"):
            self.integer.add(j)
        if kind in ("SC", "SI"):
            self.semi[j] = line

    def arrays(self, columns: int) -> tuple[Floats, Floats, Mask]:
        lower, upper = np.zeros(columns), np.full(columns, np.inf)
        integer = np.zeros(columns, bool)
        integer[list(self.integer)] = True
        upper[list(self.integer - self.lower.keys())] = 1.0  # an integer with no bounds is binary
        upper[list(self.upper)] = list(self.upper.values())
        lower[upper < 0] = -np.inf
        lower[list(self.lower)] = list(self.lower.values())
        for j, line in self.semi.items():
            if upper[j] == 0 < lower[j]:
                cause = "Some programs take this 0 for no upper bound, and others do not."
                raise FileError(line, f"{cause} Write 1e30 for none.")
        return lower, upper, integer


@dataclass
class QuadraticSection:
    keyword: str
    line: int
    entries: dict[tuple[int, int], tuple[float, int]] = field(default_factory=dict)  # value, line

    def add(self, i: int, j: int, value: float, line: int) -> None:
        whole, _ = QUADRATIC_SECTIONS[self.keyword]
        if not whole and (earlier := self.entries.get((i, j)) or self.entries.get((j, i))):
            cause = f"Line {earlier[1]} has already set this entry."
            raise FileError(line, f"{cause} {self.keyword} lists one triangle of the matrix.")
        # In a whole matrix repeats add up: SCIP writes x * x as two halves.
        self.entries[i, j] = self.entries.get((i, j), (0.0,))[0] + value, line

    def expression(self) -> Node:
        whole, scale = QUADRATIC_SECTIONS[self.keyword]
        terms = []
        for (i, j), (value, line) in self.entries.items():
            mirror = self.entries.get((j, i), (0.0,))[0]
            if whole and not math.isclose(value, mirror, rel_tol=ROUNDING):
                cause = f"{self.keyword} lists a whole symmetric matrix, but this entry's mirror"
                raise FileError(line, f"{cause} is {mirror:g}.")
            terms.append(("*", (1 if whole or i == j else 2) * scale * value, i, j))
        return ("+", 0.0, *terms)


def row_limits(kind: str, side: float, width: float | None) -> tuple[float, float]:
    """From a row's type, its entry in RHS and any in RANGES."""
    if width is None or math.isinf(side):
        return -math.inf if kind == "L" else side, math.inf if kind == "G" else side
    upwards = kind == "G" or (kind == "E" and width > 0)
    return (side, side + abs(width)) if upwards else (side - abs(width), side)


def opened_cone(fields: list[str], line: int) -> ConeOfColumns:
    """From `CSECTION name [parameter] type`, with no columns yet."""
    if len(fields) not in (3, 4) or (kind := fields[-1].upper()) not in _CONE_SIZES:
        known, found = ", ".join(_CONE_SIZES), quoted(" ".join(fields))
        raise FileError(line, f"Expected a cone's name, parameter and type ({known}), not {found}.")
    alpha = number(fields[2], line) if len(fields) == 4 else 0.0
    if kind.endswith("POW") and not 0 < 1 - alpha < 1:
        raise FileError(line, "The parameter of a power cone must be between 0 and 1.")
    return ConeOfColumns(kind, [], alpha)


def require_size(cone: ConeOfColumns, line: int) -> None:
    least, size = _CONE_SIZES[cone.kind], len(cone.columns)
    if size < least or (cone.kind.endswith("EXP") and size > least):
        raise FileError(line, f"A {cone.kind} cone cannot have {size} columns.")

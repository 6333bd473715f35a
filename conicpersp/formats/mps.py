"""The MPS format, free or fixed.

HiGHS has a reader, but it passes over a NaN, an unknown name or a repeated entry, names no line,
and refuses quadratic rows, indicators, ordered sets and cones.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable

import numpy as np

from conicpersp.formats.mps_sections import (
    PLAIN_BOUNDS,
    QUADRATIC_SECTIONS,
    VALUED_BOUNDS,
    Bounds,
    QuadraticSection,
    opened_cone,
    require_size,
    row_limits,
)
from conicpersp.formats.source import UNSIGNED, FileError, line_at, number, quoted
from conicpersp.formats.statement import (
    OBJECTIVE,
    ConeOfColumns,
    Entries,
    Indicator,
    Statement,
    ordered_set,
)

_FREE = -2  # in place of a row: an N row that is not the objective

_REFUSED = {
    "SETS": "Ordered sets as Xpress writes them",
    "GENCONS": "General constraints",
    "PWLOBJ": "Piecewise-linear objectives",
    "USERCUTS": "User cuts",
}
_WITH_ARGUMENT = ("OBJSENSE", "OBJNAME", "QSECTION", "QCMATRIX")
_BARE = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "SOS", "INDICATORS", "ENDATA")
_NUMBER = re.compile(rf"[+-]?{UNSIGNED}")
_FIXED = re.compile(r" (.{2}) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")


def read_mps(text: str) -> Statement:
    try:
        return _Reader(str.split).read(text)
    except FileError as free_error:
        try:  # only the fixed format can have a space within a name
            return _Reader(_fixed_fields).read(text)
        except FileError as fixed_error:
            raise max(free_error, fixed_error, key=lambda error: error.line or 0) from None


def _fixed_fields(line: str) -> list[str]:
    if not (found := _FIXED.fullmatch(line.ljust(61))):
        return line.split()
    return [field.strip() for field in found.groups() if field.strip()]


class _Reader:
    """One pass over the lines. Each section has a method that takes the fields of one line."""

    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self.split, self.line, self.section = split, 0, ""
        self.maximise, self.objective_name = False, ""
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []  # of the rows that constrain
        self.columns: dict[str, int] = {}
        self.entries, self.ended = Entries(), False
        self.sides: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}  # by the row's name
        self.rows_of_column: set[str] = set()
        self.set_names: dict[str, str] = {}
        self.in_marker, self.bounds = False, Bounds()
        self.quadratics: dict[int, QuadraticSection] = {}  # by row
        self.quadratic_row = _FREE
        self.indicators: dict[int, Indicator] = {}  # by row
        self.sets: list[tuple[int, list[tuple[float, int]], int]] = []
        self.set_words: list[str] = []  # after the type of the last set, its name among them
        self.cones: list[tuple[ConeOfColumns, int]] = []

    def fail(self, cause: str) -> FileError:
        return FileError(self.line, cause)

    def read(self, text: str) -> Statement:
        takers = {"OBJSENSE": self.sense, "OBJNAME": self.name_objective, "ROWS": self.row}
        takers |= {"LAZYCONS": self.row, "COLUMNS": self.column, "BOUNDS": self.bound}
        takers |= {"RHS": self.side, "RANGES": self.side, "INDICATORS": self.indicator}
        takers |= {"SOS": self.set_member, "CSECTION": self.cone_member}
        takers |= dict.fromkeys(QUADRATIC_SECTIONS, self.product)
        takers["IMPORTANCES"] = self.priority
        for self.line, content in enumerate(text.split("\n"), 1):
            if not (fields := self.split(content)):
                pass
            elif fields[0][0] == "*" and self.is_remark(fields, content):
                if content.strip().upper() == "*SENSE:MAXIMIZE":  # how PuLP marks a maximum
                    self.maximise = True
            elif self.is_header(fields, content):
                self.open(fields, known=fields[0].upper() in (*takers, "NAME", "ENDATA"))
            elif self.section in takers:
                takers[self.section](fields)
            else:
                raise self.fail(f"Expected the name of a section, not {quoted(content.strip())}.")
        if not (self.ended and self.section in ("ENDATA", "IMPORTANCES")):
            raise FileError(line_at(text, len(text)), "The file is truncated: it has no ENDATA.")
        return self.statement()

    def is_remark(self, fields: list[str], content: str) -> bool:
        """A star in the first column makes one. An indented star does, unless it begins data."""
        if content[0] == "*" or not self.rows:
            return True
        if fields[0] in self.columns or fields[0] in self.rows:
            return False
        if not _NUMBER.fullmatch(fields[-1]):
            return True
        if fields[0] == "*" and len(fields) in (3, 5) and fields[1] in self.rows:
            raise self.fail("This `*` may be a name or a remark. Put a remark's in column 1.")
        return fields[0] == "*" or len(fields) > 5

    def is_header(self, fields: list[str], content: str) -> bool:
        word = fields[0].upper()
        if self.section == "SOS" and (word in ("S1", "S2") or ":" in word):
            return False
        if self.section == "CSECTION" and len(fields) == 1 and fields[0] in self.columns:
            return word in _BARE and not content[0].isspace()
        if len(fields) == 1:
            awaited = self.section == "OBJNAME" and not self.objective_name
            return not awaited and not (self.section == "OBJSENSE" and word[:3] in ("MIN", "MAX"))
        if word == "NAME":
            return not self.rows or self.section == "ENDATA"
        if word in _REFUSED or word == "CSECTION":
            return not content[0].isspace() or fields[1] not in self.rows
        return len(fields) == 2 and word in _WITH_ARGUMENT

    def open(self, fields: list[str], known: bool) -> None:
        word = fields[0].upper()
        if word in _REFUSED:
            raise self.fail(f"{_REFUSED[word]} ({word}) are not supported.")
        if not known:
            raise self.fail(f"{quoted(fields[0])} is not a section, or its line is truncated.")
        # Old files of CPLEX have their quadratic part after a first ENDATA.
        if self.ended and word not in (*QUADRATIC_SECTIONS, "NAME", "IMPORTANCES", "ENDATA"):
            raise self.fail(f"{word} comes after ENDATA, where the model has ended.")
        self.section, self.ended = word, self.ended or word == "ENDATA"
        if word in QUADRATIC_SECTIONS:
            if word in _WITH_ARGUMENT and len(fields) == 1:
                raise self.fail(f"{word} must be followed by the name of a row.")
            name = fields[1] if word in _WITH_ARGUMENT else ""
            self.quadratic_row = row = self.row_index(name) if name else OBJECTIVE
            if row in self.quadratics and row != _FREE:
                raise self.fail(f"Line {self.quadratics[row].line} has already given this matrix.")
            self.quadratics[row] = QuadraticSection(word, self.line)
        elif word == "CSECTION":
            self.cones.append((opened_cone(fields, self.line), self.line))
        elif word in _WITH_ARGUMENT and len(fields) == 2:
            (self.sense if word == "OBJSENSE" else self.name_objective)(fields[1:])

    def expect(self, fields: list[str], counts: tuple[int, ...], layout: str) -> None:
        if len(fields) not in counts:
            found = quoted(" ".join(fields))
            raise self.fail(f"Expected '{layout}' in {self.section}, not {found}.")

    def row_index(self, name: str) -> int:
        if name not in self.rows:
            raise self.fail(f"The row {quoted(name)} is not declared in ROWS.")
        return self.rows[name]

    def column_index(self, name: str) -> int:
        if name not in self.columns:
            raise self.fail(f"The column {quoted(name)} is not declared in COLUMNS.")
        return self.columns[name]

    def one_set(self, name: str) -> None:
        if self.set_names.setdefault(self.section, name) != name:
            raise self.fail(f"{quoted(name)} is a second set of {self.section}. Keep only one.")

    def sense(self, fields: list[str]) -> None:
        word = " ".join(fields)
        if not re.fullmatch(r"M(IN|AX)(IMI[SZ]E)?", word.upper()):
            raise self.fail(f"OBJSENSE must be MIN or MAX, not {quoted(word)}.")
        self.maximise = word.upper().startswith("MAX")

    def name_objective(self, fields: list[str]) -> None:
        self.expect(fields, (1,), "row")
        if self.rows:
            raise self.fail("OBJNAME must come before ROWS.")
        self.objective_name = fields[0]

    def row(self, fields: list[str]) -> None:
        self.expect(fields, (2,), "type row")
        kind, name = fields[0].upper(), fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise self.fail(f"The type of a row is N, L, G or E, not {quoted(fields[0])}.")
        if name in self.rows:
            raise self.fail(f"The row {quoted(name)} is declared twice.")
        if kind == "N":
            self.objective_name = self.objective_name or name
            self.rows[name] = OBJECTIVE if name == self.objective_name else _FREE
        else:
            self.rows[name] = len(self.kinds)
            self.kinds.append(kind)

    def column(self, fields: list[str]) -> None:
        self.expect(fields, (3, 5), "column row value [row value]")
        name = fields[0]
        if fields[1] not in self.rows and fields[1].upper().strip("'\"") == "MARKER":
            if (marker := fields[-1].upper().strip("'\"")) not in ("INTORG", "INTEND"):
                raise self.fail(f"The marker {quoted(marker)} is not supported.")
            self.in_marker = marker == "INTORG"
            return
        if name not in self.columns:
            self.rows_of_column.clear()
            self.columns[name] = len(self.columns)
        if (j := self.columns[name]) != len(self.columns) - 1:
            raise self.fail(f"The lines of the column {quoted(name)} must follow one another.")
        if self.in_marker:
            self.bounds.integer.add(j)
        for row, word in zip(fields[1::2], fields[2::2], strict=True):
            i, value = self.row_index(row), number(word, self.line)
            if row in self.rows_of_column:
                raise self.fail(f"The column {quoted(name)} has a second entry in {quoted(row)}.")
            self.rows_of_column.add(row)
            if i != _FREE:
                self.entries.add(i, j, value)

    def side(self, fields: list[str]) -> None:
        self.expect(fields, (2, 3, 4, 5), "[set] row value [row value]")
        if len(fields) % 2:
            self.one_set(fields.pop(0))
        for row, word in zip(fields[::2], fields[1::2], strict=True):
            i = self.row_index(row)
            value = number(word, self.line, bound=i != OBJECTIVE)
            if row in self.sides[self.section]:
                raise self.fail(f"The row {quoted(row)} has a second entry in {self.section}.")
            self.sides[self.section][row] = value
            endless = self.section == "RHS" and i >= 0 and math.isinf(value)
            if endless and self.kinds[i] != ("L" if value > 0 else "G"):
                raise self.fail(f"The row {quoted(row)} cannot reach an infinite limit.")

    def bound(self, fields: list[str]) -> None:
        kind, rest, word = fields[0].upper(), fields[1:], "0"
        if (
            kind in ("SC", "SI")
            and fields[-1] in self.columns
            and not _NUMBER.fullmatch(fields[-1])
        ):
            self.expect(fields, (2, 3), "type [set] column [value]")
            word = "inf"
        elif kind in VALUED_BOUNDS:
            self.expect(fields, (3, 4), "type [set] column value")
            word = rest.pop()
        elif kind in PLAIN_BOUNDS:  # some writers add a value, which means nothing
            self.expect(fields, (2, 3, 4), "type [set] column")
            if len(rest) == 3 or (rest[-1] not in self.columns and rest[0] in self.columns):
                word = rest.pop()
        else:
            raise self.fail(f"{quoted(fields[0])} is not a type of bound.")
        j, value = self.column_index(rest[-1]), number(word, self.line, bound=True)
        if len(rest) == 2:
            self.one_set(rest[0])
        self.bounds.add(kind, j, value, self.line)

    def product(self, fields: list[str]) -> None:
        self.expect(fields, (3, 5), "column column value")
        i, section = self.column_index(fields[0]), self.quadratics[self.quadratic_row]
        for name, word in zip(fields[1::2], fields[2::2], strict=True):
            section.add(i, self.column_index(name), number(word, self.line), self.line)

    def indicator(self, fields: list[str]) -> None:
        self.expect(fields, (4,) if fields[0].upper() == "IF" else (), "IF row column value")
        row, j = self.row_index(fields[1]), self.column_index(fields[2])
        if row < 0 or row in self.indicators:
            raise self.fail(
                f"The row {quoted(fields[1])} is an N row, or has an indicator already."
            )
        if (value := number(fields[3], self.line)) not in (0, 1):
            raise self.fail("An indicator's value must be 0 or 1.")
        self.indicators[row] = Indicator(row, j, int(value), self.line)

    def set_member(self, fields: list[str]) -> None:
        """The head of a set, `S1 name`, or one of its members."""
        if fields[-1] not in self.columns and ":" in fields[-1]:
            fields[-1:] = fields[-1].rsplit(":", 1)
        member = len(fields) == 2 and fields[0] in self.columns and _NUMBER.fullmatch(fields[1])
        named = len(fields) == 3 and fields[1] in self.columns and fields[0] in self.set_words
        if fields[0].upper() in ("S1", "S2") and not member and not named:
            self.sets.append((int(fields[0][1]), [], self.line))
            self.set_words = fields[1:]
            return
        self.expect(fields, (2, 3) if self.sets else (), "[set] column weight")
        if len(fields) == 3 and fields[0] not in self.set_words:
            raise self.fail(f"The set {quoted(fields[0])} is not the one that was opened last.")
        self.sets[-1][1].append((number(fields[-1], self.line), self.column_index(fields[-2])))

    def cone_member(self, fields: list[str]) -> None:
        self.expect(fields, (1,), "column")
        self.cones[-1][0].columns.append(self.column_index(fields[0]))

    def priority(self, fields: list[str]) -> None:
        """A hint for branching, which changes no answer."""
        self.expect(fields, (2,), "column priority")

    def statement(self) -> Statement:
        if not self.columns:
            raise self.fail("The model has no variables.")
        if self.objective_name and self.rows.get(self.objective_name) != OBJECTIVE:
            raise self.fail(f"The OBJNAME {quoted(self.objective_name)} is not an N row.")
        for cone, line in self.cones:
            require_size(cone, line)
        (sides, widths), n = self.sides.values(), len(self.columns)
        names = [name for name, row in self.rows.items() if row >= 0]
        limits = [
            row_limits(kind, sides.get(name, 0.0), widths.get(name))
            for name, kind in zip(names, self.kinds, strict=True)
        ]
        row_lower, row_upper = np.array(limits).reshape(-1, 2).T
        cost, matrix = self.entries.arrays(len(names), n)
        constant = 0.0 - sides.get(self.objective_name, 0.0)
        self.quadratics.pop(_FREE, None)
        return Statement(
            *(self.maximise, cost, constant, matrix, row_lower, row_upper),
            *(*self.bounds.arrays(n), list(self.columns), names),
            expressions={row: section.expression() for row, section in self.quadratics.items()},
            lines={row: section.line for row, section in self.quadratics.items()},
            indicators=list(self.indicators.values()),
            sets=[ordered_set(*each) for each in self.sets],
            semicontinuous=sorted(self.bounds.semi),
            cones=[cone for cone, _ in self.cones],
        )

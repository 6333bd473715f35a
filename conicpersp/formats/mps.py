"""The MPS format, free or fixed.

HiGHS passes over a NaN, an unknown name or a repeated entry, and names no line. So each line is
checked here, and HiGHS gets a clean copy of the linear sections. It refuses quadratic rows and
ignores a second bound on a column, so the quadratic sections and BOUNDS are read here.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace

from conicpersp.formats.draft import Model
from conicpersp.formats.highs import DROPPED, read_linear, with_entries
from conicpersp.formats.mps_sections import (
    PLAIN_BOUNDS,
    QUADRATIC_SECTIONS,
    VALUED_BOUNDS,
    Bounds,
    QuadraticSection,
)
from conicpersp.formats.quadratics import OBJECTIVE, with_quadratics
from conicpersp.formats.semicontinuous import with_semicontinuous
from conicpersp.formats.source import INFINITE, FileError, line_at, number, quoted

_FREE = -2  # in place of a row: an N row that is not the objective

_REFUSED = {
    "SOS": "Special ordered sets",
    "SETS": "Special ordered sets",
    "INDICATORS": "Indicator constraints",
    "CSECTION": "Cone sections",
    "GENCONS": "General constraints",
    "PWLOBJ": "Piecewise-linear objectives",
    "USERCUTS": "User cuts",
}
_WITH_ARGUMENT = ("OBJSENSE", "OBJNAME", "QSECTION", "QCMATRIX")
_FIXED = re.compile(r" (.{2}) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")


def read_mps(text: str) -> Model:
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
        self.clean: dict[str, list[str]] = {"COLUMNS": [], "RHS": [], "RANGES": []}
        self.small: list[tuple[int, int, float]] = []  # entries that HiGHS would drop
        self.seen: set[tuple[str, str]] = set()  # rows with a right-hand side, or with a range
        self.rows_of_column: set[str] = set()
        self.set_names: dict[str, str] = {}
        self.in_marker, self.bounds = False, Bounds()
        self.quadratics: dict[int, QuadraticSection] = {}  # by row
        self.quadratic_row = _FREE

    def fail(self, cause: str) -> FileError:
        return FileError(self.line, cause)

    def read(self, text: str) -> Model:
        takers = {"OBJSENSE": self.sense, "OBJNAME": self.name_objective, "ROWS": self.row}
        takers |= {"LAZYCONS": self.row, "COLUMNS": self.column, "BOUNDS": self.bound}
        takers |= {"RHS": self.side, "RANGES": self.side} | dict.fromkeys(
            QUADRATIC_SECTIONS, self.product
        )
        for self.line, content in enumerate(text.split("\n"), 1):
            if content.lstrip().startswith("*"):
                if content.strip().upper() == "*SENSE:MAXIMIZE":  # how PuLP marks a maximum
                    self.maximise = True
            elif not (fields := self.split(content)):
                pass
            elif self.is_header(fields, content):
                self.open(fields, known=fields[0].upper() in (*takers, "NAME", "ENDATA"))
            elif self.section in takers:
                takers[self.section](fields)
            else:
                raise self.fail(f"Expected the name of a section, not {quoted(content.strip())}.")
        if self.section != "ENDATA":
            raise FileError(line_at(text, len(text)), "The file is truncated: it has no ENDATA.")
        return self.model()

    def is_header(self, fields: list[str], content: str) -> bool:
        word = fields[0].upper()
        if len(fields) == 1:
            awaited = self.section == "OBJNAME" and not self.objective_name
            return not awaited and not (self.section == "OBJSENSE" and word[:3] in ("MIN", "MAX"))
        if word == "NAME":
            return not self.rows or self.section == "ENDATA"
        if word in _REFUSED:
            return not content[0].isspace()
        return len(fields) == 2 and word in _WITH_ARGUMENT

    def open(self, fields: list[str], known: bool) -> None:
        word = fields[0].upper()
        if word in _REFUSED:
            raise self.fail(f"{_REFUSED[word]} ({word}) are not supported.")
        if not known:
            raise self.fail(f"{quoted(fields[0])} is not a section, or its line is truncated.")
        self.section = word
        if word in QUADRATIC_SECTIONS:
            if word in _WITH_ARGUMENT and len(fields) == 1:
                raise self.fail(f"{word} must be followed by the name of a row.")
            name = fields[1] if word in _WITH_ARGUMENT else ""
            self.quadratic_row = row = self.row_index(name) if name else OBJECTIVE
            if row in self.quadratics and row != _FREE:
                raise self.fail(f"Line {self.quadratics[row].line} has already given this matrix.")
            self.quadratics[row] = QuadraticSection(word, self.line, name)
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
        clean = self.clean["COLUMNS"]
        if name not in self.columns:
            self.rows_of_column.clear()
            self.columns[name] = len(self.columns)
            clean.append(f" c{self.columns[name]} r{OBJECTIVE} 0")  # even if it has no entry
        if (j := self.columns[name]) != len(self.columns) - 1:
            raise self.fail(f"The lines of the column {quoted(name)} must follow one another.")
        if self.in_marker:
            self.bounds.integer.add(j)
        for row, word in zip(fields[1::2], fields[2::2], strict=True):
            i, value = self.row_index(row), number(word, self.line)
            if row in self.rows_of_column:
                raise self.fail(f"The column {quoted(name)} has a second entry in {quoted(row)}.")
            self.rows_of_column.add(row)
            if i >= 0 and abs(value) <= DROPPED:
                self.small.append((i, j, value))
            elif i != _FREE:
                clean.append(f" c{j} r{i} {value!r}")

    def side(self, fields: list[str]) -> None:
        self.expect(fields, (2, 3, 4, 5), "[set] row value [row value]")
        if len(fields) % 2:
            self.one_set(fields.pop(0))
        for row, word in zip(fields[::2], fields[1::2], strict=True):
            i = self.row_index(row)
            value = number(word, self.line, bound=i != OBJECTIVE)
            if (self.section, row) in self.seen:
                raise self.fail(f"The row {quoted(row)} has a second entry in {self.section}.")
            self.seen.add((self.section, row))
            if i == _FREE or (i == OBJECTIVE and self.section == "RANGES"):
                continue
            if math.isinf(value):
                if self.section == "RHS" and self.kinds[i] != ("L" if value > 0 else "G"):
                    raise self.fail(f"The row {quoted(row)} cannot reach an infinite limit.")
                value = math.copysign(INFINITE**2, value)
            self.clean[self.section].append(f" set r{i} {value!r}")

    def bound(self, fields: list[str]) -> None:
        kind, rest, word = fields[0].upper(), fields[1:], "0"
        if kind in VALUED_BOUNDS:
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

    def model(self) -> Model:
        if not self.columns:
            raise self.fail("The model has no variables.")
        if self.objective_name and self.rows.get(self.objective_name) != OBJECTIVE:
            raise self.fail(f"The OBJNAME {quoted(self.objective_name)} is not an N row.")
        clean = ["NAME", "ROWS", f" N r{OBJECTIVE}"]
        clean += [f" {kind} r{i}" for i, kind in enumerate(self.kinds)]
        for section, lines in self.clean.items():
            clean += [section, *lines]
        model = read_linear("\n".join([*clean, "ENDATA", ""]), ".mps").model

        lower, upper, integer = self.bounds.arrays(len(self.columns))
        model = replace(
            model,
            maximise=self.maximise,
            matrix=with_entries(model.matrix, self.small),
            lower=lower,
            upper=upper,
            integer=integer,
            names=list(self.columns),
        )
        quadratics = {row: q.quadratic() for row, q in self.quadratics.items() if row != _FREE}
        return with_quadratics(with_semicontinuous(model, self.bounds.semi), quadratics)

"""AMPL's .nl format, in text or binary.

The format has no mark for its end, and a missing segment would leave a looser model. So every
segment is counted against the header.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from conicpersp.formats import source
from conicpersp.formats.algebra.translation import translate
from conicpersp.formats.model import Model
from conicpersp.formats.nl_expressions import read_expression
from conicpersp.formats.nl_header import Header, opened
from conicpersp.formats.nl_records import Records
from conicpersp.formats.source import INFINITE, LARGEST, FileError, quoted
from conicpersp.formats.statement import (
    OBJECTIVE,
    Entries,
    Node,
    OrderedSet,
    Statement,
    ordered_set,
    row_title,
)
from conicpersp.program import Floats

_LIMITS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}  # range, upper, lower, free, equal
_REAL_SUFFIX = 4  # a flag. The bits below it say what a suffix belongs to


@dataclass(frozen=True, eq=False)
class NlFile:
    header: Header
    model: Model
    start: Floats | None  # for each column of the program, with NaN where the file gives no value


def read_nl(path: Path) -> NlFile:
    header, records = opened(data := source.contents(path))
    names = _names(path, ".col", len(header.integer), 0)
    row_names = _names(path, ".row", header.rows, header.objectives)
    reader = _Reader(header, records, row_names)
    model = translate(reader.statement(names), len(data))
    added = np.full(model.program.size - model.declared, np.nan)
    given = np.isfinite(reader.start).any()
    return NlFile(header, model, np.append(reader.start, added) if given else None)


def _names(path: Path, suffix: str, count: int, further: int) -> list[str] | None:
    """From the file beside the model, if there is one. The objectives' may follow the rows'."""
    stub = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    if not count or not (beside := stub.with_suffix(suffix)).is_file():
        return None
    try:
        names = [name for line in source.load(beside).split("\n") if (name := line.strip())]
    except FileError as error:
        raise FileError(None, f"{beside.name}, beside it, cannot be read. {error}") from None
    if len(names) not in (count, count + further):
        cause = f"{beside.name}, beside it, has {len(names):,} names where {count:,} are needed."
        raise FileError(None, f"{cause} If it is from another model, remove it.")
    return names[:count]


class _Reader:
    """One pass over the segments, each of which has a method."""

    def __init__(self, header: Header, records: Records, row_names: list[str] | None) -> None:
        self.header, self.records, self.row_names = header, records, row_names
        self.n, self.fail = len(header.integer), records.fail
        self.seen: dict[str, set[int]] = {letter: set() for letter in "COJGrbk"}
        self.counted = dict.fromkeys("JG", 0)
        self.maximise, self.entries = False, Entries()
        self.expressions: dict[int, Node] = {}
        self.lines: dict[int, int | None] = {}
        self.defined: dict[int, Node] = {}
        self.limits = {"r": np.zeros((2, 0))}
        self.column_ends: list[int] | None = None
        self.start = np.full(self.n, np.nan)
        self.suffixes: dict[str, dict[int, float]] = {"sosno": {}, "ref": {}}

    def statement(self, names: list[str] | None) -> Statement:
        segments = {"C": self.row, "O": self.objective, "V": self.definition, "S": self.suffix}
        segments |= dict.fromkeys("JG", self.linear_part) | dict.fromkeys("rb", self.bounds)
        segments |= dict.fromkeys("xd", self.values) | {"k": self.column_counts}
        while self.records.left():
            if (letter := self.records.letter()) not in segments:
                raise self.fail(f"{quoted(letter)} does not begin a segment that is supported.")
            segments[letter](letter)
        self.require_whole()
        cost, matrix = self.entries.arrays(self.header.rows, self.n)
        (lower, upper), (row_lower, row_upper) = self.limits["b"], self.limits["r"]
        binary = self.header.binary
        lower[binary], upper[binary] = np.maximum(lower[binary], 0), np.minimum(upper[binary], 1)
        return Statement(
            *(self.maximise, cost, 0.0, matrix, row_lower, row_upper, lower, upper),
            *(self.header.integer, names, self.row_names, self.expressions, self.lines),
            defined=self.defined,
            sets=self.ordered_sets(),
        )

    def index(self, value: int, count: int, noun: str) -> int:
        if not 0 <= value < count:
            raise self.fail(f"There is no {noun} {value}: the header declares {count:,}.")
        return value

    def once(self, letter: str, index: int = 0) -> None:
        if index in self.seen[letter]:
            raise self.fail(f"This {letter} segment is given twice.")
        self.seen[letter].add(index)

    def pairs(self, count: int, size: int, noun: str, kind: str = "d") -> Iterator[tuple[int, Any]]:
        seen = set[int]()
        for _ in range(self.records.count(count)):
            index, value = self.records.fields("i" + kind)
            if self.index(index, size, noun) in seen:
                raise self.fail(f"This segment has a second entry for the {noun} {index}.")
            seen.add(index)
            yield index, value

    def row(self, letter: str) -> None:
        (row,) = self.records.fields("i")
        self.once(letter, self.index(row, self.header.rows, "row"))
        self.keep(row)

    def objective(self, letter: str) -> None:
        """Of several objectives the first counts, as is AMPL's custom."""
        index, sense = self.records.fields("ii")
        self.once(letter, self.index(index, self.header.objectives, "objective"))
        if sense not in (0, 1):
            raise self.fail(f"An objective's sense is 0 or 1, not {sense}.")
        if index:
            self.expression(f"Objective {index}")
        else:
            self.maximise = bool(sense)
            self.keep(OBJECTIVE)

    def keep(self, row: int) -> None:
        line, node = self.records.line, self.expression(row_title(row, self.row_names))
        if node != 0 or type(node) is int:
            self.expressions[row], self.lines[row] = node, line

    def definition(self, letter: str) -> None:
        index, count, _ = self.records.fields("iii")
        self.index(index - self.n, self.header.defined, "named expression")
        if index in self.defined:
            raise self.fail(f"This {letter} segment is given twice.")
        pairs = self.pairs(count, self.n + self.header.defined, "variable")
        linear = [("*", self.records.finite(value), self.variable(j)) for j, value in pairs]
        self.defined[index] = ("+", *linear, self.expression("A named expression"))

    def variable(self, index: int) -> int:
        return index if index in self.defined else self.index(index, self.n, "variable")

    def expression(self, title: str) -> Node:
        return read_expression(self.records, self.variable, title)

    def linear_part(self, letter: str) -> None:
        index, count = self.records.fields("ii")
        if letter == "J":
            self.once(letter, self.index(index, self.header.rows, "row"))
        else:
            self.once(letter, self.index(index, self.header.objectives, "objective"))
        for j, value in self.pairs(count, self.n, "variable"):
            if letter == "J" or not index:
                self.entries.add(
                    index if letter == "J" else OBJECTIVE, j, self.records.finite(value)
                )
        self.counted[letter] += count

    def bounds(self, letter: str) -> None:
        self.records.fields("")
        self.once(letter)
        pairs, kinds = [], dict.fromkeys(_LIMITS, 0)
        for _ in range(self.header.rows if letter == "r" else self.n):
            if (kind := self.records.letter()) not in _LIMITS:
                raise self.fail(f"Expected a kind of limit from 0 to 4, not {quoted(kind)}.")
            values = self.records.fields(_LIMITS[kind])
            low = values[0] if kind in "024" else -math.inf
            high = values[-1] if kind in "014" else math.inf
            if not (low < INFINITE and high > -INFINITE):
                raise self.fail("No value can reach this limit.")
            pairs.append((low, high))
            kinds[kind] += 1
        # Some writers leave these two counts at 0.
        declared = {"0": self.header.ranges, "4": self.header.equalities}
        if letter == "r" and any(0 < count != kinds[kind] for kind, count in declared.items()):
            raise self.fail("The ranges and equalities are not as many as the header declares.")
        limits = np.array(pairs).reshape(-1, 2).T.copy()
        self.limits[letter] = np.where(abs(limits) < INFINITE, limits, np.copysign(np.inf, limits))

    def values(self, letter: str) -> None:
        """A start for some of the variables, or for duals, which is of no use here."""
        (count,) = self.records.fields("i")
        size, noun = (self.n, "variable") if letter == "x" else (self.header.rows, "row")
        for j, value in self.pairs(count, size, noun):
            if letter == "x" and abs(value) < LARGEST:
                self.start[j] = value

    def column_counts(self, letter: str) -> None:
        (count,) = self.records.fields("i")
        self.once(letter)
        if count != self.n - 1:
            raise self.fail(f"The k segment needs {self.n - 1:,} entries, not {count:,}.")
        self.column_ends = [self.records.fields("i")[0] for _ in range(count)]

    def suffix(self, letter: str) -> None:
        kind, count, name = self.records.fields("iis")
        if not 0 <= kind < 2 * _REAL_SUFFIX:
            raise self.fail(f"{kind} is not a kind of suffix.")
        owner = kind % _REAL_SUFFIX
        size = (self.n, self.header.rows, self.header.objectives, 1)[owner]
        noun = ("variable", "row", "objective", "problem")[owner]
        # Pyomo declares weights whole though they may not be.
        whole = kind < _REAL_SUFFIX and self.records.line is None
        values = dict(self.pairs(count, size, noun, "i" if whole else "d"))
        if not owner and name in self.suffixes:
            self.suffixes[name] |= {j: self.records.finite(value) for j, value in values.items()}

    def ordered_sets(self) -> list[OrderedSet]:
        """`sosno` numbers the sets, with a negative number for SOS2, and `ref` orders them."""
        members: dict[float, list[tuple[float, int]]] = {}
        for j, number in self.suffixes["sosno"].items():
            if number:
                members.setdefault(number, []).append((self.suffixes["ref"].get(j, 0.0), j))
        return [ordered_set(1 + (k < 0), pairs, self.records.line) for k, pairs in members.items()]

    def require_whole(self) -> None:
        header, seen = self.header, self.seen
        for noun, found, declared in (
            ("C segments", len(seen["C"]), header.rows),
            ("O segments", len(seen["O"]), header.objectives),
            ("V segments", len(self.defined), header.defined),
            ("limits of rows", header.rows * len(seen["r"]), header.rows),
            ("bounds of variables", self.n * len(seen["b"]), self.n),
            ("entries in J segments", self.counted["J"], header.entries["J"]),
            ("entries in G segments", self.counted["G"], header.entries["G"]),
        ):
            if found != declared:
                cause = f"The header declares {declared:,} {noun}, but there are {found:,}."
                raise self.fail(f"{cause} Is the file truncated?")
        columns = np.array(self.entries.columns, np.intp)[np.array(self.entries.rows) != OBJECTIVE]
        ends = np.cumsum(np.bincount(columns, minlength=self.n))[:-1]
        if self.column_ends not in (None, ends.tolist()):
            raise self.fail("The J segments do not match the k segment: the file is damaged.")

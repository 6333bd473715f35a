"""CPLEX's LP format.

HiGHS has a reader, but it refuses quadratic rows, indicators and ordered sets, drops small
coefficients and constants, and takes an unknown header for a variable.
"""

from __future__ import annotations

import math

import numpy as np

from conicpersp.formats.lp_words import END, SENSES, SIGNS, Words
from conicpersp.formats.source import FileError, quoted
from conicpersp.formats.statement import OBJECTIVE, Entries, Indicator, Statement, ordered_set

_LISTS = ("binaries", "integers", "semi", "semi-integers")
_GOALS = ("minimise", "maximise")
_MIRRORED = {"<": ">", ">": "<", "=": "="}


def read_lp(text: str) -> Statement:
    return _Reader(Words(text)).statement()


class _Reader:
    """Each section has a method that takes one of its items.

    Variables are numbered as they appear. Those that stand only within brackets come last.
    """

    def __init__(self, words: Words) -> None:
        self.words, self.section = words, ""
        self.known: set[str] = set()
        self.columns: dict[str, int] = {}
        self.slashed: dict[str, int] = {}  # the names that may be quotients, with their lines
        self.entries, self.constant = Entries(), 0.0
        self.limits: list[tuple[float, float]] = []
        self.row_names: list[str] = []
        self.products: dict[int, list[tuple[float, str, str]]] = {}
        self.lines: dict[int, int | None] = {}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.listed: dict[str, list[int]] = {kind: [] for kind in _LISTS}
        self.indicators: list[Indicator] = []
        self.sets: list[tuple[int, list[tuple[float, int]], int]] = []

    def header(self) -> tuple[str, int] | None:
        return self.words.header(self.known, self.section)

    def open(self) -> bool:
        """Begin the next section, if its header comes next."""
        if (header := self.header()) is None:
            return False
        line, (kind, count) = self.words.line, header
        text = quoted(" ".join(self.words.take() for _ in range(count)).replace(" - ", "-"))
        if kind == "refused":
            raise FileError(line, f"The section {text} is not supported.")
        if kind in _GOALS if self.section else kind not in (*_GOALS, "rows"):
            raise FileError(line, f"{text} is out of place: a file has one objective, first.")
        self.section = kind
        return True

    def statement(self) -> Statement:
        words = self.words
        if not self.open():
            raise words.expected("`Minimize` or `Maximize`")
        maximise = self.section == "maximise"
        if self.section in _GOALS:
            self.label()
            self.constant = self.expression(OBJECTIVE)
            if not self.open():
                raise words.expected("`+`, `-` or the next section")
        items = {"rows": self.row, "bounds": self.bound, "sets": self.ordered_set}
        while self.section != "end":
            if words.peek() == END:
                raise words.expected("`End`")
            if not self.open():
                items.get(self.section, self.list_entry)()
        if words.peek() != END:
            raise words.expected("nothing after `End`")
        return self.finished(maximise)

    def column(self, name: str) -> int:
        if "/" in name:
            self.slashed.setdefault(name, self.words.last_line)
        self.known.add(name)
        return self.columns.setdefault(name, len(self.columns))

    def label(self) -> str:
        words = self.words
        labelled = words.peek(1) == ":" and (words.at_name() or words.at_number())
        return words.take(2) if labelled else ""

    def at_variable(self) -> bool:
        return self.words.at_name() and self.words.peek(1) != ":" and not self.header()

    def expression(self, row: int) -> float:
        """Take in its terms, and return its constant."""
        words, constant, first = self.words, 0.0, True
        while (signed := words.peek() in SIGNS) or first:
            value, first = words.sign(), False
            if numbered := words.at_number():
                value *= words.number()
            if words.peek() == "[":
                self.bracket(row, value)
            elif (numbered and words.skip("*")) or (signed and not numbered) or self.at_variable():
                self.entries.add(row, self.column(words.name()), value)
            elif numbered:
                constant += value
        return constant

    def bracket(self, row: int, scale: float) -> None:
        words, line, terms = self.words, self.words.line, list[tuple[float, str, str]]()
        words.take()
        while not words.skip("]"):
            if terms and words.peek() not in SIGNS:
                raise words.expected(f"`+`, `-` or the `]` for the `[` of line {line}")
            value = words.sign()
            if words.at_number():
                value *= words.number()
                words.skip("*")
            first = second = words.name()
            if not words.skip("^"):
                words.skip("*")  # old SCIP omits it
                if not words.at_name():
                    raise words.expected("a quadratic term such as `2 x * y` or `x ^ 2`")
                second = words.take()
            elif not (words.skip("2") or words.skip("2.0")):
                raise words.expected("the power 2")
            self.known.update((first, second))
            terms.append((value, first, second))
        if words.skip("/"):
            if (divisor := words.number()) not in (1, 2):
                raise FileError(line, "Quadratic terms can be divided only by 2.")
            scale /= divisor
        elif row == OBJECTIVE and terms:
            raise FileError(line, "Write the objective's quadratic terms as `[ ... ] / 2`.")
        self.lines.setdefault(row, line)
        self.products.setdefault(row, []).extend((scale * v, i, j) for v, i, j in terms)

    def limit(self, sense: str) -> tuple[float, float]:
        line, value = self.words.line, self.words.number(bound=True)
        return _interval(sense, value, line)

    def row(self) -> None:
        words, row = self.words, len(self.limits)
        self.row_names.append(self.label())
        if words.peek(1) == "=" and words.peek(3) == "->":
            line, column = words.line, self.column(words.name())
            if (value := words.take() and words.number()) not in (0, 1):
                raise FileError(line, "An indicator's value must be 0 or 1.")
            words.take()
            self.indicators.append(Indicator(row, column, int(value), line))
        constant = self.expression(row)
        low, high = self.limit(words.sense())
        self.limits.append((low - constant, high - constant))
        if not (words.starts_line or words.peek(1) == ":" or self.header()):
            raise words.expected("a new line after the row's one limit")

    def bound(self) -> None:
        words, line, given = self.words, self.words.line, []
        if not words.at_name():
            value = words.number(bound=True)
            given.append((sense := _MIRRORED[words.sense()], _interval(sense, value, line)))
        name = words.name()
        if words.peek() in SENSES:
            given.append((sense := words.sense(), self.limit(sense)))
        elif not given:
            if words.peek().lower() != "free":
                raise FileError(line, f"{quoted(name)} is neither a section nor part of a bound.")
            words.take()
            given.append(("=", (-math.inf, math.inf)))
        if len(given) == 2 and {given[0][0], given[1][0]} != {"<", ">"}:
            raise FileError(line, f"The two bounds of {quoted(name)} must be a lower and an upper.")
        j = self.column(name)
        for sense, (low, high) in given:
            if sense != "<":
                self.lower[j] = low
            if sense != ">":
                self.upper[j] = high

    def list_entry(self) -> None:
        if self.words.peek() not in self.known:
            self.words.require_no_header()
        self.listed[self.section].append(self.column(self.words.name()))

    def at_set(self, ahead: int) -> bool:
        kind, *colons = (self.words.peek(ahead + k) for k in range(3))
        return kind.upper() in ("S1", "S2") and colons == [":", ":"]

    def ordered_set(self) -> None:
        """The head of a set, `name: S1::`, or one of its members, `x:1`."""
        words = self.words
        if words.peek(1) == ":" and self.at_set(2):
            words.take(2)
        if self.at_set(0):
            self.sets.append((int(words.peek()[1]), [], words.line))
            words.take(3)
        elif self.sets and words.at_name() and words.peek(1) == ":":
            j = self.column(words.take(2))
            self.sets[-1][1].append((words.number(), j))
        else:
            raise words.expected("a set such as `name: S1:: x:1 y:2`")

    def finished(self, maximise: bool) -> Statement:
        expressions = {
            row: ("+", *(("*", value, self.column(i), self.column(j)) for value, i, j in terms))
            for row, terms in self.products.items()
            if terms
        }
        if not (n := len(self.columns)):
            raise FileError(self.words.line, "The model has no variables.")
        for name, line in self.slashed.items():
            if name.partition("/")[0] in self.known:
                cause = f"{quoted(name)} would be a variable's name: this format has no division."
                raise FileError(line, cause)
        lower, upper, integer = np.zeros(n), np.full(n, np.inf), np.zeros(n, bool)
        lower[list(self.lower)] = list(self.lower.values())
        upper[list(self.upper)] = list(self.upper.values())
        binaries, integers, semi, semi_integers = self.listed.values()
        lower[binaries] = np.maximum(lower[binaries], 0)
        upper[binaries] = np.minimum(upper[binaries], 1)
        integer[binaries + integers + semi_integers] = True
        cost, matrix = self.entries.arrays(len(self.limits), n)
        row_lower, row_upper = np.array(self.limits).reshape(-1, 2).T
        return Statement(
            *(maximise, cost, self.constant, matrix, row_lower, row_upper, lower, upper, integer),
            *(list(self.columns), self.row_names, expressions, self.lines),
            indicators=self.indicators,
            sets=[ordered_set(*each) for each in self.sets],
            semicontinuous=sorted({*semi, *semi_integers}),
        )


def _interval(sense: str, value: float, line: int) -> tuple[float, float]:
    low, high = -math.inf if sense == "<" else value, math.inf if sense == ">" else value
    if low == math.inf or high == -math.inf:
        raise FileError(line, "No value can reach this infinite limit. Is its sign wrong?")
    return low, high

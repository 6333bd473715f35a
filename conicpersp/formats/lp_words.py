"""The words of an LP file, and which of them begin a section.

The format reserves no word, so `gen` or `end` may be a variable as well as a header.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Container

from conicpersp.formats.source import UNSIGNED, FileError, line_at, number, quoted

END = ""  # stands after the last word
SIGNS = ("+", "-")
SENSES = {"<": "<", "<=": "<", "=<": "<", ">": ">", ">=": ">", "=>": ">", "=": "=", "==": "="}

_OPERATORS = r"\s+\-*/^<>=:\[\]"
_WORD = re.compile(
    rf"{UNSIGNED}|<?->|[<>=]=|=[<>]"
    rf"|[^{_OPERATORS}](?:/?[^{_OPERATORS}]++|\[[^\s\[\]*^]*+\])*+"  # a name, with any subscripts
    r"|\S"
)
_NOT_NAMES = "0123456789.,+-*/^<>=:[]"
_NUMBERS = ("inf", "infinity", "nan")
_HEADERS = {
    "minimise": "min, minimize, minimise, minimum",
    "maximise": "max, maximize, maximise, maximum",
    "rows": "subject to, such that, s.t., st, st., lazy constraints",
    "bounds": "bound, bounds",
    "binaries": "bin, binary, binaries",
    "integers": "gen, general, generals, int, ints, integer, integers",
    "semi": "semi, semis, semi - continuous, semi continuous, semicontinuous",
    "semi-integers": "semi - integer, semi - integers, semi integer, semi integers",
    "sets": "sos",
    "end": "end",
    "refused": "user cuts, general constraints, general constraint, gencons, pwlobj, scenario, "
    "partial integer, partial integers, multi - objectives",
}
_KINDS = {tuple(text.split()): kind for kind, all_ in _HEADERS.items() for text in all_.split(", ")}
_FIRST = {words[0] for words in _KINDS}


class Words:
    """The words with their lines, and a place among them."""

    def __init__(self, text: str) -> None:
        text = re.sub(r"\\.*", "", text)
        if found := re.search("[\x00-\x08\x0e-\x1b]", text):
            raise FileError(line_at(text, found.start()), f"Unexpected character {found[0]!r}.")
        self._texts = text.split("\n")
        self._words: list[str] = []
        self._lines: list[int] = []
        for line, words in enumerate(map(_WORD.findall, self._texts), 1):
            self._words += words
            self._lines += [line] * len(words)
        self._words += [END] * 5  # as many as are ever looked ahead
        self._lines += [len(self._texts)] * 5
        self._place = 0

    @property
    def line(self) -> int:
        """That of the next word."""
        return self._lines[self._place]

    @property
    def last_line(self) -> int:
        """That of the word taken last."""
        return self._lines[self._place - 1]

    @property
    def starts_line(self) -> bool:
        return self.last_line != self.line or self.peek() == END

    def peek(self, ahead: int = 0) -> str:
        return self._words[self._place + ahead]

    def take(self, count: int = 1) -> str:
        self._place += count
        return self._words[self._place - count]

    def skip(self, word: str) -> bool:
        found = self._words[self._place] == word
        self._place += found
        return found

    def expected(self, what: str) -> FileError:
        if (word := self.peek()) == END:
            return FileError(self.line, f"The file is truncated: it ends where {what} should be.")
        hint = " Use a decimal point and no thousands separator." * (word[0] == ",")
        return FileError(self.line, f"Expected {what}, not {quoted(word)}.{hint}")

    def at_number(self) -> bool:
        word = self._words[self._place]
        return word != END and (word[0] in "0123456789." or word.lower() in _NUMBERS)

    def at_name(self) -> bool:
        word = self._words[self._place]
        return word != END and word[0] not in _NOT_NAMES and word.lower() not in _NUMBERS

    def name(self) -> str:
        if not self.at_name():
            raise self.expected("a variable")
        return self.take()

    def sign(self) -> float:
        sign = 1.0
        while self._words[self._place] in SIGNS:
            sign = -sign if self.take() == "-" else sign
        return sign

    def number(self, *, bound: bool = False) -> float:
        sign, line = self.sign(), self.line
        if not self.at_number():
            raise self.expected("a number")
        return sign * number(self.take(), line, bound=bound)

    def sense(self) -> str:
        if self.peek() not in SENSES:
            raise self.expected("`+`, `-`, `<=`, `>=` or `=`")
        return SENSES[self.take()]

    def _indent(self, place: int) -> int:
        text = self._texts[self._lines[place] - 1]
        return len(text) - len(text.lstrip())

    def header(self, variables: Container[str], section: str) -> tuple[str, int] | None:
        """The kind and the number of words of the header that comes next, if one does."""
        if (word := self._words[self._place]).lower() not in _FIRST:
            return None
        ahead = tuple(self.peek(k).lower() for k in range(3))
        count = next((k for k in (3, 2, 1) if ahead[:k] in _KINDS), 0)
        if not count or self.peek(count) == ":":
            return None
        kind, after = _KINDS[ahead[:count]], self.peek(count)
        if not section or (kind == "end" and after == END):
            return kind, count
        if not self.starts_line or after in (*SENSES, "*", "^") or after.lower() == "free":
            return None
        if count > 1:
            return kind, count
        if after in SIGNS and (kind not in ("rows", "bounds") or self._continues(kind, section)):
            return None
        if word not in variables:
            return kind, count
        # It is a variable's name too, and only the layout can tell which is meant.
        if self._indent(self._place) > self._indent(0):
            return None
        if self._indent(self._place - 1) > self._indent(self._place):
            return kind, count
        cause = f"{quoted(word)} may be a header or a variable here."
        raise FileError(self.line, f"{cause} Indent the lines that are not headers, or rename it.")

    def _continues(self, kind: str, section: str) -> bool:
        return kind == section and self._lines[self._place + 1] == self.line

    def require_no_header(self) -> None:
        """A name that the model never used, at the start of a line, may be a misspelt header."""
        if not self.starts_line or not (word := self.peek()).isalpha():
            return
        close = difflib.get_close_matches(word.lower()[:20], _FIRST, 1, 0.8)
        before = self._indent(self._place - 1)
        if (close and len(word) > 4) or self._indent(self._place) <= self._indent(0) < before:
            cause = f"{quoted(word)} is neither a section nor a variable of the model."
            raise FileError(self.line, cause)

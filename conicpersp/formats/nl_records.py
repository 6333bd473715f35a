"""The records of an .nl file. Its text and binary forms hold the same ones.

A record is a letter, fields, or both. A layout has a sign for each field: `i` for a whole number,
`h` for a short one, `d` for a real one and `s` for a name.
"""

from __future__ import annotations

import struct
from abc import ABC, abstractmethod
from typing import Any

from conicpersp.formats.source import LARGEST, FileError, quoted, real

_TRUNCATED = "The file is truncated."


class Records(ABC):
    line: int | None = None

    @abstractmethod
    def left(self) -> int:
        """At least as many as the records still to come, and 0 at the end."""

    @abstractmethod
    def letter(self) -> str:
        """Start a record that has a letter. `fields` must follow."""

    @abstractmethod
    def fields(self, layout: str) -> Any:
        """The rest of the record, or else the next one."""

    def fail(self, cause: str) -> FileError:
        return FileError(self.line, cause)

    def finite(self, value: float) -> float:
        if not abs(value) < LARGEST:
            raise self.fail(f"The value {value:g} must be finite and below {LARGEST:g}.")
        return float(value)

    def count(self, count: int) -> int:
        if not 0 <= count <= self.left():
            raise self.fail(f"The count {count:,} is wrong, or the file is truncated.")
        return count


class TextRecords(Records):
    def __init__(self, text: str) -> None:
        self._lines = text.split("\n")
        self._rest: str | None = None  # of the line whose letter was taken
        self.line = self._place = 0

    def left(self) -> int:
        lines = self._lines
        while self._place < len(lines) and not lines[self._place].partition("#")[0].strip():
            self._place += 1
        return len(lines) - self._place

    def next_line(self) -> str:
        while self._place < len(self._lines):
            text = self._lines[self._place].partition("#")[0].strip()
            self.line = self._place = self._place + 1
            if text:
                return text
        raise self.fail(_TRUNCATED)

    def letter(self) -> str:
        text = self.next_line()
        head = text.split()[0] if text[0].isdigit() else text[0]  # a digit stands apart
        self._rest = text[len(head) :]
        return head

    def fields(self, layout: str) -> Any:
        text, self._rest = self.next_line() if self._rest is None else self._rest, None
        if len(words := text.split()) != len(layout):
            found = quoted(self._lines[self._place - 1].strip())
            raise self.fail(f"The line {found} has the wrong number of entries for its place.")
        return [
            real(word, self._place) if kind == "d" else word if kind == "s" else self.whole(word)
            for kind, word in zip(layout, words, strict=True)
        ]

    def whole(self, word: str) -> int:
        if not (word.isascii() and word.removeprefix("-").isdigit() and len(word) < 19):
            raise self.fail(f"Expected a whole number, not {quoted(word)}.")
        return int(word)


class BinaryRecords(Records):
    def __init__(self, data: bytes, start: int, big_endian: bool) -> None:
        self._data, self._place, self._order = data, start, ">" if big_endian else "<"

    def left(self) -> int:
        return len(self._data) - self._place

    def letter(self) -> str:
        return chr(self.fields("B")[0])

    def fields(self, layout: str) -> Any:
        if layout.endswith("s"):
            *numbers, length = self.fields(layout[:-1] + "i")
            return [*numbers, self._unpacked(f"{length}s")[0].decode("latin-1")]
        return self._unpacked(layout)

    def _unpacked(self, layout: str) -> tuple[Any, ...]:
        try:
            values = struct.unpack_from(self._order + layout, self._data, self._place)
        except struct.error:
            raise self.fail(_TRUNCATED) from None
        self._place += struct.calcsize(self._order + layout)
        return values

    def fail(self, cause: str) -> FileError:
        return FileError(None, cause, self._place)

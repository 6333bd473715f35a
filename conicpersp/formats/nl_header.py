"""The ten lines of text that begin every .nl file."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from conicpersp.formats.nl_records import BinaryRecords, Records, TextRecords
from conicpersp.formats.source import MAX_DIMENSION, FileError, real, text_of
from conicpersp.program import Mask

_BINARY = re.compile(rb"b[0-9 \t][^\n\0]*\n(?:[^\n\0]*\n){9}")
_BIG_ENDIAN = 2  # in the header's field for the arithmetic
_WITH_TOLERANCE = 3  # as the second option: a real number follows the options


@dataclass(frozen=True, eq=False)
class Header:
    options: list[int]  # which the .sol file must repeat
    tolerance: float | None  # likewise
    rows: int
    objectives: int
    ranges: int
    equalities: int
    entries: dict[str, int]  # of all the J segments, and of all the G segments
    defined: int
    integer: Mask
    binary: slice


def opened(data: bytes) -> tuple[Header, Records]:
    """The header, and the records that follow it."""
    binary = _BINARY.match(data)
    lines = TextRecords(text_of(binary[0]) if binary else text_of(data, ends_line=True))
    options, tolerance = _options(lines, "b" if binary else "g")
    n, m, objectives, ranges, equalities, logical = _counts(lines, 3, 6)
    sizes_line = lines.line
    if logical:
        raise lines.fail("Logical constraints are not supported.")
    if _counts(lines, 2, 6)[2]:
        raise lines.fail("Complementarity constraints are not supported.")
    _counts(lines, 2, 2)  # network rows are rows like any other
    in_rows, in_objectives, in_both = _counts(lines, 3, 3)
    _, functions, arithmetic, _ = _counts(lines, 2, 4)
    if functions:
        raise lines.fail("Imported functions are not supported.")
    binaries, integers, *nonlinear_integers = _counts(lines, 5, 5)
    # Each group of variables has its whole ones last: three nonlinear groups, then the linear one.
    ends = [in_both, in_rows, max(in_rows, in_objectives), n]
    wholes = [*nonlinear_integers, binaries + integers]
    if (np.diff(ends, prepend=0) < wholes).any():
        raise lines.fail("The header's counts of variables contradict one another.")
    entries = dict(zip("JG", _counts(lines, 2, 2), strict=True))
    _counts(lines, 2, 2)  # the lengths of names
    defined = sum(_counts(lines, 5, 5))

    records = BinaryRecords(data, binary.end(), arithmetic == _BIG_ENDIAN) if binary else lines
    declares = f"The header declares {n:,} variables and {m:,} rows"
    if max(n, m) > MAX_DIMENSION:
        raise FileError(sizes_line, f"{declares}, which is past the limit of {MAX_DIMENSION:,}.")
    if n + m > records.left():
        raise FileError(sizes_line, f"{declares}, but the file is too short. Is it truncated?")
    if not n:
        raise FileError(sizes_line, "The model has no variables.")
    integer = np.zeros(n, bool)
    for end, whole in zip(ends, wholes, strict=True):
        integer[end - whole : end] = True
    counts = (m, objectives, ranges, equalities, entries, defined)
    linear_binaries = slice(n - integers - binaries, n - integers)
    return Header(options, tolerance, *counts, integer, linear_binaries), records


def _options(lines: TextRecords, letter: str) -> tuple[list[int], float | None]:
    text = lines.next_line()
    if text[0] != letter:
        raise lines.fail(
            "An .nl file starts with `g` for text, or with `b` and a header of ten lines. "
            "This one is truncated or of another kind."
        )
    first, *words = text[1:].split() or ["0"]
    if not 0 <= (count := lines.whole(first)) <= len(words):
        raise lines.fail("The header has fewer options than it declares.")
    options = [lines.whole(word) for word in words[:count]]
    follows = options[1:2] == [_WITH_TOLERANCE] and len(words) > count
    return options, real(words[count], lines.line) if follows else None


def _counts(lines: TextRecords, least: int, most: int) -> list[int]:
    """The next line's numbers, with 0 for those that a writer may leave out."""
    counts = [lines.whole(word) for word in lines.next_line().split()]
    if len(counts) < least or min(counts[:least]) < 0:
        raise lines.fail(f"Expected {least} or more counts on this line of the header.")
    return (counts + [0] * most)[:most]

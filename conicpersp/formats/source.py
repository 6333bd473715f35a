"""The text of a model file, however it was packed and saved, and errors that point into it."""

from __future__ import annotations

import codecs
import gzip
import io
import math
import os
import re
import zlib
from pathlib import Path

# Both limits are far above any model that branch-and-bound could finish.
MAX_BYTES = 2**30  # of a file, after unzipping
MAX_DIMENSION = 20_000_000  # variables, or rows, that a file may declare

LARGEST = 1e100  # of a coefficient: products of two must not overflow
INFINITE = 1e20  # by the convention of MPS and LP files, a bound this large is no bound

UNSIGNED = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"

_CHUNK = 2**20
_MARKS = (  # UTF-32 comes first, because its mark starts with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FileError(ValueError):
    """What is wrong with a file's content. `read` puts the file's name in front."""

    def __init__(self, line: int | None, cause: str, byte: int | None = None) -> None:
        super().__init__(cause)
        self.line, self.byte = line, byte

    def located(self, path: Path) -> ValueError:
        place = f", line {self.line}" if self.line else f", byte {self.byte}" if self.byte else ""
        return ValueError(f"{path}{place}: {self}")


def quoted(text: str) -> str:
    """A piece of the file, cut short and with control characters escaped, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


def real(word: str, line: int | None) -> float:
    """Any number, also as Fortran writes it."""
    try:
        value = float(word) if word.isascii() and "_" not in word else math.nan
    except ValueError:
        fortran = re.fullmatch(r"([+-]?[0-9.]+)[dD]([+-]?[0-9]+)", word)
        if fortran and re.fullmatch(UNSIGNED, fortran[1].lstrip("+-")):
            value = float(f"{fortran[1]}e{fortran[2]}")
        else:
            value = math.nan
    if math.isnan(value):
        hint = " Use a decimal point and no thousands separator." if "," in word else ""
        raise FileError(line, f"{quoted(word)} is not a number.{hint}")
    return value


def number(word: str, line: int, *, bound: bool = False) -> float:
    """The value of a coefficient, or of a `bound`, which may be infinite."""
    if abs(value := real(word, line)) < (INFINITE if bound else LARGEST):
        return value
    if not bound:
        raise FileError(line, f"The value {quoted(word)} must be finite and below {LARGEST:g}.")
    return math.copysign(math.inf, value)


def contents(path: Path) -> bytes:
    """The file's bytes, unzipped."""
    return _unzip(_stored(path))


def load(path: Path) -> str:
    return text_of(contents(path))


def text_of(data: bytes, *, ends_line: bool = False) -> str:
    """With plain spaces and "\\n" for every kind of line end.

    In a format with no end mark, only a last line end tells that the last number is whole.
    """
    text = _decode(data)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        text = re.sub(r"[^\S\n]", " ", text.replace("\ufeff", "").replace("\u200b", ""))
    text = text.rstrip("\x1a\0 \t")  # old Windows programs end a file with Ctrl-Z
    ended, text = text.endswith("\n"), text.rstrip("\x1a\0 \t\n")
    if "\0" in text:
        raise FileError(
            line_at(text, text.index("\0")),
            "This is binary data, not text. Of compressed files, only gzip is read.",
        )
    if not text:
        raise FileError(1, "The file is empty.")
    if ends_line and not ended:
        cause = "The last line has no line end. The file is truncated, or else add one."
        raise FileError(line_at(text, len(text)), cause)
    return text


def _too_large(state: str) -> FileError:
    return FileError(None, f"The file{state} is larger than the limit of {MAX_BYTES:,} bytes.")


def _stored(path: Path) -> bytes:
    chunks: list[bytes] = []
    with path.open("rb") as file:
        if os.fstat(file.fileno()).st_size > MAX_BYTES:
            raise _too_large("")
        while chunk := file.read(_CHUNK):  # a pipe has no size to ask for
            if len(chunks) * _CHUNK > MAX_BYTES:
                raise _too_large("")
            chunks.append(chunk)
    return b"".join(chunks)


def _unzip(data: bytes) -> bytes:
    if not data.startswith(b"\x1f\x8b"):
        return data
    size, line = 0, 1
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while chunk := file.read1(_CHUNK):  # measure first, and keep nothing
                size, line = size + len(chunk), line + chunk.count(b"\n")
                if size > MAX_BYTES:
                    raise _too_large(", unzipped,")
            file.seek(0)
            return file.read()
    except EOFError:
        raise FileError(line, "The gzip data stops early: the file is truncated.") from None
    except (gzip.BadGzipFile, zlib.error) as error:
        raise FileError(None, f"The gzip data is damaged ({error}).") from None


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:4].count(0) == 2:  # UTF-16 with no mark: every other byte is 0
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            # CPLEX writes Latin-1. Another code page changes only how names are spelled.
            return data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise FileError(line, f"The {encoding.upper()} text is truncated or damaged.") from None

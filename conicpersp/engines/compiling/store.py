"""The cache: a file for each compiled function, which starts with its own checksum.

A file that is damaged counts as missing, and code that no folder takes stays in memory.
"""

import hashlib
import os
import sys
import uuid
from contextlib import suppress
from pathlib import Path

# How many versions of one function stay on disk, for other signatures, Pythons and processors.
VERSIONS = 24

unwritten: dict[str, bytes] = {}


def folders() -> list[Path]:
    """All are read, and the first that can be is written."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "conicpersp")]
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    users = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or usual
    package = Path(__file__).parents[2]
    return [package / "__pycache__" / "kernels", Path(os.path.expanduser(users), "conicpersp")]


def is_empty() -> bool:
    with suppress(OSError):
        return not unwritten and not any(any(folder.glob("*.*")) for folder in folders())
    return False


def read(name: str) -> bytes | None:
    for folder in folders():
        with suppress(OSError):
            content = (folder / name).read_bytes()
            if content == _sealed(name, code := content[hashlib.sha256().digest_size :]):
                return code
    return unwritten.get(name)


def write(name: str, code: bytes) -> None:
    """`name` is the function's, a hyphen, and the version's."""
    for folder in folders():
        draft = folder / f"{name}.{uuid.uuid4().hex[:8]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_sealed(name, code))
            draft.replace(folder / name)
        except OSError:
            with suppress(OSError):
                draft.unlink()
        else:
            _prune(folder, name.rpartition("-")[0])
            return
    unwritten[name] = code


def note(name: str) -> Path | None:
    """A file for the compiler's own use, in the folder that is written."""
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / name).open("ab").close()
            return folder / name
    return None


def _sealed(name: str, code: bytes) -> bytes:
    return hashlib.sha256(name.encode() + code).digest() + code


def _prune(folder: Path, function: str) -> None:
    with suppress(OSError):
        for old in sorted(folder.glob(f"{function}-*"), key=os.path.getmtime)[:-VERSIONS]:
            old.unlink()

"""A name for compiled code that changes whenever the code would, and at no other edit.

Numba's own cache watches a function's file alone. This follows the names that the function uses,
through every function that it calls, down to the values of constants and the fields of tuples.
"""

import hashlib
import sys
from collections.abc import Iterator
from enum import Enum
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types

from conicpersp.engines.compiling.references import Reference, load_field, unbox_fields

# Their functions are known by name, and change only with a version that the digest includes.
LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy", "scipy"}


def digest(*things: Any) -> str:
    """Of functions, Numba's types and plain values."""
    walk, found = _Walk(), hashlib.sha256()
    for word in walk.through(things):
        found.update(word.encode() + b"\0")
    return found.hexdigest()[:24]


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[Any, None] = {}  # functions, classes and their pairs, in the order met

    def through(self, things: tuple[Any, ...]) -> Iterator[str]:
        yield from self._words(things)
        while pairs := self._new_pairs():
            self._seen |= dict.fromkeys(pairs)
            yield from self._words([(pair, pair[0].bodies[pair[1]]) for pair in pairs])

    def _new_pairs(self) -> list[tuple[Any, type]]:
        """Each function made `by_class`, with each class met so far that it has a body for.
        Other classes must not count: which of them are registered depends on the imports."""
        kinds = [object, *(k for met in self._seen if isinstance(met, type) for k in met.mro())]
        pairs = [(met, k) for met in self._seen for k in kinds if k in getattr(met, "bodies", ())]
        return [pair for pair in dict.fromkeys(pairs) if pair not in self._seen]

    def _words(self, thing: Any) -> Iterator[str]:
        yield type(thing).__name__
        if isinstance(thing, Enum):
            yield from self._words(thing.value)
        elif isinstance(thing, np.ndarray | np.generic):
            yield from (str(thing.dtype), str(thing.shape), thing.tobytes().hex())
        elif isinstance(thing, tuple | list):
            yield from (self._words(type(thing)) if hasattr(thing, "_fields") else ())
            for item in thing:
                yield from self._words(item)
            yield "end"
        elif isinstance(thing, dict):
            yield from self._words(list(thing.items()))
        elif isinstance(thing, set | frozenset):
            yield from sorted(map(repr, thing))
        elif isinstance(thing, CodeType):
            yield from (thing.co_code.hex(), thing.co_exceptiontable.hex())
            yield from self._words((thing.co_names, thing.co_varnames, thing.co_consts))
        elif isinstance(thing, types.BaseTuple):
            yield from self._words((getattr(thing, "instance_class", None), thing.types))
        elif isinstance(thing, Reference):
            yield from self._words((thing.plain, load_field, unbox_fields))
        elif isinstance(thing, types.Dispatcher):
            yield from self._words(thing.dispatcher)
        elif hasattr(thing, "py_func"):
            yield from self._words((thing.py_func, thing.targetoptions))
        elif isinstance(thing, ModuleType) or hasattr(thing, "__qualname__"):
            yield from self._named(thing)
        else:
            yield repr(thing).partition(" at 0x")[0]

    def _named(self, thing: Any) -> Iterator[str]:
        yield f"{getattr(thing, '__module__', '')}.{thing.__name__}"
        if not _is_ours(thing) or thing in self._seen:
            return
        self._seen[thing] = None
        if isinstance(thing, type):
            parts = ("_fields", "_field_defaults", "_member_map_")
            yield from self._words([getattr(thing, part, None) for part in parts])
        elif isinstance(thing, FunctionType) and not hasattr(thing, "bodies"):
            flags = getattr(thing, "flags", None)
            yield from self._words((flags, thing.__code__, thing.__defaults__, _used_by(thing)))
        else:  # one of Numba's intrinsics, say
            yield from self._words(getattr(thing, "__wrapped__", None))


def _used_by(function: FunctionType) -> list[Any]:
    """The values behind its outer names, and behind `module.name`."""
    names, outer = list(_names(function.__code__)), function.__globals__
    used = [cell.cell_contents for cell in function.__closure__ or ()]
    used += [outer[name] for name in names if name in outer]
    modules = [each for each in used if isinstance(each, ModuleType) and _is_ours(each)]
    return used + [vars(each)[name] for each in modules for name in names if name in vars(each)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_ours(thing: Any) -> bool:
    home = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    return home is not None and home.partition(".")[0] not in LIBRARIES

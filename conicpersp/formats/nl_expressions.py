"""The expressions of an .nl file: its operators, and the trees that they make."""

from __future__ import annotations

import math
from collections.abc import Callable

from conicpersp.formats.nl_records import Records
from conicpersp.formats.source import quoted
from conicpersp.formats.statement import Node


def _negative(a: Node) -> Node:
    return ("*", -1.0, a)


_LISTED = -1  # in place of the number of operands, where the file gives it
_OPERATORS: dict[int, tuple[int, Callable[..., Node]]] = {
    0: (2, lambda a, b: ("+", a, b)),
    1: (2, lambda a, b: ("+", a, _negative(b))),
    2: (2, lambda a, b: ("*", a, b)),
    3: (2, lambda a, b: ("/", a, b)),
    5: (2, lambda a, b: ("^", a, b)),
    6: (2, lambda a, b: ("max", ("+", a, _negative(b)), 0.0)),
    11: (_LISTED, lambda *parts: _negative(("max", *map(_negative, parts)))),
    12: (_LISTED, lambda *parts: ("max", *parts)),
    15: (1, lambda a: ("abs", a)),
    16: (1, _negative),
    39: (1, lambda a: ("^", a, 0.5)),
    42: (1, lambda a: ("/", ("log", a), math.log(10))),
    43: (1, lambda a: ("log", a)),
    44: (1, lambda a: ("exp", a)),
    54: (_LISTED, lambda *parts: ("+", *parts)),
}
_REFUSED = {4: "mod", 13: "floor", 14: "ceil", 35: "if", 37: "tanh", 38: "tan", 40: "sinh"}
_REFUSED |= {41: "sin", 45: "cosh", 46: "cos", 47: "atanh", 48: "atan2", 49: "atan", 50: "asinh"}
_REFUSED |= {51: "asin", 52: "acosh", 53: "acos", 55: "div", 57: "round", 58: "trunc"}
_REFUSED |= {64: "a piecewise-linear term"}
_CONSTANTS = {"n": "d", "s": "h", "l": "i"}


def read_expression(records: Records, variable: Callable[[int], int], title: str) -> Node:
    """From prefix order, with a stack of the operators that still await operands.

    `variable` checks an index, and `title` says whose expression it is.
    """
    waiting: list[tuple[Callable[..., Node], int, list[Node]]] = []
    while True:
        if (letter := records.letter()) == "o":
            if (code := records.fields("i")[0]) not in _OPERATORS:
                name = _REFUSED.get(code, f"the operator {code}")
                raise records.fail(f"{title} uses {name}, which is not supported.")
            count, build = _OPERATORS[code]
            if count == _LISTED and not (count := records.count(records.fields("i")[0])):
                raise records.fail("This operator has no operands.")
            waiting.append((build, count, []))
            continue
        if letter == "v":
            node: Node = variable(records.fields("i")[0])
        elif letter in _CONSTANTS:
            node = records.finite(records.fields(_CONSTANTS[letter])[0])
        else:
            raise records.fail(f"Expected a part of an expression, not {quoted(letter)}.")
        while waiting:
            build, count, operands = waiting[-1]
            operands.append(node)
            if len(operands) < count:
                break
            node = build(*waiting.pop()[2])
        else:
            return node

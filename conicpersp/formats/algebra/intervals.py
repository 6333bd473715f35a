"""Interval arithmetic on plain numbers, for expressions that are each of their own shape.

A function leaves out the part of an interval on which it is undefined. NaN ends say that nothing
was left.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TypeAlias

Range: TypeAlias = tuple[float, float]

ANYTHING: Range = (-math.inf, math.inf)
NOTHING: Range = (math.nan, math.nan)


def total(parts: Iterable[Range]) -> Range:
    low = high = 0.0
    for a, b in parts:
        if a != a:
            return NOTHING
        low, high = low + a, high + b
    return (low if low == low else -math.inf), (high if high == high else math.inf)


def product(parts: Iterable[Range]) -> Range:
    """An infinite end is never reached, and a zero is. A factor that is 0 outweighs an undefined
    one, which gives a perspective its closure."""
    low = high = 1.0
    undefined = False
    for a, b in parts:
        if a != a:
            undefined = True
        else:
            ends = [p * q if p and q else 0.0 for p in (low, high) for q in (a, b)]
            low, high = min(ends), max(ends)
    return NOTHING if undefined and (low or high) else (low, high)


def power(base: Range, exponent: float) -> Range:
    low, high = base
    if low != low or (exponent % 1 and high < 0):
        return NOTHING
    if not exponent:
        return 1.0, 1.0
    if exponent % 1 or not exponent % 2:
        low, high = (max(low, 0.0), high) if exponent % 1 else absolute(base)
    elif low < 0:  # an odd power
        if high > 0:
            return (-_power(-low, exponent), _power(high, exponent)) if exponent > 0 else ANYTHING
        low, high = power((-high, -low), exponent)
        return -high, -low
    ends = _power(low, exponent), _power(high, exponent)
    return ends if exponent > 0 else (ends[1], ends[0])


def _power(base: float, exponent: float) -> float:
    try:
        return math.pow(abs(base), exponent)
    except (OverflowError, ValueError):  # the second is a pole
        return math.inf


def absolute(argument: Range) -> Range:
    low, high = argument
    return max(low, -high, 0.0), max(-low, high)


def function(kind: str, arguments: list[Range]) -> Range:
    """Of a kind that a Term or a Node has: abs, exp, log or max."""
    if any(low != low for low, _ in arguments):
        return NOTHING
    low, high = arguments[0]
    if kind == "abs":
        return absolute(arguments[0])
    if kind == "exp":
        return _power(math.e, low), _power(math.e, high)
    if kind == "log":
        return (_log(low), _log(high)) if high >= 0 else NOTHING
    return max(low for low, _ in arguments), max(high for _, high in arguments)


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf

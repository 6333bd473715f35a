"""Expressions in one normal form: sums of terms, each a product of powers or a function of sums.

Equal parts are one object, so that a term that stands in many rows gets one cone.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from conicpersp.formats.source import LARGEST

ONE = -1  # in place of a column: the constant 1

# Sums, products and maxima may nest without limit. Functions and powers of them nest this deep.
MAX_DEPTH = 100
# The steps of work that a file may ask for, for each byte of it and in any case. Multiplying out,
# or naming a long expression and using it often, can make a small file stand for a huge model.
STEPS_PER_BYTE, STEPS = 10, 5_000_000

# Coefficients by ONE, column or Term. None is 0. An Affine has no Term.
Sum: TypeAlias = dict[Any, float]
Affine: TypeAlias = dict[int, float]


class Unusable(Exception):
    """Why an expression cannot be taken, as the end of a sentence about its row."""


TOO_DEEP = f"nests functions and powers more than the limit of {MAX_DEPTH} deep."


@dataclass(frozen=True, eq=False, slots=True)
class Base:
    """A sum as the argument of something. It is never a constant alone, except under a max."""

    terms: Sum
    serial: int
    depth: int  # 0 if it is affine


class Term(NamedTuple):
    kind: str  # "*", "abs", "exp", "log" or "max"
    bases: tuple[Base, ...]
    powers: tuple[float, ...] = ()  # of the bases of a product


Factors: TypeAlias = list[tuple[Base, float]]


def factors_of(term: Term) -> Factors:
    return list(zip(term.bases, term.powers, strict=True))


def add(total: Sum, other: Sum, scale: float = 1.0) -> Sum:
    """In place."""
    for key, value in other.items():
        if new := total.get(key, 0.0) + scale * value:
            total[key] = new
        else:
            total.pop(key, None)
    return total


def times(scale: float, total: Sum) -> Sum:
    return add({}, total, scale)


def plus(total: Sum, other: Sum, scale: float = 1.0) -> Sum:
    return add(dict(total), other, scale)


def split(total: Sum) -> tuple[Affine, dict[Term, float]]:
    """The affine part, and the rest."""
    affine = {key: value for key, value in total.items() if type(key) is int}
    return affine, {key: value for key, value in total.items() if type(key) is not int}


def is_constant(total: Sum) -> bool:
    return len(total) == (ONE in total)


def sole_term(total: Sum, kind: str) -> tuple[Term, float] | None:
    """The term and its coefficient, if the sum is a multiple of one term of this kind."""
    if len(total) == 1:
        ((key, value),) = total.items()
        if type(key) is Term and key.kind == kind:
            return key, value
    return None


def _constant(function: Callable[..., float], *arguments: Any) -> float:
    try:
        value = function(*arguments)
    except (ValueError, OverflowError):
        value = math.nan
    if not abs(value) < LARGEST:
        raise Unusable(f"has a constant part that is undefined, or not below {LARGEST:g}.")
    return value


class Algebra:
    """Makes the sums of one file, and keeps the work within the file's allowance."""

    def __init__(self, size: int) -> None:
        self._steps = STEPS + STEPS_PER_BYTE * size
        self._bases: dict[Any, Base] = {}

    def spend(self, steps: int) -> None:
        self._steps -= steps
        if self._steps < 0:
            raise Unusable(
                f"is past the limit of {STEPS:,} terms, and {STEPS_PER_BYTE} more for each byte "
                "of the file, once it is multiplied out. Give its long parts variables."
            )

    def base(self, total: Sum) -> Base:
        self.spend(len(total))
        key = frozenset(total.items())
        if (base := self._bases.get(key)) is None:
            inner = (b.depth + 1 for term in total if type(term) is Term for b in term.bases)
            base = self._bases[key] = Base(total, len(self._bases), max(inner, default=0))
            if base.depth >= MAX_DEPTH:
                raise Unusable(TOO_DEEP)
        return base

    def variable(self, column: int) -> Base:
        if (base := self._bases.get(column)) is None:
            base = self._bases[column] = self.base({column: 1.0})
        return base

    def product(self, factors: Iterable[tuple[Sum | Base, float]]) -> Sum:
        """Of powers. A root keeps a factor of its own where merging would widen its domain."""
        scale, powers = 1.0, dict[Base, float]()
        apart: Factors = []
        for part, exponent in factors:
            coefficient, inner = self._power(part, exponent) if exponent else (1.0, [])
            scale *= coefficient
            for base, power in inner:
                if power % 1 and not (powers.get(base, 0.0) + power) % 1:
                    apart.append((base, power))
                else:
                    powers[base] = powers.get(base, 0.0) + power
        kept = [pair for pair in powers.items() if pair[1]] + apart
        self.spend(len(kept))
        if not scale or not kept:
            return times(scale, {ONE: 1.0})
        if len(kept) == 1 and kept[0][1] == 1:
            return times(scale, kept[0][0].terms)
        kept.sort(key=lambda pair: pair[0].serial)
        return {Term("*", *zip(*kept, strict=True)): scale}

    def _power(self, part: Sum | Base, exponent: float) -> tuple[float, Factors]:
        total = part.terms if isinstance(part, Base) else part
        if is_constant(total):
            return _constant(math.pow, total.get(ONE, 0.0), exponent), []
        if len(total) > 1:
            return 1.0, [(part if isinstance(part, Base) else self.base(total), exponent)]
        ((key, value),) = total.items()
        sign = -1.0 if value < 0 and exponent % 1 else 1.0
        scale = _constant(math.pow, sign * value, exponent)
        opens = type(key) is Term and key.kind == "*" and not exponent % 1
        if opens and not any(power % 1 and not power * exponent % 1 for power in key.powers):
            return scale, [(base, power * exponent) for base, power in factors_of(key)]
        return scale, [(self.base({key: sign}), exponent)]

    def apply(self, kind: str, *arguments: Sum) -> Sum:
        if all(map(is_constant, arguments)):
            values = [argument.get(ONE, 0.0) for argument in arguments]
            functions: Any = {"abs": abs, "exp": math.exp, "log": math.log, "max": max}
            return times(
                _constant(functions[kind], values if kind == "max" else values[0]), {ONE: 1}
            )
        return {Term(kind, tuple(dict.fromkeys(map(self.base, arguments)))): 1.0}

    def rebuilt(self, total: Sum, new: Callable[[Base], Sum | None]) -> Sum:
        """With each base, at any depth, replaced by what `new` gives for it, if anything."""

        def part(base: Base) -> Sum:
            return self.rebuilt(base.terms, new) if (found := new(base)) is None else found

        self.spend(len(total))
        out, rest = split(total)
        for term, value in rest.items():
            parts = list(map(part, term.bases))
            if term.kind == "*":
                add(out, self.product(zip(parts, term.powers, strict=True)), value)
            else:
                add(out, self.apply(term.kind, *parts), value)
        return out

    def within(self, terms: Iterable[Term]) -> Iterator[Term]:
        """These terms and all those inside them."""
        stack, seen = list(terms), set[Base]()
        while stack:
            yield (term := stack.pop())
            for base in term.bases:
                self.spend(len(base.terms))
                if base.depth and base not in seen:
                    seen.add(base)
                    stack += split(base.terms)[1]

"""What a model's bounds and linear rows tell of an expression: its range, and its switch."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any

from conicpersp.clock import Clock
from conicpersp.formats.algebra import intervals
from conicpersp.formats.algebra.expressions import (
    ONE,
    Affine,
    Base,
    Sum,
    Term,
    factors_of,
    plus,
    split,
    times,
)
from conicpersp.formats.algebra.intervals import Range
from conicpersp.presolve.bounds import implied_bounds
from conicpersp.presolve.switches import find_off_values
from conicpersp.program import Program
from conicpersp.proof.tolerances import ROUNDING

# Of the rows that have the same variables, this many are consulted for a sign.
_ALIKE = 8
# Among up to this many variables, rows of any two or three are consulted too.
_FEW = 6

Values = Sequence[float] | Mapping[int, float]


def complement(gate: Affine) -> Affine:
    return plus({ONE: 1.0}, gate, -1.0)


class Box:
    """Facts from bounds alone."""

    def __init__(self, lower: Values, upper: Values) -> None:
        self._lower, self._upper = lower, upper
        self._ranges: dict[Base, Range] = {}

    def of_base(self, base: Base) -> Range:
        if base not in self._ranges:
            self._ranges[base] = self.range(base.terms)
        return self._ranges[base]

    def range(self, total: Sum) -> Range:
        affine, rest = split(total)
        parts = [intervals.product([(c, c), self._of_term(term)]) for term, c in rest.items()]
        return intervals.total([self.of_affine(affine), *parts])

    def _of_term(self, term: Term) -> Range:
        if term.kind != "*":
            return intervals.function(term.kind, list(map(self.of_base, term.bases)))
        return intervals.product(intervals.power(self.of_base(b), p) for b, p in factors_of(term))

    def of_affine(self, affine: Affine) -> Range:
        """An end that differs from 0 only by the rounding of its sum is 0."""
        ends = []
        for near, far in ((self._lower, self._upper), (self._upper, self._lower)):
            terms = [c if j == ONE else c * (near if c > 0 else far)[j] for j, c in affine.items()]
            end = sum(terms, 0.0)
            ends.append(0.0 if abs(end) < ROUNDING * sum(map(abs, terms)) else end)
        return ends[0], ends[1]

    def nonnegatives(self, columns: list[int]) -> Iterator[Affine]:
        """Affine functions of these columns that are known not to be negative."""
        yield {ONE: 1.0}
        for j in columns:
            yield from _sides({j: 1.0}, *self.of_affine({j: 1.0}))

    def is_gate(self, base: Base) -> bool:
        """Whether it is a binary, or 1 less a binary."""
        return False

    def switches(self, columns: set[int]) -> tuple[list[Affine], dict[int, float]]:
        """The gates that fix all these columns while they are 0, and the values that they fix."""
        return [], {}


def _sides(affine: Affine, low: float, high: float) -> Iterator[Affine]:
    for sign, end in ((1.0, low), (-1.0, -high)):
        if end > -math.inf:
            yield plus(times(sign, affine), {ONE: -end})
        if end > 0:
            yield times(sign, affine)


class Facts(Box):
    """Facts from a linear program that every solution of the model satisfies."""

    def __init__(self, linear: Program) -> None:
        self._linear, self._bounds = linear, implied_bounds(linear)
        lower, upper = self._bounds
        super().__init__(lower.tolist(), upper.tolist())
        self._binary = (linear.integer & (lower > -1) & (upper < 2)).tolist()

    @cached_property
    def _rows(self) -> dict[frozenset[int], list[int]]:
        a, rows = self._linear.matrix, dict[frozenset[int], list[int]]()
        columns = a.indices.tolist()
        for i, (start, stop) in enumerate(pairwise(a.indptr.tolist())):
            rows.setdefault(frozenset(columns[start:stop]), []).append(i)
        return rows

    def _sides_of_rows(self, columns: Sequence[int]) -> Iterator[Affine]:
        linear, a = self._linear, self._linear.matrix
        for i in self._rows.get(frozenset(columns), [])[:_ALIKE]:
            span = slice(*a.indptr[i : i + 2])
            row = dict(zip(a.indices[span].tolist(), a.data[span].tolist(), strict=True))
            yield from _sides(row, float(linear.row_lower[i]), float(linear.row_upper[i]))

    def of_affine(self, affine: Affine) -> Range:
        """A row in the same variables may be a multiple of it but for the constant."""
        low, high = super().of_affine(affine)
        columns = [j for j in affine if j != ONE]
        for side in self._sides_of_rows(columns) if len(columns) > 1 else ():
            ratio = affine[columns[0]] / side[columns[0]]
            if all(math.isclose(affine[j], ratio * side[j], rel_tol=ROUNDING) for j in columns):
                own, theirs = affine.get(ONE, 0.0), ratio * side.get(ONE, 0.0)
                end = 0.0 if math.isclose(own, theirs, rel_tol=ROUNDING) else own - theirs
                low, high = (max(low, end), high) if ratio > 0 else (low, min(high, end))
        return low, high

    def nonnegatives(self, columns: list[int]) -> Iterator[Affine]:
        yield from super().nonnegatives(columns)
        for size in {len(columns), *((2, 3) if len(columns) <= _FEW else ())}:
            for some in combinations(columns, size):
                yield from self._sides_of_rows(some)

    def is_gate(self, base: Base) -> bool:
        if base.depth or len(columns := base.terms.keys() - {ONE}) != 1:
            return False
        (z,) = columns
        return self._binary[z] and base.terms in ({z: 1.0}, {z: -1.0, ONE: 1.0})

    @cached_property
    def _pins(self) -> dict[int, tuple[float, set[tuple[int, int]]]]:
        off_values, found = (
            find_off_values(self._linear, *self._bounds, Clock())[0],
            dict[int, Any](),
        )
        fields = (off_values.variable, off_values.indicator, off_values.off, off_values.value)
        for j, z, off, value in zip(*(field.tolist() for field in fields), strict=True):
            found.setdefault(j, (value, set[tuple[int, int]]()))[1].add((z, off))
        return found

    def switches(self, columns: set[int]) -> tuple[list[Affine], dict[int, float]]:
        if not columns or not columns <= self._pins.keys():
            return [], {}
        shared = sorted(set.intersection(*(self._pins[j][1] for j in columns)))
        gates = [complement({z: 1.0}) if off else {z: 1.0} for z, off in shared]
        return gates, {j: self._pins[j][0] for j in columns}


class Ratios(Box):
    """Facts on the ratios x / s of the variables to an affine s ≥ 0. Only signs carry over."""

    def __init__(self, facts: Box, unit: Affine) -> None:
        super().__init__([], [])
        self._facts, self._unit = facts, unit

    def of_affine(self, affine: Affine) -> Range:
        if not (linear := {j: c for j, c in affine.items() if j != ONE}):
            return affine.get(ONE, 0.0), affine.get(ONE, 0.0)
        low, high = self._facts.of_affine(plus(times(affine.get(ONE, 0.0), self._unit), linear))
        return 0.0 if low >= 0 else -math.inf, 0.0 if high <= 0 else math.inf

"""Columns, rows, cones and curves, gathered one by one and then added to a program."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicpersp.formats.algebra.expressions import ONE, Affine, Sum, Term, add, plus, times
from conicpersp.program import Cones, Floats, Matrix, Program

# A big-M past this many times its row's other numbers leaves them no digits, and is not used.
_FAR = 1e12


class NotProven(Exception):
    """No rule shows that the part has the curvature that its place needs."""

    def __init__(self, part: Sum, hint: str = "") -> None:
        self.part, self.hint = part, hint


class Builder:
    def __init__(self, columns: int) -> None:
        self._first = columns
        self._columns: list[tuple[float, float, bool]] = []
        self.rows: list[tuple[Affine, bool]] = []  # each is ≤ 0, or with True = 0
        self.rotated: list[list[Affine]] = []
        self._exponential: list[list[Affine]] = []
        self._power: list[tuple[float, list[Affine]]] = []
        self.curves: list[Any] = []
        self.bounds: dict[tuple[Term, bool, Any], Affine] = {}  # that terms have been given
        self._unit: Affine | None = None

    @contextmanager
    def attempt(self, keep: bool = True) -> Iterator[None]:
        """Take back what was added within, unless it is to be kept and ends in no error."""
        lists: list[list[Any]] = [self._columns, self.rows, self.rotated, self._exponential]
        lists += [self._power, self.curves]
        lengths, known = list(map(len, lists)), len(self.bounds)
        kept = False
        try:
            yield
            kept = keep
        finally:
            if not kept:
                for items, length in zip(lists, lengths, strict=True):
                    del items[length:]
                while len(self.bounds) > known:
                    self.bounds.popitem()

    @contextmanager
    def unshared(self) -> Iterator[None]:
        """Within, terms get cones of their own, even if they have some already."""
        known, self.bounds = self.bounds, {}
        try:
            yield
        finally:
            self.bounds = known

    @contextmanager
    def in_perspective(self, unit: Affine) -> Iterator[None]:
        """Within, every constant c stands for c * unit."""
        self._unit = unit
        try:
            yield
        finally:
            self._unit = None

    def in_units(self, affine: Affine) -> Affine:
        if self._unit is None or ONE not in affine:
            return affine
        return add({j: c for j, c in affine.items() if j != ONE}, self._unit, affine[ONE])

    def variable(self, lower: float = -math.inf, upper: float = math.inf) -> Affine:
        self._columns.append((lower, upper, False))
        return {self._first + len(self._columns) - 1: 1.0}

    def binary(self) -> Affine:
        self._columns.append((0.0, 1.0, True))
        return {self._first + len(self._columns) - 1: 1.0}

    def choice(self, count: int) -> list[Affine]:
        """Binaries, of which one is 1."""
        gates = [self.binary() for _ in range(count)]
        self.equal({z: 1.0 for gate in gates for z in gate}, {ONE: 1.0})
        return gates

    def at_most(self, left: Affine, right: Affine) -> None:
        self.rows.append((self.in_units(plus(left, right, -1.0)), False))

    def equal(self, left: Affine, right: Affine) -> None:
        self.rows.append((self.in_units(plus(left, right, -1.0)), True))

    def nonpositive_while_shut(self, gate: Affine, value: Affine, most: float) -> None:
        """value ≤ 0 wherever the gate, which is 0 or 1, is 0. `most` is known to bound the value.

        Where no useful bound is known, s² ≤ t · gate with a free t forces s = 0 just when the gate
        is 0, and the search branches on that exactly.
        """
        if most <= _FAR * max(map(abs, value.values()), default=1.0):
            self.at_most(value, times(most, gate))
        else:
            self.at_most(value, excess := self.variable(0.0))
            self.squares([excess], self.variable(), gate)

    def squares(self, roots: list[Affine], u: Affine, v: Affine) -> None:
        """‖roots‖² ≤ u v."""
        self.rotated.append(list(map(self.in_units, [u, v, *(roots or [{}])])))

    def norm(self, roots: list[Affine]) -> Affine:
        self.squares(roots, length := self.variable(), length)
        return length

    def exponential(self, r: Affine, s: Affine, t: Affine) -> None:
        """s exp(r / s) ≤ t."""
        self._exponential.append(list(map(self.in_units, (r, s, t))))

    def mean(self, roots: list[Affine], parts: list[tuple[Affine, float]]) -> None:
        """‖roots‖ ≤ the geometric mean of the parts under these weights, by a tree of cones."""
        if len(parts) == 1:
            self.squares(roots, parts[0][0], parts[0][0])
            return
        halves = parts[: len(parts) // 2], parts[len(parts) // 2 :]
        (u, a), (v, b) = (half[0] if len(half) == 1 else self._merged(half) for half in halves)
        if a == b:
            self.squares(roots, u, v)
        elif 0 < (alpha := a / (a + b)) < 1:
            w = roots[0] if len(roots) == 1 else self.norm(roots)
            self._power.append((alpha, list(map(self.in_units, (u, v, w)))))
        else:
            raise NotProven({}, "Its exponents are too far apart.")

    def _merged(self, parts: list[tuple[Affine, float]]) -> tuple[Affine, float]:
        self.mean([below := self.variable()], parts)
        return below, sum(weight for _, weight in parts)

    def added_to(self, linear: Program) -> Program:
        """The new columns and rows come last."""
        lower, upper, integer = np.array(self._columns).reshape(-1, 3).T
        program = linear.with_columns(np.zeros(len(lower)), lower, upper)
        matrix, shift = stacked([row for row, _ in self.rows], program.size)
        equal = np.array([equal for _, equal in self.rows], bool)
        cones = [*self.rotated, *self._exponential, *(cone for _, cone in self._power)]
        return replace(
            program.with_rows(matrix, np.where(equal, -shift, -np.inf), -shift),
            integer=np.append(linear.integer, integer > 0),
            cones=Cones(
                *stacked([row for cone in cones for row in cone], program.size),
                np.array(list(map(len, self.rotated)), np.intp),
                len(self._exponential),
                np.array([alpha for alpha, _ in self._power]),
            ),
        )


def stacked(rows: list[Affine], width: int) -> tuple[Matrix, Floats]:
    """The rows' coefficients, and their constants."""
    columns = np.array([j for row in rows for j in row], np.intp)
    values = np.array([value for row in rows for value in row.values()], float)
    owners = np.repeat(np.arange(len(rows)), list(map(len, rows)))
    own = columns != ONE
    matrix = sp.csr_array((values[own], (owners[own], columns[own])), (len(rows), width))
    return matrix, np.array([row.get(ONE, 0.0) for row in rows])

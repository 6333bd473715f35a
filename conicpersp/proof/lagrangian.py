"""The bound that any multipliers give, with each reduced cost charged over its variable's range."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conicpersp.program import Floats, Matrix, Program, entry_rows
from conicpersp.proof.cones import into_dual
from conicpersp.proof.tolerances import CANCELLED, ROUNDING


@dataclass(frozen=True, eq=False)
class Duals:
    """Multipliers: a row's is positive where its lower side holds it."""

    rows: Floats
    cones: Floats

    @staticmethod
    def zero(program: Program) -> Duals:
        return Duals(np.zeros(len(program.row_lower)), np.zeros(len(program.cones.shift)))

    def valid_for(self, program: Program) -> Duals:
        side = np.where(self.rows > 0, program.row_lower, program.row_upper)
        rows = np.where(np.isfinite(side), self.rows, 0.0)
        return Duals(rows, into_dual(program.cones, self.cones) if len(self.cones) else self.cones)

    def pull(self, program: Program) -> Floats:
        return self.rows @ program.matrix + self.cones @ program.cones.matrix

    def constants(self, program: Program) -> Floats:
        held = self.rows != 0
        side = np.where(self.rows > 0, program.row_lower, program.row_upper)
        return np.concatenate([self.rows[held] * side[held], -self.cones * program.cones.shift])


class Lagrangian:
    """With valid duals y, and the quadratic replaced by its tangent at any point p, each solution
    x is worth at least

        constant - ½ p'Qp + y'(sides) + r'x,    r = Qp + cost - A'y.

    The least of that over the bounds is `bound`. It is summed from `x`, a point within the bounds,
    so that r'x is exact where the solutions are.
    """

    def __init__(self, program: Program, x: Floats, tangent: Floats, duals: Duals) -> None:
        self.program, self.x, self.tangent, self.duals = program, x, tangent, duals
        curve, curve_terms = _combined(tangent, program.quadratic)
        rows, row_terms = _combined(duals.rows, program.matrix)
        cones, cone_terms = _combined(duals.cones, program.cones.matrix)
        reduced = curve + program.cost - rows - cones
        self.terms = curve_terms + np.abs(program.cost) + row_terms + cone_terms
        self.reduced = np.where(np.abs(reduced) <= CANCELLED * self.terms, 0.0, reduced)
        self.distance = np.where(reduced > 0, x - program.lower, program.upper - x)
        self.distance[self.reduced == 0] = 0

        constants = duals.constants(program)
        self.at_x = float(program.constant - 0.5 * curve @ tangent + constants.sum() + reduced @ x)
        self._size = abs(program.constant) + np.abs(constants).sum() + self.terms @ np.abs(x)

    @cached_property
    def losses(self) -> Floats:
        return np.abs(self.reduced) * self.distance

    @property
    def size(self) -> float:
        """The sum of the terms of the bound."""
        return float(self._size + self.losses.sum())

    @property
    def bound(self) -> float:
        bound = self.at_x - float(self.losses.sum()) - ROUNDING * self.size
        return bound if math.isfinite(bound) else -math.inf


def _combined(weights: Floats, matrix: Matrix) -> tuple[Floats, Floats]:
    """weights @ matrix, and the sum of the sizes of each entry's terms."""
    n = matrix.shape[1]
    if not matrix.nnz:
        return np.zeros(n), np.zeros(n)
    terms = matrix.data * weights[entry_rows(matrix)]
    sums, sizes = (np.bincount(matrix.indices, each, n) for each in (terms, np.abs(terms)))
    return sums.astype(float, copy=False), sizes.astype(float, copy=False)

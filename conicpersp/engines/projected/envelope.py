"""The cost of an on/off block once its indicator is projected out.

A block costs a x² / z + c z, with l z ≤ x ≤ u z and 0 ≤ z ≤ 1. For x > 0 the best z is
min(1, x / t), where the knee t is √(max(c, 0) / a) moved into [max(l, 0), u]. That leaves

    f(x) = (a t + c / t) x   up to the knee,        f(x) = a x² + c   beyond it,

and the mirror image for x < 0. A knee of 0 means that being on costs nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conicpersp.presolve.table.table import conjugate
from conicpersp.program import Floats, Ints, Mask
from conicpersp.proof.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class Pieces:
    """A block's x as a sum of amounts q in [lower, upper], each costing slope q + weight q².

    The pieces marked `on` describe their block when it is forced on, the others when it is free.
    """

    block: Ints
    on: Mask
    slope: Floats
    weight: Floats
    lower: Floats
    upper: Floats

    def in_use(self, on: Mask, free: Mask) -> Ints:
        """The pieces that describe blocks in these states."""
        return np.flatnonzero(np.where(self.on, on[self.block], free[self.block]))


@dataclass(frozen=True, eq=False)
class Envelope:
    """One entry per block: a ≥ 0, c, and l ≤ u, which may be infinite."""

    weight: Floats
    fixed: Floats
    lower: Floats
    upper: Floats

    def priced(self, price: Floats) -> tuple[Floats, Floats]:
        """φ = c + min over [l, u] of (a x² + price x), the cost of on less off, and its x."""
        return conjugate(self.fixed, price, self.weight, self.lower, self.upper)

    def rounding(self, counted: Mask, x: Floats, linear: Floats) -> float:
        """The error of those φ beyond that of their sum: their terms may have cancelled."""
        x = np.abs(np.nan_to_num(x[counted], posinf=0, neginf=0))
        terms = np.abs(self.fixed[counted]).sum() + (self.weight[counted] * x) @ x
        return ROUNDING * float(terms + np.abs(linear[counted]) @ x)

    @cached_property
    def knees(self) -> Floats:
        """The size of x at which z reaches 1: row 0 for x > 0 and row 1 for x < 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            balanced = np.where(self.fixed > 0, np.sqrt(self.fixed / self.weight), 0.0)
        return np.clip(balanced, self._reach(self.lower, -self.upper), self._farthest)

    @cached_property
    def _farthest(self) -> Floats:
        return self._reach(self.upper, -self.lower)

    @staticmethod
    def _reach(right: Floats, left: Floats) -> Floats:
        return np.maximum(np.array([right, left]), 0.0)

    @cached_property
    def pays_idle(self) -> Mask:
        """The blocks that are best on even at x = 0, so that f(0) = c."""
        return (self.fixed < 0) & (self.lower <= 0) & (self.upper >= 0)

    def indicator(self, x: Floats) -> Floats:
        """The best z for each x between min(l, 0) and max(u, 0)."""
        knee, size = np.where(x > 0, *self.knees), np.abs(x)
        z = np.divide(size, knee, out=np.ones(len(x)), where=size < knee)
        return np.where(x == 0, self.pays_idle, z)

    def pieces(self, linear: Floats) -> Pieces:
        """f(x) - f(0) + linear x for a free block, and a x² + linear x for one that is on.

        The slopes of a free block rise away from 0, so its cheapest split fills them in order.
        """
        a, knee = self.weight, self.knees
        none, sign = np.zeros_like(knee), np.array([[1.0], [-1.0]])
        finite = np.where(np.isfinite(knee), knee, 0.0)
        chord = a * finite + np.divide(self.fixed, knee, out=none.copy(), where=knee > 0)
        length = np.array([knee, np.where(np.isfinite(knee), self._farthest - finite, 0.0)])
        ends = (sign * length).reshape(4, -1)
        slope = np.vstack([sign * chord, sign * 2 * a * finite, none[0]]) + linear
        lower = np.vstack([np.minimum(ends, 0), self.lower])
        upper = np.vstack([np.maximum(ends, 0), self.upper])
        kind, block = at = np.nonzero((lower != 0) | (upper != 0))
        weight = np.where(kind < 2, 0.0, a[block])
        return Pieces(block, kind == 4, slope[at], weight, lower[at], upper[at])

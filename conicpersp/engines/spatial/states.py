"""What a node's bounds leave of each term: whether it can be off, and its interval when on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from conicpersp.curves import Curves
from conicpersp.curves.terms import ARGUMENT, INDICATOR
from conicpersp.program import Floats, Mask
from conicpersp.proof.tolerances import EXACT


@dataclass(frozen=True, eq=False)
class States:
    low: Floats
    high: Floats  # never below `low`
    on: Mask  # whether the term can be on
    off: Mask

    @staticmethod
    def of(curves: Curves) -> States:
        anything = np.ones(len(curves), bool)
        return States(curves.lower, curves.upper, anything, anything)

    @property
    def is_empty(self) -> bool:
        return not (self.on | self.off).all()

    def within(self, curves: Curves, lower: Floats, upper: Floats) -> States:
        """A state that the bounds miss only by rounding is kept."""
        ends = curves.at(lower), curves.at(upper)
        return self.between(curves, np.minimum(*ends), np.maximum(*ends))

    def between(self, curves: Curves, least: Floats, most: Floats) -> States:
        """Given the ranges of the rows y and z."""
        low, high = least[ARGUMENT], most[ARGUMENT]
        off = self.off & (least[INDICATOR] < 0.5)
        off &= np.abs(np.clip(curves.off, low, high) - curves.off) <= _play(curves, curves.off)
        low, high = np.maximum(low, self.low), np.minimum(high, self.high)
        on = self.on & (most[INDICATOR] > 0.5) & (low <= high + _play(curves, high))
        low = np.minimum(low, self.high)
        return States(low, np.maximum(low, high), on, off)

    def tighten(self, curves: Curves, lower: Floats, upper: Floats) -> None:
        """Shrink the bounds, in place, to the states. Bounds that would cross meet instead."""
        low = np.where(self.on, self.low, curves.off)
        high = np.where(self.on, self.high, curves.off)
        low = np.where(self.off, np.minimum(low, curves.off), low)
        high = np.where(self.off, np.maximum(high, curves.off), high)
        free = curves.column[:2] >= 0
        ends = np.array([[low, ~self.off], [high, self.on]]) - curves.offset[:2]
        ends, columns = ends[:, free] / curves.factor[:2][free], curves.column[:2][free]
        np.maximum.at(lower, columns, np.minimum(np.minimum(*ends), upper[columns]))
        np.minimum.at(upper, columns, np.maximum(np.maximum(*ends), lower[columns]))


@dataclass(frozen=True, eq=False)
class Box:
    """Bounds on the columns, and the states, which can be narrower than those bounds show."""

    lower: Floats
    upper: Floats
    states: States


def _play(curves: Curves, y: Floats) -> Floats:
    return EXACT * np.maximum(np.abs(y), np.abs(curves.factor[ARGUMENT]))

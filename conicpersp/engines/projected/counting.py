"""A bound for one linking row that knows that a whole number of blocks is on.

A relaxation with 7.4 blocks on gains nothing from branching on one of them while a like block can
take its place. But every solution has at most 7 on or at least 8, and at a price λ the best of
either kind takes the blocks with the least φ. That bound is concave in λ.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from conicpersp.engines.projected.envelope import Envelope
from conicpersp.program import Floats, Mask
from conicpersp.proof.tolerances import ROUNDING

PROBES = 60  # enough to widen a bracket and then to close it
CLOSE = 1e-10  # the search ends with this share of the bound left to gain


@dataclass(frozen=True, eq=False)
class Tangent:
    """The bound at a price, its slope there, and the blocks that it turns on."""

    price: float
    value: float
    slope: float
    chosen: Mask


@dataclass(frozen=True, eq=False)
class Counted:
    """Blocks that are on or free, with low ≤ row @ x ≤ high."""

    envelope: Envelope
    linear: Floats
    row: Floats
    on: Mask
    low: float
    high: float

    def tangent(self, price: float, least: int, most: int) -> Tangent:
        """With between `least` and `most` of the free blocks on."""
        charges = self.linear - price * self.row
        (priced, x), free = self.envelope.priced(charges), np.flatnonzero(~self.on)
        count = min(max(int(np.count_nonzero(priced[free] < 0)), least), most)
        chosen = self.on.copy()
        chosen[free[np.argpartition(priced[free], count - 1)[:count]]] = True
        activity = (self.row * x)[chosen].sum()
        side = self.low if price > 0 else self.high
        if price == 0:
            side = min(max(activity, self.low), self.high)
        terms = np.append(priced[chosen], price * side)
        value = terms.sum() - ROUNDING * np.abs(terms).sum()
        value -= self.envelope.rounding(chosen, x, self.linear)
        return Tangent(price, float(value), float(side - activity), chosen)

    def best(self, price: float, least: int, most: int, cutoff: float) -> list[Tangent]:
        """Climb from `price`. Returns the last tangent on each side of the top that was reached."""
        floor = -math.inf if self.high < math.inf else 0.0
        ceiling = math.inf if self.low > -math.inf else 0.0
        sides: dict[bool, Tangent] = {}
        stride = 0.05 * abs(price) or 1.0
        for _ in range(PROBES):
            here = self.tangent(price, least, most)
            sides[here.slope > 0] = here
            if here.value >= cutoff or here.slope == 0:
                break
            if len(sides) == 1:
                price = min(max(price + math.copysign(stride, here.slope), floor), ceiling)
                stride *= 2
                continue
            rising, falling = sides[True], sides[False]
            span = falling.price - rising.price
            run = (falling.value - rising.value - falling.slope * span) / (
                rising.slope - falling.slope
            )
            top, reached = rising.value + rising.slope * run, max(rising.value, falling.value)
            if top - reached <= CLOSE * abs(reached):
                break
            price = rising.price + min(max(run, 0.0), span)  # where the two tangents meet
        return list(sides.values())

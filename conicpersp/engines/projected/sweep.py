"""Separable blocks and one linking row: sort the prices at which a piece starts or stops moving."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines.base import Goal, Subtree, Unfit
from conicpersp.engines.projected.counting import Counted
from conicpersp.engines.projected.envelope import Envelope
from conicpersp.engines.projected.singles import SingleBlocks
from conicpersp.options import Options
from conicpersp.program import Floats, Mask, Program
from conicpersp.proof.tolerances import EXACT

SEVERAL_ROWS = "more than one row links the blocks"


class Sweep(SingleBlocks):
    """Solves a node exactly in O(n log n). At most one of its indicators is fractional."""

    def __init__(self, program: Program, options: Options, clock: Clock) -> None:
        if np.count_nonzero(np.diff(program.matrix.indptr) > 2) > 1:
            raise Unfit(SEVERAL_ROWS)
        super().__init__(program, options, clock)
        parts = self.parts
        if parts.matrix.shape[0] > 1:
            raise Unfit(SEVERAL_ROWS)
        self.row = parts.matrix.sum(axis=0)[parts.variable]
        self.pieces = pieces = self.envelope.pieces(parts.linear)
        self.in_row = self.row != 0

        # Measure each piece by what it adds to the row. The slack comes last, and costs nothing.
        g = np.where(self.in_row, self.row, 1.0)[pieces.block]
        ends = g * np.array([pieces.lower, pieces.upper])
        low, high = parts.row_lower.sum(), parts.row_upper.sum()
        self.unit = g
        self.table = np.array(
            [
                np.append(pieces.slope / g, 0.0),
                np.append(pieces.weight / g**2, 0.0),
                np.append(ends.min(axis=0), -high),
                np.append(ends.max(axis=0), -low),
            ]
        )

    def charges(self, prices: Floats) -> Floats:
        return self.parts.linear - prices.sum() * self.row

    def price(self, on: Mask, free: Mask, cutoff: float) -> tuple[Floats | None, Floats | None]:
        used = self.pieces.in_use(on & self.in_row, free & self.in_row)
        slope, weight, lower, upper = self.table.take(np.append(used, -1), axis=1)
        found = balance(slope, weight, lower, upper, self.program.noise * np.abs(self.row).sum())
        if found is None:
            return None, None
        price, amounts = found
        x = np.zeros(len(on))
        np.add.at(x, self.pieces.block[used], amounts[:-1] / self.unit[used])
        if not self.in_row.all():
            priced, best = self.envelope.priced(self.parts.linear)
            alone = ~self.in_row & (on | (free & (priced < 0)))
            x[alone] = best[alone]
        return np.full(len(self.parts.row_lower), price), x

    def suggest(self, root: Floats, best: Floats | None, goal: Goal) -> Iterable[Floats]:
        if best is None:
            yield from (np.round(root), np.ceil(root), np.floor(root))
            yield from self._by_count(self.program.lower, self.program.upper, math.inf)[1]

    def explore(self, lower: Floats, upper: Floats, goal: Goal, budget: int) -> Subtree | None:
        """Close the node by counting its blocks, where that is enough."""
        bound, designs = self._by_count(lower, upper, goal.cutoff)
        points = [x for design in designs if (x := self.complete(design)) is not None]
        points = [x for x in points if self.program.objective(x) < goal.incumbent]
        if points:
            points.sort(key=self.program.objective)
            goal = replace(goal, incumbent=self.program.objective(points[0]))
        return Subtree(1, bound, points) if goal.cutoff <= bound < math.inf else None

    def _by_count(self, lower: Floats, upper: Floats, cutoff: float) -> tuple[float, list[Floats]]:
        """A bound from both sides of the relaxation's number of blocks, and the choices made."""
        parts = self.parts
        if (node := self.node(lower, upper)) is None or not len(parts.row_lower):
            return -math.inf, []
        on, free, z = node
        constant = float(parts.fixed @ z)
        prices, x = self.price(on, free, math.inf)
        if prices is None or x is None or not free.any():
            return -math.inf, []
        if (plain := constant + self.bound(prices, on, free)[0]) >= cutoff:
            return plain, []

        k, size = np.flatnonzero(on | free), int(free.sum())
        envelope = Envelope(parts.weight[k], self.fixed[k], parts.lower[k], parts.upper[k])
        sides = parts.row_lower[0], parts.row_upper[0]
        counted = Counted(envelope, parts.linear[k], self.row[k], on[k], *sides)
        fewer = min(int(self.envelope.indicator(x)[free].sum()), size - 1)
        bounds, designs = [], []
        for least, most in ((0, fewer), (fewer + 1, size)):
            tangents = counted.best(prices[0], least, most, cutoff - constant)
            bounds.append(constant + max(tangent.value for tangent in tangents))
            for tangent in tangents if bounds[-1] < cutoff else ():
                z[parts.owner[k]] = tangent.chosen
                designs.append(parts.point(x, z))
        return min(bounds), designs


def balance(
    slope: Floats, weight: Floats, lower: Floats, upper: Floats, noise: float = 0.0
) -> tuple[float, Floats] | None:
    """Minimise Σ (slope q + weight q²) with Σ q = 0 and q within its bounds; None if it cannot be.

    At the price λ, each q is (λ - slope) / (2 weight) within its bounds: it leaves `lower` at one
    price and reaches `upper` at another. Their sum is linear between these breakpoints. Returns
    λ and q. At least one breakpoint must be finite. The sum may miss by `noise`.
    """
    curved = weight > 0
    rate = np.divide(0.5, weight, out=np.zeros(len(weight)), where=curved)
    leaves, reaches = (slope + 2 * weight * np.where(curved, end, 0.0) for end in (lower, upper))

    def amounts(price: float, above: bool) -> Floats:
        """Just above or just below the price, which differ where a piece has no curvature."""
        inner = np.minimum(np.maximum(rate * (price - slope), lower), upper)
        if above:
            return np.where(price >= reaches, upper, np.where(price <= leaves, lower, inner))
        return np.where(price <= leaves, lower, np.where(price >= reaches, upper, inner))

    # Summing afresh at each probe keeps one nearly flat piece from swamping a running total.
    points = np.concatenate([leaves, reaches])
    points = np.sort(points[np.isfinite(points)])
    k = bisect_left(points, 0.0, hi=len(points) - 1, key=lambda p: amounts(p, True).sum())
    price = float(points[k])
    below, above = amounts(price, False), amounts(price, True)
    if below.sum() <= 0 <= above.sum():
        return price, _fill(below, above)
    if below.sum() > 0 and k > 0:
        start = amounts(points[k - 1], True)
        share = start.sum() / (start.sum() - below.sum())
        return points[k - 1] + share * (price - points[k - 1]), start + share * (below - start)

    # Outside the breakpoints, only the pieces without a bound still move.
    q, endless = (below, np.isinf(lower)) if below.sum() > 0 else (above, np.isinf(upper))
    if endless.any():
        step = -q.sum() / rate[endless].sum()
        return price + step, q + step * rate * endless
    return (price, q) if abs(q.sum()) <= EXACT * np.abs(q).sum() + noise else None


def _fill(lower: Floats, upper: Floats) -> Floats:
    """Amounts within the bounds that add up to 0, moved away from 0 one at a time."""
    q, tied = np.clip(0.0, lower, upper), np.flatnonzero(lower < upper)
    short = -q.sum()
    room = np.minimum(np.abs((upper if short > 0 else lower)[tied] - q[tied]), abs(short))
    q[tied] += np.sign(short) * np.clip(abs(short) - (np.cumsum(room) - room), 0.0, room)
    return q

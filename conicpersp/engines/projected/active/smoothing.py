"""A start near the root's point, by Newton's method on a smoothed dual. All blocks move at once.

With R = F'F, each factor t = F s and each row's activity becomes a block of one piece, tied to the
others by an equality. The dual is then the sum over the blocks of their least piece φ. Smoothing
takes -τ log Σ exp(-φ / τ) for that, whose slopes are the pieces' weights, and gives each piece a
square of τ at least. As τ falls, all but a few weights go to 0 or 1.

Powers and the curved parts of rows are left out, as nothing is promised of a start.
"""

import numpy as np
import scipy.linalg as la

from conicpersp.clock import Clock
from conicpersp.convex.roots import dense_root
from conicpersp.engines.projected.active.kernel.layout import ROW, SHARE
from conicpersp.engines.projected.active.solver import Start
from conicpersp.presolve.table import OBJECTIVE, Table
from conicpersp.presolve.table.table import conjugate
from conicpersp.program import Floats

BLUR = 0.01  # a weight this near to 0 or 1 is taken to be there
COOLING, COLDEST = 0.2, 1e-12  # τ falls by this factor, from 1, the scale of the objective's terms
CENTRED = 0.5  # the Newton decrement, over τ, at which it falls
MOST_STEPS, MOST_HALVINGS = 150, 60
RIDGE = 1e-9  # keeps the Hessian regular where no block responds to a row
# Smoothing takes about this much work: at all, for each piece, and for each piece and entry of its
# Hessian.
WORK = (1e7, 2e3, 1.0)


def smoothing_work(table: Table) -> float:
    order, pieces = len(table.row_lower), len(table.pieces.block)
    if table.losses or table.blocks.selects.any() or not np.diff(table.starts).all():
        return np.inf
    for form in table.forms:
        if form.row != OBJECTIVE:
            return np.inf
        order += len(form.factors) if form.dense is None else table.coupled
    return float(np.dot(WORK, (1, pieces, pieces * order**2)))


def smoothed_start(table: Table, clock: Clock) -> Start:
    dual = _Dual(table)
    prices, tau = np.zeros(len(dual.linear)), 1.0
    for _ in range(MOST_STEPS):
        value, s, weight = dual.at(prices, tau)
        gradient, hessian = dual.derivatives(s, weight, tau)
        step = la.lapack.dposv(hessian, gradient)[1] if len(prices) else prices
        decrement = gradient @ step
        if not np.isfinite(decrement) or clock.expired():
            break
        if decrement < CENTRED * tau:
            if tau < COLDEST or np.sum(np.abs(weight - 0.5) < 0.5 - BLUR) <= 4 * len(prices):
                break
            tau *= COOLING
        for _ in range(MOST_HALVINGS):
            if decrement < CENTRED * tau / COOLING or dual.at(prices + step, tau)[0] > value:
                break
            step /= 2
        prices += step

    pieces, count, m = table.pieces, len(table.pieces.block), len(table.row_lower)
    used = np.flatnonzero((weight[:count] > BLUR) & np.isfinite(s[:count]))
    block, shares, rows = pieces.block[used], np.zeros(len(used), SHARE), np.zeros(m, ROW)
    shares["block"], shares["piece"], shares["s"] = block, used, s[used]
    shares["weight"] = weight[used] / np.bincount(block, weight[used])[block]
    shares["slides"] = (pieces.lower[used] < s[used]) & (s[used] < pieces.upper[used])
    activity = s[count : count + m - 1]
    side = np.where(activity == table.row_upper[1:], 1, -1 * (activity == table.row_lower[1:]))
    rows["side"], rows["price"] = np.append(1, side), np.append(1, prices[: m - 1] * (side != 0))
    rows["bend"][OBJECTIVE] = 1
    return Start(shares, rows)


class _Dual:
    """The table's pieces come first, then one for each row and one for each factor."""

    def __init__(self, table: Table) -> None:
        pieces, e = table.pieces, table.all_entries
        factors: Floats = np.zeros((0, table.coupled))
        for form in table.forms:
            factors = form.factors if form.dense is None else dense_root(form.dense)
        count, m, r = len(pieces.block), len(table.row_lower) - 1, len(factors)
        constant, linear = np.zeros((2, 1 + m + r, count + m + r))
        constant[e.row, e.piece], linear[e.row, e.piece] = e.constant, e.linear
        coupled = pieces.block[: table.starts[table.coupled]]
        linear[1 + m :, : len(coupled)], linear[1:, count:] = factors[:, coupled], -np.eye(m + r)
        self.fixed, self.cost = constant[OBJECTIVE], linear[OBJECTIVE]
        self.constant, self.linear = constant[1 : 1 + m], linear[1:]
        square = np.bincount(e.piece, e.square * (e.row == OBJECTIVE), count + m)
        self.square = np.append(square, np.full(r, 0.5))
        self.lower = np.concatenate([pieces.lower, table.row_lower[1:], np.full(r, -np.inf)])
        self.upper = np.concatenate([pieces.upper, table.row_upper[1:], np.full(r, np.inf)])
        self.block = np.append(pieces.block, len(table) + np.arange(m + r))
        self.starts = np.append(table.starts[:-1], count + np.arange(m + r))

    def at(self, prices: Floats, tau: float) -> tuple[float, Floats, Floats]:
        """The smoothed dual's value, and the s and the weight of each piece at these prices."""
        fixed = self.fixed + prices[: len(self.constant)] @ self.constant
        cost, square = self.cost + prices @ self.linear, np.maximum(self.square, tau)
        worth, s = conjugate(fixed, cost, square, self.lower, self.upper)
        least = np.minimum.reduceat(worth, self.starts)
        odds = np.exp((least[self.block] - worth) / tau)
        total = np.add.reduceat(odds, self.starts)
        return float(np.sum(least - tau * np.log(total))), s, odds / total[self.block]

    def derivatives(self, s: Floats, weight: Floats, tau: float) -> tuple[Floats, Floats]:
        """With v = A s + B for a piece's entries, the gradient Σ w v, and the negated Hessian:
        Σ w A A' / 2 square where s is inside its interval, plus the blocks' variances of v / τ."""
        p = np.flatnonzero(weight > COLDEST)
        s, weight, linear = s[p], weight[p], self.linear[:, p]
        entries = linear * s
        entries[: len(self.constant)] += self.constant[:, p]
        inside = (self.lower[p] < s) & (s < self.upper[p])
        slides = linear * np.sqrt(weight * inside / (2 * np.maximum(self.square[p], tau)))
        means = np.add.reduceat(entries * weight, np.searchsorted(p, self.starts), axis=1)
        flips = (entries - means[:, self.block[p]]) * np.sqrt(weight / tau)
        hessian = slides @ slides.T + flips @ flips.T
        return entries @ weight, hessian + np.diag(RIDGE * (1 + np.diag(hessian)))

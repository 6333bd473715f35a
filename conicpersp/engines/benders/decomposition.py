"""A separable program laid out by indicator, with every variable measured in its row's units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from conicpersp.engines.base import Unfit
from conicpersp.engines.separable import Separable
from conicpersp.program import Floats, Ints, entry_rows
from conicpersp.proof.tolerances import EXACT

LARGEST = 30_000_000  # indicators times rows: the master's Newton step may store them all
SOFT = 1e-4  # a row's give, as a share of that of its stiffest variable
FIRM = 100  # how much more a row on the indicators resists than the objective does


@dataclass(frozen=True, eq=False)
class Decomposition:
    """Entry k adds s z to its row, for an s in [lower, upper] that costs (weight s + offset) s z.

    The entries of indicator i are starts[i] to starts[i + 1]. An indicator's own coefficient in a
    row is an entry with lower = upper and no cost, so the master's rows need no separate code.
    A last row without limits holds the variables that are in no other.
    """

    starts: Ints
    row: Ints
    entries: Floats  # rows: offset, rate = 1 / (2 weight) or 0, weight, lower, upper
    rows: Floats  # rows: lower, upper, size, least and greatest price at which an entry moves
    give: Floats  # by how much each row may be missed per unit change in its price
    owner: Ints
    place: Ints  # the entry of each continuous variable
    unit: Floats  # and its coefficient

    def amounts(self, z: Floats, prices: Floats) -> tuple[Floats, bool]:
        """Each variable's x at these prices, and whether every row then holds."""
        (offset, rate, _, lower, upper), (low, high), row = self.entries, self.rows[:2], self.row
        share, count = z[self.owner], len(prices)
        s = np.clip(rate * (prices[row] - offset), lower, upper)

        # One Newton step on the amounts themselves, as a nearly flat cost magnifies any rounding
        # in the prices.
        rate = rate * ((lower < s) & (s < upper))
        total, slope = np.bincount(row, share * s, count), np.bincount(row, share * rate, count)
        wanted = np.where(prices > 0, low, np.where(prices < 0, high, np.clip(total, low, high)))
        step = np.divide(wanted - total, slope, out=np.zeros(count), where=slope > 0)
        s = share * np.clip(s + rate * step[row], lower, upper)
        total, slack = np.bincount(row, s, count), EXACT * np.bincount(row, np.abs(s), count)
        holds = np.all((total >= low - slack) & (total <= high + slack))
        return s[self.place] / self.unit, bool(holds)


def decompose(parts: Separable) -> Decomposition:
    """Raises Unfit unless each continuous variable has a square and is in one row at most."""
    matrix, count = parts.matrix, parts.matrix.shape[0] + 1
    column, in_row = matrix.indices, entry_rows(matrix)
    if np.any(np.bincount(column, minlength=matrix.shape[1])[parts.variable] > 1):
        raise Unfit("fixing the indicators leaves a variable that ties two rows together")
    if np.any(parts.weight <= 0):
        raise Unfit("a continuous variable has no square in the objective")
    if len(parts.fixed) * count > max(LARGEST, 4 * matrix.nnz):
        raise Unfit("there are too many indicators and rows for a dense master problem")

    home, coefficient = np.full(matrix.shape[1], count - 1), np.ones(matrix.shape[1])
    home[column], coefficient[column] = in_row, matrix.data
    unit = coefficient[parts.variable]
    indicator = np.full(matrix.shape[1], -1)
    indicator[parts.binary] = np.arange(len(parts.binary))
    direct = np.flatnonzero(indicator[column] >= 0)

    weight, ends = parts.weight / unit**2, unit * np.array([parts.lower, parts.upper])
    variables = [parts.linear / unit, 0.5 / weight, weight, ends.min(axis=0), ends.max(axis=0)]
    constants = np.outer([0, 0, 0, 1, 1], matrix.data[direct])
    owner = np.concatenate([parts.owner, indicator[column[direct]]])
    row = np.concatenate([home[parts.variable], in_row[direct]])
    order = np.argsort(owner, kind="stable")
    entries, owner, row = (
        np.hstack([variables, constants]).take(order, axis=1),
        owner[order],
        row[order],
    )
    place = np.empty_like(order)
    place[order] = np.arange(len(order))

    limits = np.array([np.append(parts.row_lower, -np.inf), np.append(parts.row_upper, np.inf)])
    size, first, last, give = _row_scales(row, entries, limits, parts.fixed[:-1])
    return Decomposition(
        np.searchsorted(owner, np.arange(len(parts.fixed) + 1)).astype(np.uint32),
        row.astype(np.uint32),
        entries,
        np.vstack([limits, size, first, last]),
        give,
        owner,
        place[: len(unit)],
        unit,
    )


def _row_scales(row: Ints, entries: Floats, limits: Floats, fixed: Floats) -> Floats:
    """Each row's typical activity, the range of prices over which it bends, and its give."""
    offset, rate, weight, lower, upper = entries
    count, moves = limits.shape[1], lower < upper

    def largest(values: Floats, floor: float) -> Floats:
        result = np.full(count, floor)
        np.maximum.at(result, row, np.where(np.isfinite(values), values, floor))
        return result

    size = np.where(np.isfinite(limits), np.abs(limits), 0.0).max(axis=0)
    size = np.maximum(size, largest(np.abs(np.clip(0.0, lower, upper)), 0.0))
    if not size[:-1].all():
        size = np.where(size > 0, size, largest(np.abs(np.clip(-rate * offset, lower, upper)), 0.0))
    size[size == 0] = 1.0
    bends = offset + 2 * weight * np.array([lower, upper])
    first = -largest(-np.where(np.isfinite(bends[0]), bends[0], bends[1]), -np.inf)
    last = largest(np.where(np.isfinite(bends[1]), bends[1], bends[0]), -np.inf)

    stiffest, slope = largest(weight * moves, 0.0), np.bincount(row, rate * moves, count)
    curved = stiffest > 0
    cost = np.abs(fixed).mean() + np.sum(size[curved] ** 2 / (2 * slope[curved]))
    give = size**2 / (FIRM * (cost or 1.0))
    give[curved] = SOFT * 0.5 / stiffest[curved]
    return np.array([size, first, last, give])

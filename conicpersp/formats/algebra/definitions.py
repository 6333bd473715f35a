"""Equalities that only define a variable, such as cost = p², and so need only one side.

A side may go if some variable can always be moved to meet it again: one that is continuous, stands
linearly everywhere, and in moving neither costs more, nor breaks another row, nor meets a bound.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from conicpersp.formats.algebra.expressions import ONE, Sum, plus, times
from conicpersp.formats.algebra.quadratics import as_squares
from conicpersp.formats.algebra.rules import Rules
from conicpersp.program import Mask, Program, entry_rows


class Definition(NamedTuple):
    """The row has lost its upper side (1) or its lower one (-1), which the column can restore."""

    row: int
    side: int
    column: int
    slope: float  # its coefficient


def find_definitions(
    linear: Program, nonlinear: Mask, movable: Mask, row_sum: Callable[[int], Sum], rules: Rules
) -> list[Definition]:
    """In the order in which sides may be dropped. `linear` has the linear part of every row, and
    the rules may know only the variables' own bounds. A linear row loses a side only where that
    frees a nonlinear one, as in total = Σ cost."""
    a, by_column = linear.matrix, linear.matrix.tocsc()
    has = {1: np.isfinite(linear.row_upper), -1: np.isfinite(linear.row_lower)}
    pending = has[1] & has[-1]
    if not (pending & nonlinear).any():
        return []
    rows = entry_rows(a)
    locks = {}  # how many rows a move of each column in this direction may break
    for way in (1, -1):
        breaks = np.where(way * a.data > 0, has[1][rows], has[-1][rows])
        locks[way] = np.bincount(a.indices, breaks, len(movable))

    def entries(row: int) -> list[tuple[int, float]]:
        span = slice(*a.indptr[row : row + 2])
        return list(zip(a.indices[span].tolist(), a.data[span].tolist(), strict=True))

    def rows_of(column: int) -> list[int]:
        return by_column.indices[slice(*by_column.indptr[column : column + 2])].tolist()

    def is_unstopped(row: int, side: int, j: int, way: int) -> bool:
        """Whether the side is met at the latest when the column reaches its bound."""
        if math.isinf(stop := float((linear.upper if way > 0 else linear.lower)[j])):
            return True
        limit = float((linear.row_upper if side > 0 else linear.row_lower)[row])
        rules.algebra.spend(len(total := dict(row_sum(row))))
        shift = total.pop(j) * stop - limit
        slack = times(-side, plus(total, {ONE: shift}))
        return rules.facts.range(slack)[0] >= 0 or as_squares(slack, rules.algebra) is not None

    found, queue = [], deque(np.flatnonzero(pending).tolist())
    while queue:
        if not pending[row := queue.popleft()]:
            continue
        rules.algebra.spend(len(pairs := entries(row)))
        moves = [
            (way * linear.cost[j], Definition(row, -way if value > 0 else way, j, value), way)
            for j, value in pairs
            for way in (1, -1)
            if movable[j] and locks[way][j] == 1 and way * linear.cost[j] <= 0
        ]
        options: dict[int, Definition] = {}
        for _, option, way in sorted(moves):
            if option.side not in options and is_unstopped(row, option.side, option.column, way):
                options[option.side] = option
        if not options:
            continue
        chosen, *other = options.values()
        if other and not rules.is_convex(times(-chosen.side, row_sum(row))):
            chosen = other[0]
        found.append(chosen)
        pending[row] = False
        for j, value in pairs:
            locks[way := chosen.side if value > 0 else -chosen.side][j] -= 1
            if movable[j] and locks[way][j] == 1:
                queue += rows_of(j)

    needed, kept = nonlinear.copy(), []
    for definition in reversed(found):
        if needed[definition.row]:
            kept.append(definition)
            needed[rows_of(definition.column)] = True
    return kept[::-1]

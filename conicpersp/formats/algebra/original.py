"""A program's answer, taken back to the rows and expressions that the file wrote."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from conicpersp.formats.algebra import intervals
from conicpersp.formats.algebra.definitions import Definition
from conicpersp.formats.algebra.facts import Box
from conicpersp.formats.algebra.intervals import Range
from conicpersp.formats.algebra.rows import Place
from conicpersp.formats.statement import OBJECTIVE, Node, Statement
from conicpersp.program import Floats, Ints, Program
from conicpersp.proof.lagrangian import Duals
from conicpersp.proof.tolerances import NEARBY


class Side(NamedTuple):
    row: int
    sign: int  # 1 for the upper limit, and -1 for the lower
    place: Place


@dataclass(frozen=True, eq=False)
class Original:
    statement: Statement
    definitions: list[Definition]
    linear_rows: Ints  # the file's rows that are the program's first
    sides: list[Side]  # of its other rows

    def restored(self, x: Floats) -> Floats:
        """The point with each defined variable moved onto the side that its row had lost."""
        if not self.definitions:
            return x
        statement, x, a = self.statement, x.copy(), self.statement.matrix
        values = _Values(statement, *[x[: len(statement.cost)].tolist()] * 2)
        for row, side, j, slope in reversed(self.definitions):
            span = slice(*a.indptr[row : row + 2])
            value = a.data[span] @ x[a.indices[span]] + values.of_row(row)[0]
            excess = value - (statement.row_upper if side > 0 else statement.row_lower)[row]
            if 0 < side * excess < math.inf:
                x[j] -= excess / slope
                values.move(j, float(x[j]))
        return x

    def fault(self, x: Floats, objective: float) -> str | None:
        """What is wrong with the point, or with the value claimed for it in the file's sense."""
        statement, x = self.statement, x[: len(self.statement.cost)]
        reach = np.where(statement.integer, 0, NEARBY * np.maximum(np.abs(x), 1))
        values = _Values(statement, (x - reach).tolist(), (x + reach).tolist())
        linear = np.append(statement.matrix @ x, statement.cost @ x + statement.constant)
        radius = np.append(abs(statement.matrix) @ reach, np.abs(statement.cost) @ reach)
        claimed = (objective, np.inf) if statement.maximise else (-np.inf, objective)
        lower, upper = np.column_stack([[statement.row_lower, statement.row_upper], claimed])
        rows = {*statement.expressions, *(definition.row for definition in self.definitions)}
        for row in sorted(rows - {indicator.row for indicator in statement.indicators}):
            low, high = values.of_row(row)
            if math.isnan(low):
                return f"{statement.title(row)} is undefined at the solution."
            sizes = [abs(end) for end in (low, high, linear[row]) if math.isfinite(end)]
            play = radius[row] + NEARBY * max(*sizes, 1 if row == OBJECTIVE else NEARBY)
            miss = max(linear[row] + low - upper[row], lower[row] - linear[row] - high)
            if miss > play:
                return f"{statement.title(row)} is off by {miss:.3g} at the solution."
        return None

    def duals(self, program: Program, x: Floats, found: Duals) -> Floats:
        """The rate at which the file's objective changes with each row's limit."""
        duals, first = np.zeros(len(self.statement.row_lower)), len(self.linear_rows)
        duals[self.linear_rows] = found.rows[:first]
        cones, point = program.cones, Box(x.tolist(), x.tolist())
        entries = cones.matrix @ x + cones.shift
        for row, sign, (in_cone, number, rates) in self.sides:
            if in_cone:  # the dual of ‖w‖² ≤ u v is its multiplier times (v, u, -2w)
                sides = slice(cones.starts[number], cones.starts[number] + 2)
                size = entries[sides].sum()
                dual = -found.cones[sides].sum() / size if size > 0 else 0.0
            else:
                dual = found.rows[first + number]
            duals[row] += sign * intervals.product([(dual, dual), *map(point.range, rates)])[0]
        return 0.0 - duals if self.statement.maximise else duals


class _Values:
    """The ranges of the file's expressions over a box."""

    def __init__(self, statement: Statement, lower: list[float], upper: list[float]) -> None:
        self._statement, self._known = statement, dict(enumerate(zip(lower, upper, strict=True)))
        self._named: dict[int, Range] = {}

    def move(self, column: int, value: float) -> None:
        self._known[column], self._named = (value, value), {}

    def of_row(self, row: int) -> Range:
        """Of its expression. Each node follows its operands, with no recursion."""
        done: list[Range] = []
        stack: list[tuple[Node, bool]] = [(self._statement.expressions.get(row, 0.0), False)]
        while stack:
            node, ready = stack.pop()
            if type(node) is float:
                done.append((node, node))
            elif type(node) is not int:
                if ready:
                    done[1 - len(node) :] = [_applied(node[0], done[1 - len(node) :])]
                else:
                    stack += [(node, True), *((part, False) for part in node[:0:-1])]
            elif ready:
                self._named[node] = done[-1]
            elif found := self._known.get(node) or self._named.get(node):
                done.append(found)
            else:
                stack += [(node, True), (self._statement.defined[node], False)]
        return done[0]


def _applied(kind: str, parts: list[Range]) -> Range:
    if kind == "+":
        return intervals.total(parts)
    if kind == "*":
        return intervals.product(parts)
    if kind == "/":
        return intervals.product([parts[0], intervals.power(parts[1], -1.0)])
    if kind != "^":
        return intervals.function(kind, parts)
    if parts[1][0] == parts[1][1]:
        return intervals.power(parts[0], parts[1][0])
    logarithm = intervals.function("log", parts[:1])
    return intervals.function("exp", [intervals.product([parts[1], logarithm])])

"""The Python side of the kernel: one table, with its root as the warm start."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines.node_solver import Candidates, in_steps
from conicpersp.engines.projected.active.arrays import integers_of, laid_out
from conicpersp.engines.projected.active.kernel.layout import Records
from conicpersp.presolve.table import Table
from conicpersp.program import Floats, Mask

SLICE = 1e7  # the work in one call of the kernel, which is about its nanoseconds


@dataclass(frozen=True, eq=False)
class Start:
    """Shares, and for the first so many rows their sides and prices."""

    shares: Records
    rows: Records

    def within(self, table: Table, kept: Mask) -> Start:
        """For the selection of these blocks from the table."""
        shares = self.shares[kept[self.shares["block"]]]
        shares["block"] = (np.cumsum(kept) - 1)[shares["block"]]
        shares["piece"] = (np.cumsum(kept[table.pieces.block]) - 1)[shares["piece"]]
        return Start(shares, self.rows)


@dataclass(frozen=True, eq=False)
class Priced:
    """A node's bound and point. With integer k at anchor[k] - t or + t, the bound is t down[k] or
    t up[k] higher, and on a piece it is higher by the piece's `rise`."""

    bound: float
    shares: Records
    start: Start
    anchor: Floats
    down: Floats
    up: Floats
    rise: Floats


class Solver:
    """Its integers are the program's `columns`, in order."""

    def __init__(self, table: Table, clock: Clock, start: Start | None = None) -> None:
        self.table, self.clock = table, clock
        self.columns, sites = integers_of(table)
        self.state, self.steps = (
            laid_out(table, *sites),
            table.blocks.step[sites[0]["block"][sites[1][:-1]]],
        )
        node, count = self.state.node, len(self.columns)
        if start is not None:
            node.shares[: len(start.shares)], node.tally["shares"] = start.shares, len(start.shares)
            for name in ("side", "price", "bend"):
                node.rows[name][: len(start.rows)] = start.rows[name]
            node.rows["centre"] = node.rows["price"]
        below, down, up = np.zeros((3, count))
        self._candidates = Candidates(np.zeros(count, np.int64), below, down, up, up > 0)
        self._is_empty = self.is_paused = False

    def root(self, work: float = math.inf) -> Priced | None:
        """Solve the root, and make it the start of all later solves."""
        from conicpersp.engines.projected.active.kernel.node import begin

        self._is_empty = not begin(self.state)
        found = self._solved(math.inf, work)
        if found is not None and found.bound < math.inf:
            begin(self.state)
        return found

    def relax(self, lower: Floats, upper: Floats, cutoff: float) -> Priced | None:
        """None where the kernel could not settle the node, or not in time."""
        from conicpersp.engines.projected.active.kernel.node import enter

        if not self._is_empty:
            enter(self.state, *in_steps(lower[self.columns], upper[self.columns], self.steps))
        return self._solved(cutoff, math.inf)

    def kept(self) -> Records:
        return self.state.memory.kept[: self.state.node.tally["kept"][0]]

    def _solved(self, cutoff: float, work: float) -> Priced | None:
        from conicpersp.engines.projected.active.kernel.node import relax

        node, rates = self.state.node, np.zeros((len(self.columns), 3))
        while True:
            answer = relax(self.state, self._candidates, float(cutoff), SLICE, rates)
            if answer.bound >= cutoff or answer.candidates or answer.value < math.inf:
                break
            self.is_paused, work = answer.work > SLICE, work - answer.work
            if not self.is_paused or work <= 0 or self.clock.expired():
                return None
        start = Start(node.shares[: node.tally["shares"][0]].copy(), node.rows.copy())
        with np.errstate(invalid="ignore"):
            rise = node.pieces["worth"] - node.blocks["least"][self.table.pieces.block]
        anchor, down, up = rates.T
        return Priced(answer.bound, self.kept().copy(), start, anchor, down, up, rise)

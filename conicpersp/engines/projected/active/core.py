"""A part of the problem with its root solved, and the ways in which it is made easier."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines.projected.active import diagonals
from conicpersp.engines.projected.active.solver import Priced, Solver
from conicpersp.presolve.table import Table
from conicpersp.program import Floats, Mask

SHRINK = 0.8  # a smaller core is built once this share of the blocks, or less, is left
FRACTIONAL = 0.01  # a number of blocks nearer than this to a whole one is not split
# A fit of n blocks costs about as much as FIT_NODES + n³ / FIT_CUBES nodes. The next one waits
# until the search has also grown by this factor.
FIT_NODES, FIT_CUBES, GROWTH = 200, 4000, 3
# A neighbourhood has the root's support and as many blocks again, those cheapest to turn on, or at
# least this many.
NEIGHBOURS = 5


@dataclass(eq=False)
class Core:
    """Some of the blocks, with the others at rest. `root` is None where the kernel failed on it."""

    solver: Solver
    root: Priced | None
    fitted: int = 0  # the number of nodes when the diagonal was last fitted

    @property
    def table(self) -> Table:
        return self.solver.table

    @property
    def bound(self) -> float:
        return -math.inf if self.root is None else self.root.bound

    def evened(self) -> Core:
        """With the same share of the diagonal for every block, if that bounds the root better."""
        even = self._is_solved() and self.root and diagonals.evened(self.table, self.root.start)
        return max(self, self._rebuilt(even), key=lambda core: core.bound) if even else self

    def copied(self, clock: Clock) -> Core:
        """The same core, with a solver of its own for another thread."""
        return self._rebuilt(self.table, clock=clock)

    def neighbourhood(self) -> Core:
        """The blocks that the root uses or nearly uses."""
        assert self.root is not None
        cost, used = self._leaving_home, np.zeros(len(self.table), bool)
        used[self.root.start.shares["block"]] = True
        optional = cost > -np.inf
        count = np.sum(used | ~optional) + max(int(np.sum(used & optional)), NEIGHBOURS)
        used[np.argsort(np.where(used, -np.inf, cost), kind="stable")[:count]] = True
        return self._rebuilt(self.table.select(used), used)

    def shrunk(self, cutoff: float) -> tuple[Core, float]:
        """Without the blocks that the root's prices keep at rest, and the least bound they had.

        That makes every node cheaper, and leaves more room for the diagonal of the others.
        """
        if self._is_solved():
            costs = self.bound + self._leaving_home
            kept = costs < cutoff
            if 0 < kept.sum() <= SHRINK * len(costs):
                return self._rebuilt(self.table.select(kept), kept), costs[~kept].min()
        return self, math.inf

    def refitted(self) -> Core:
        """With the diagonal moved to where it would have raised the bounds so far the most."""
        node, n = self.solver.state.node, self.table.coupled
        nodes = int(node.tally["nodes"][0])
        if nodes < GROWTH * self.fitted + FIT_NODES + n**3 // FIT_CUBES or not self.root:
            return self
        self.fitted, time = nodes, Clock(self.solver.clock.left() / 4)
        table = diagonals.refitted(self.table, self.root.start, node.blocks["unevenness"], time)
        return self._rebuilt(table) if table else self

    @cached_property
    def halves(self) -> tuple[Core, ...]:
        """With fewer blocks on than the root's fractional count, and with more."""
        if not self._is_solved() or not self.root:
            return ()
        shares, on = self.root.start.shares, self.table.pieces.state != 0
        home = np.append(on, False)[self.table.blocks.home]
        home[shares["block"]] = False
        count = shares["weight"] @ on[shares["piece"]] + home.sum()
        if abs(count - round(count)) < FRACTIONAL:
            return ()
        ranges = (-math.inf, math.floor(count)), (math.ceil(count), math.inf)
        return tuple(self._rebuilt(self.table.with_count(on, *ends)) for ends in ranges)

    def _is_solved(self) -> bool:
        return math.isfinite(self.bound)

    @cached_property
    def _leaving_home(self) -> Floats:
        """What each block adds to the root's bound in any other state than that of its rest, or
        -inf if it has no such rest."""
        assert self.root is not None
        table, pieces = self.table, self.table.pieces
        home = table.blocks.home[pieces.block]
        rise = np.where(pieces.state == pieces.state[home], -np.inf, self.root.rise)
        rise[table.blocks.home[table.rests]] = np.inf
        return np.where(table.rests, np.minimum.reduceat(rise, table.starts[:-1]), -np.inf)

    def _rebuilt(self, table: Table, kept: Mask | None = None, clock: Clock | None = None) -> Core:
        start, old = self.root.start if self.root else None, self.solver.state.node
        if start and kept is not None:
            start = start.within(self.table, kept)
        solver = Solver(table, clock or self.solver.clock, start)
        new = solver.state.node
        new.blocks["unevenness"] = old.blocks["unevenness"][slice(None) if kept is None else kept]
        new.tally["nodes"] = old.tally["nodes"]
        return replace(self, solver=solver, root=solver.root())

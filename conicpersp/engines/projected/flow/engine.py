"""The engine for on/off arcs: each node of the search is a min-cost flow over the arcs' pieces."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines.base import Goal, Relaxation, Unfit
from conicpersp.engines.node_solver import NodeSolver
from conicpersp.engines.projected.flow.mincost import MinCostFlow, warm_up
from conicpersp.engines.projected.flow.network import NO_NETWORK, find_network
from conicpersp.engines.projected.flow.rounding import Rounding
from conicpersp.engines.projected.singles import SingleBlocks
from conicpersp.options import Options
from conicpersp.program import Floats, Mask, Program

NODE_GAP = 1e-3  # the share of the requested gap that a node's bound may give away
FINEST_GAP, COARSEST_GAP = 1e-12, 1e-7  # what rounding allows; what keeps the point meaningful


class Flow(SingleBlocks):
    """Fits blocks whose linking rows are flow conservation, as equalities or ranges."""

    compiled = True

    def __init__(self, program: Program, options: Options, clock: Clock) -> None:
        lengths = np.diff(program.matrix.indptr)
        if lengths[lengths > 2].sum() > 2 * program.size:
            raise Unfit(NO_NETWORK)
        super().__init__(program, options, clock)
        parts = self.parts
        self.network = network = find_network(parts.matrix, parts.variable)
        self.pieces = pieces = self.envelope.pieces(parts.linear)
        self.transposed = parts.matrix.T.tocsr()[parts.variable]
        self.gap = min(max(NODE_GAP * options.rel_gap, FINEST_GAP), COARSEST_GAP)

        # A row with a range passes its balance on to the ground, over an arc that costs nothing.
        low, high = np.sort(network.scale * np.array([parts.row_lower, parts.row_upper]), axis=0)
        ranged, demand = np.flatnonzero(low < high), np.where(low < high, 0.0, low)
        unit, free = network.unit[pieces.block], np.zeros(len(ranged))
        ends = unit * np.array([pieces.lower, pieces.upper])
        arcs = [pieces.slope / unit, pieces.weight / unit**2, ends.min(axis=0), ends.max(axis=0)]
        self.supply = np.abs(demand).sum() / 2
        self.slacks = len(unit) + np.arange(len(ranged))
        self.solver = MinCostFlow(
            np.concatenate([network.tail[pieces.block], ranged]),
            np.concatenate([network.head[pieces.block], np.full(len(ranged), network.ground)]),
            np.hstack([arcs, [free, free, low[ranged], high[ranged]]]),
            np.append(demand, -demand.sum()),
            program.noise * np.abs(network.unit).sum(),
        )
        self.root = Relaxation(-np.inf)
        self.rounding = Rounding(self, network, self.solver)

    @classmethod
    def warm_up(cls) -> Sequence[NodeSolver]:
        warm_up()
        return ()

    def drawback(self) -> str | None:
        knees = np.abs(self.network.unit) * self.envelope.knees
        if 0 < self.supply <= np.median(knees.max(axis=0)):
            return "the fixed charges outweigh the squares at every possible flow"
        return None

    def charges(self, prices: Floats) -> Floats:
        return self.parts.linear - self.transposed @ prices

    def price(self, on: Mask, free: Mask, cutoff: float) -> tuple[Floats | None, Floats | None]:
        pieces = self.pieces.in_use(on, free)
        used = np.concatenate([pieces, self.slacks])
        idle = self.fixed @ (on | (free & self.envelope.pays_idle))
        for state in self.solver.rounds(used):
            if state.starved:
                return None, None
            if state.estimate + idle >= cutoff or self.clock.expired():
                prices = self._prices(state.potential)
                if self.clock.expired() or self.bound(prices, on, free)[0] >= cutoff:
                    return prices, None
            closed = abs(state.cost - state.estimate) <= self.gap * abs(state.cost + idle)
            if closed and (state.feasible if free.any() else state.settled):
                break
        if not state.feasible:
            return self._prices(state.potential), None
        self.solver.keep(used, state)
        block = self.pieces.block[pieces]
        flow = np.bincount(block, state.flow[: len(pieces)], len(on))
        return self._prices(state.potential), flow / self.network.unit

    def relax(self, lower: Floats, upper: Floats, cutoff: float) -> Relaxation:
        found = super().relax(lower, upper, cutoff)
        if self.root.x is None and np.array_equal(
            [lower, upper], [self.program.lower, self.program.upper]
        ):
            self.root = found
        return found

    def suggest(self, root: Floats, best: Floats | None, goal: Goal) -> Iterable[Floats]:
        return self.rounding.points(self.root, best, goal)

    def complete(self, x: Floats) -> Floats | None:
        latest, binary = self.rounding.latest, self.parts.binary
        if latest is not None and np.array_equal(latest[binary], x[binary]):
            return latest
        return super().complete(x)

    def _prices(self, potential: Floats) -> Floats:
        """The rows' prices, with the signs that one-sided rows need."""
        prices, parts = np.nan_to_num(potential[:-1] * self.network.scale), self.parts
        side = np.where(prices > 0, parts.row_lower, parts.row_upper)
        return np.where(np.isinf(side), 0.0, prices)

"""Good network designs from the relaxation: round, then exchange arcs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from conicpersp.engines.base import Goal, Relaxation
from conicpersp.engines.projected.flow.exchange import Candidates, exchanges, resistances
from conicpersp.engines.projected.flow.mincost import MinCostFlow
from conicpersp.engines.projected.flow.network import Network
from conicpersp.engines.projected.singles import SingleBlocks
from conicpersp.program import Floats, Ints

IDLE = 1e-9  # an indicator this near 0 or 1 is there but for rounding
PIVOT = 0.4  # closing an arc costs about z², and opening it (1 - z)², but detours are dear
FEWEST, MOST = 100, 600  # arcs in one exchange model, whose ends must all be among its nodes
PASSES = 12  # models built in turn for one set of arcs


@dataclass(frozen=True, eq=False)
class Design:
    """A solution, and the potentials that go with its flow."""

    value: float
    point: Floats
    potential: Floats


class Rounding:
    def __init__(self, engine: SingleBlocks, network: Network, solver: MinCostFlow) -> None:
        self.engine, self.network, self.solver = engine, network, solver
        parts = engine.parts
        self.arcs = np.flatnonzero((parts.may & ~parts.must)[parts.owner])  # those with a choice
        self.columns = parts.binary[parts.owner[self.arcs]]
        self.has_rounded = False
        self.latest: Floats | None = None  # the last point handed out

    def points(self, root: Relaxation, best: Floats | None, goal: Goal) -> Iterator[Floats]:
        """Ever better solutions, until the root's bound proves one good enough."""
        if root.x is None or root.reduced is None:
            return
        windows = self._windows(root.x[self.columns], root.reduced[self.columns])
        for design in self._designs(root.x, best, windows):
            if design.value < goal.incumbent:
                goal, self.latest = replace(goal, incumbent=design.value), design.point
                yield design.point
            if root.bound >= goal.cutoff or self.engine.clock.expired():
                return

    def _designs(self, root: Floats, best: Floats | None, windows: list[Ints]) -> Iterator[Design]:
        """From the root's rounding at first, and later from the best solution."""
        if not self.has_rounded:
            self.has_rounded = True
            for least in PIVOT, IDLE:
                yield from self._descent(self._design(np.where(root > least, 1.0, 0.0)), windows)
        elif best is not None:
            yield from self._descent(self._design(best), windows)

    def _design(self, z: Floats) -> Design | None:
        """The best flow with these indicators, and without the open arcs that it leaves unused."""
        engine = self.engine
        z = np.clip(z, engine.program.lower, engine.program.upper)
        point = engine.relax(z, z, math.inf).x
        if point is None:
            return None
        unused = (point[engine.parts.variable] == 0) & (engine.fixed > 0)
        point[self.columns[unused[self.arcs]]] = 0.0
        return Design(engine.program.objective(point), point, self.solver.potential)

    def _windows(self, z: Floats, priced: Floats) -> list[Ints]:
        """The arcs about which the root is least sure, in sets that lie close together."""
        fractional = np.count_nonzero((z > IDLE) & (z < 1 - IDLE))
        count = min(max(4 * fractional, FEWEST), max(2 * fractional, MOST))
        pool = np.argsort(np.abs(priced), kind="stable")[:count]
        if len(pool) <= MOST:
            return [pool]
        tail, head, n = self.network.tail, self.network.head, self.network.ground + 1
        order = reverse_cuthill_mckee(sp.csr_array((np.ones(len(tail)), (tail, head)), (n, n)))
        pool = pool[np.argsort(np.argsort(order)[head[self.arcs[pool]]], kind="stable")]
        return np.array_split(pool, math.ceil(len(pool) / MOST))

    def _descent(self, design: Design | None, windows: list[Ints]) -> Iterator[Design]:
        """The design, then each improvement of it."""
        if design is None:
            return
        yield design
        for window in windows:
            for _ in range(PASSES):
                if self.engine.clock.expired() or not (moves := self._moves(design, window)):
                    break
                if (better := self._tried(design, moves)) is None:
                    window = np.setdiff1d(window, moves[0])
                else:
                    yield (design := better)

    def _tried(self, design: Design, moves: list[Ints]) -> Design | None:
        """The result of all the moves, or the first half, and so on, once the true flow gains."""
        while moves and not self.engine.clock.expired():
            trial, flipped = design.point.copy(), self.columns[np.concatenate(moves)]
            trial[flipped] = 1 - trial[flipped]
            found = self._design(trial)
            if found is not None and found.value < design.value:
                return found
            moves = moves[: len(moves) // 2]
        return None

    def _moves(self, design: Design, window: Ints) -> list[Ints]:
        """The exchanges among these arcs that the electrical model finds."""
        parts, network = self.engine.parts, self.network
        tail, head, unit = network.tail, network.head, network.unit
        x, weight = design.point[parts.variable], parts.weight / unit**2
        is_open = np.append(design.point[parts.binary], 1.0)[parts.owner] > 0.5
        moving = is_open & (x > parts.lower) & (x < parts.upper)
        chosen = window[((moving | ~is_open) & (weight > 0))[self.arcs[window]]]
        if not len(chosen) or not np.any(moving & (weight > 0)):
            return []

        e = self.arcs[chosen]
        ends = unit[e] * np.array([parts.lower[e], parts.upper[e]])
        pull = design.potential[head[e]] - design.potential[tail[e]] - parts.linear[e] / unit[e]
        fixed, low, high = self.engine.fixed[e], ends.min(axis=0), ends.max(axis=0)
        arcs = Candidates(is_open[e], weight[e], fixed, low, high, pull)
        conductance = 0.5 / np.maximum(weight[moving], 1e-4 * np.median(weight[e]))
        resistance = resistances(tail[moving], head[moving], conductance, (tail[e], head[e]))
        return [chosen[move] for move in exchanges(arcs, resistance, IDLE * abs(design.value))]

"""The engine: between the search, which knows columns, and the master, which knows only z."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from conicpersp.clock import Clock
from conicpersp.engines.base import Engine, Relaxation
from conicpersp.engines.benders.decomposition import decompose
from conicpersp.engines.node_solver import ROOT_PLACE, Cover, NodeSolver, Rule
from conicpersp.engines.separable import separate
from conicpersp.options import Options
from conicpersp.program import Cones, Floats, Program, Squares, unit_rows

if TYPE_CHECKING:
    from conicpersp.engines.benders.nodes import Master, Point

RELIABLE = 0  # observations of a pseudocost for which strong branching pays


class Benders(Engine):
    """Fits squares and linear costs, with each continuous variable in at most one linking row."""

    name, compiled = "benders", True

    def __init__(self, program: Program, options: Options, clock: Clock) -> None:
        super().__init__(program, options, clock)
        self.parts = separate(program)
        self.decomposition = decompose(self.parts)
        self._has_root = False  # whether the saved root is a solved one

    @classmethod
    def warm_up(cls) -> Sequence[NodeSolver]:
        none, ones, column = np.zeros(0), np.ones(2), np.arange(2)
        rows = unit_rows(column[:0], 2), none, none, Cones.none(2)
        square = Squares(column[:1], column[1:], ones[:1])
        program = Program(
            sp.csr_array((2, 2)), ones, 0.0, *rows, 0 * ones, ones, column > 0, square, square
        )
        engine = cls(program, Options(), Clock()).primed()
        return [engine._solver]

    @cached_property
    def master(self) -> Master:
        from conicpersp.engines.benders.nodes import new_master

        master = new_master(self.decomposition, self.parts.fixed)
        master.saved.box[ROOT_PLACE] = self.parts.must, self.parts.may
        master.saved.z[ROOT_PLACE] = master.now.z
        return master

    def relax(self, lower: Floats, upper: Floats, cutoff: float) -> Relaxation:
        from conicpersp.engines.benders.nodes import bound_node

        master, box = self.master, np.array(self.parts.node(lower, upper), float)
        if np.any(box[0] > box[1]):
            return Relaxation(math.inf)
        now, saved, tally = master.now, master.saved, master.tally[0]
        now.box[:], now.z[:], now.price[:], tally.turns = (
            box,
            saved.z[ROOT_PLACE],
            saved.price[ROOT_PLACE],
            0,
        )
        while True:  # a turn at a time, until one ends without spending anything
            finished, spent = bound_node(master, float(cutoff), 0.0, 0.0)
            if finished or not spent or self.clock.expired():
                break
        if tally.bound >= cutoff:
            return Relaxation(float(tally.bound))
        if finished and not self._has_root and not np.array_equal(*box):
            self._has_root, saved.z[ROOT_PLACE], saved.price[ROOT_PLACE] = True, now.z, now.price
        reduced = self.parts.point(np.zeros(len(self.parts.variable)), master.reduced)
        return Relaxation(float(tally.bound), self._point(now), reduced)

    def node_solvers(self, cutoff: float) -> Cover:
        return Cover([] if np.any(self.parts.must & ~self.parts.may) else [self._solver])

    def complete(self, x: Floats) -> Floats | None:
        whole = np.round(x)
        return self.relax(whole, whole, math.inf).x

    @cached_property
    def _solver(self) -> NodeSolver:
        parts, lower, upper = self.parts, self.program.lower.copy(), self.program.upper.copy()
        lower[parts.binary], upper[parts.binary] = parts.must[:-1], parts.may[:-1]
        point = partial(self._point, self.master.best)
        return NodeSolver(self.master, parts.binary, lower, upper, point, rule=Rule(RELIABLE))

    def _point(self, point: Point) -> Floats | None:
        """The whole point. One with whole indicators must satisfy the rows."""
        x, holds = self.decomposition.amounts(point.z, point.price)
        if holds or np.any(point.z != np.rint(point.z)):
            return self.parts.point(x, point.z)
        return None

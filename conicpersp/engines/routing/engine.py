"""The engine: a node solver on the binaries alone, and conic solves for what that cannot settle."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from conicpersp.clock import Clock
from conicpersp.engines.base import Goal, Relaxation
from conicpersp.engines.conic import Conic
from conicpersp.engines.cuts.lifting import lift
from conicpersp.engines.cuts.lp import Vertex
from conicpersp.engines.cuts.separation import Rows, Separator
from conicpersp.engines.node_solver import Answer, Cover, NodeSolver, new_candidates
from conicpersp.engines.routing.reading import read
from conicpersp.options import Options
from conicpersp.program import Cones, Floats, Program, unit_rows

if TYPE_CHECKING:
    from conicpersp.engines.routing.node import Design

# A node outside the search has this many turns of this much work, with the clock read between.
TURNS, TURN = 100, 2e8


class Routing(Conic):
    """Benders decomposition, with a traffic assignment as its one subproblem."""

    name, compiled = "benders", True

    def __init__(self, program: Program, options: Options, clock: Clock) -> None:
        super().__init__(program, options, clock)
        self.routes, self._has_root = read(program), False

    @classmethod
    def warm_up(cls) -> Sequence[NodeSolver]:
        """Two commodities go opposite ways between two nodes, and each arc costs its load²."""
        ends, ones = np.array([-1.0, 1.0]), np.ones(7)
        balance = sp.csr_array(np.pad(np.kron(np.eye(2), np.outer(ends, -ends)), ((0, 0), (0, 3))))
        loads = sp.csr_array(np.pad(np.tile(np.eye(2), 2), ((0, 0), (0, 3))))
        sides = sp.vstack([unit_rows(np.array([4, 5]), 7), 0 * loads, loads], format="csr")
        cones = Cones(sides[[0, 2, 4, 1, 3, 5]], np.tile([0.0, 1, 0], 2), np.array([3, 3]))
        demand, binary = np.outer(ends, ends).ravel(), np.arange(7) == 6
        box = 0 * ones, np.where(binary, 1, np.inf), binary
        program = Program(sp.csr_array((7, 7)), ones, 0.0, balance, demand, demand, cones, *box)
        return [cls(program, Options(), Clock()).primed()._solver]

    def relax(self, lower: Floats, upper: Floats, cutoff: float) -> Relaxation:
        program, bound = self.program, -math.inf
        if not self._has_root and np.array_equal((lower, upper), (program.lower, program.upper)):
            self._has_root = True
            bound, value, candidates, _ = self._bound(lower, upper, is_root=True)
            if candidates or value < math.inf:
                return Relaxation(bound, self._point())
            if bound == math.inf or self.clock.expired():
                return Relaxation(bound)
        return super().relax(lower, upper, cutoff)

    def node_solvers(self, cutoff: float) -> Cover:
        return Cover([self._solver])

    def suggest(self, root: Floats, best: Floats | None, goal: Goal) -> Iterable[Floats]:
        return [np.where(self.program.integer, 1.0, root)] if best is None else []

    def complete(self, x: Floats) -> Floats | None:
        return self._point() if self._bound(x, x, is_root=False).value < math.inf else None

    @cached_property
    def _design(self) -> Design:
        """The LP starts with each column at its cheaper end."""
        from conicpersp.engines.cuts.simplex.start import new_simplex
        from conicpersp.engines.routing.node import new_design

        master, none = self.routes.master, np.zeros(0, np.intp)
        x, duals = 1.0 * (master.cost < 0), np.zeros(len(master.row_lower))
        vertex = Vertex(master, len(duals), none, none, x, master.cost, duals)
        no_cuts = Separator.of(lift(master)), Rows.none(master.size)
        return new_design(self.routes, new_simplex(vertex, *no_cuts, master.switches, master.size))

    @cached_property
    def _solver(self) -> NodeSolver:
        program = self.program
        columns = np.flatnonzero(program.integer)
        return NodeSolver(self._design, columns, program.lower, program.upper, self._point)

    def _bound(self, lower: Floats, upper: Floats, is_root: bool) -> Answer:
        from conicpersp.engines.routing.node import advance, enter

        columns, answer = self._solver.columns, Answer(-math.inf, math.inf, 0, 0.0)
        for _ in range(TURNS if enter(self._design, lower[columns], upper[columns]) else 0):
            answer = advance(self._design, new_candidates(len(columns)), TURN, is_root)
            is_paused = answer.work > TURN and not answer.candidates and answer.value == math.inf
            if not is_paused or self.clock.expired():
                break
        return answer

    def _point(self) -> Floats:
        """The kept one: its paths, summed by arc and commodity."""
        routes, design = self.routes, self._design
        count = len(routes.commodity) + design.spare[-1]
        kept = design.saved
        lines, pair, flow = kept.arcs[-1, :count], kept.pair[-1, :count], kept.flow[-1, :count]
        path, at = np.nonzero(np.arange(lines.shape[1] - 1) < lines[:, :1])
        flows = np.zeros((len(routes.indicator), routes.commodities))
        np.add.at(flows, (lines[path, at + 1], routes.commodity[pair[path]]), flow[path])
        return routes.point(design.simplex.best[:-1], np.nan_to_num(flows))

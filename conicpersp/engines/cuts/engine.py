"""The engine: the program's nodes on one side, and its lifted outer approximation on the other."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.engines.base import Engine, Goal, Relaxation
from conicpersp.engines.cuts.approximation import Approximation
from conicpersp.engines.cuts.lp import Vertex
from conicpersp.engines.node_solver import Cover, NodeSolver, Rule
from conicpersp.options import Options
from conicpersp.program import Cones, Floats, Program, unit_rows

# Strong branching in the compiled search goes on until a pseudocost has this many observations.
RELIABLE = 4
# From this many rows the root's rounds of cuts take seconds, so a solution is sought before them.
SLOW_ROOT = 5000


class Cuts(Engine):
    """It bounds the tree's nodes with HiGHS's simplex method, and so needs no kernels. Its node
    solver for the compiled search is a simplex method of its own."""

    name = "cuts"

    def __init__(self, program: Program, options: Options, clock: Clock) -> None:
        super().__init__(program, options, clock)
        self.outer = Approximation(program, options, clock)
        self._is_first = True  # whether no node has been asked for
        self._solver: NodeSolver | None = None
        self._ranged_for = -math.inf  # the cutoff up to which the node solver's ranges hold

    @classmethod
    def warm_up(cls) -> Sequence[NodeSolver]:
        one, none, empty = np.ones(1), np.zeros(0), unit_rows(np.zeros(0, np.intp), 1)
        rows = empty, none, none, Cones.none(1)
        program = Program(sp.csr_array((1, 1)), one, 0.0, *rows, 0 * one, one, one > 0)
        vertex = Vertex(program, 0, empty.indices, empty.indices, 0 * one, one, none)
        return [cls(program, Options(), Clock())._new_solver(vertex)]

    @cached_property
    def root(self) -> Relaxation:
        """In the lifted program's columns."""
        return self.outer.solve_root()

    def early_point(self) -> Floats | None:
        if self.outer.lp.model_rows >= SLOW_ROOT and self.options.perspective:
            self.outer.pump()
        return self._polished(math.inf)

    def relax(self, lower: Floats, upper: Floats, cutoff: float) -> Relaxation:
        program, first, self._is_first = self.program, self._is_first, False
        if first and not self.options.perspective:
            solver = self.options.conic_solver
            plain = convex.solve(program, lower, upper, solver, self.clock, cutoff)
            return Relaxation(plain.bound, plain.x, plain.reduced, plain.unbounded)
        if first and np.array_equal((lower, upper), (program.lower, program.upper)):
            return self._own(self.root)
        found = self._bound(lower, upper, cutoff, rounds=1)
        return replace(found, hint=self._polished(cutoff))

    def probe(self, lower: Floats, upper: Floats, cutoff: float) -> Relaxation:
        return self._bound(lower, upper, cutoff, rounds=0)

    def node_solvers(self, cutoff: float) -> Cover | None:
        from conicpersp.engines.cuts.simplex.start import set_ranges

        if self._vertex is None:
            return None
        self._solver = self._solver or self._new_solver(self._vertex)
        if cutoff > self._ranged_for or cutoff < self._ranged_for == math.inf:
            self._ranged_for = cutoff
            set_ranges(self._solver.state.lp, self._vertex.program, self.root.bound, cutoff)
        return Cover([self._solver])

    def suggest(self, root: Floats, best: Floats | None, goal: Goal) -> Iterable[Floats]:
        return () if (x := self._polished(goal.incumbent)) is None else (x,)

    def complete(self, x: Floats) -> Floats | None:
        best, integer = self._polished(math.inf), self.program.integer
        return None if best is None or np.any(best[integer] != x[integer]) else best

    def clone(self, clock: Clock) -> Self:
        clone = copy.copy(self)
        clone.clock, clone.outer = clock, self.outer.clone(clock)
        clone._solver, clone._ranged_for = None, -math.inf
        return clone

    @cached_property
    def _vertex(self) -> Vertex | None:
        """Where the compiled simplex method starts."""
        if not math.isfinite(self.root.bound):
            return None
        self.outer.lp.solve(self.outer.lifted.lower, self.outer.lifted.upper)
        return self.outer.lp.vertex()

    def _new_solver(self, vertex: Vertex) -> NodeSolver:
        from conicpersp.engines.cuts.simplex.start import new_simplex

        outer, program = self.outer, self.program
        simplex = new_simplex(vertex, outer.separator, outer.pool, outer.lifted.switches)
        columns, best = np.flatnonzero(program.integer), simplex.best[: program.size]
        return NodeSolver(
            simplex, columns, program.lower, program.upper, best.copy, rule=Rule(RELIABLE)
        )

    def _polished(self, limit: float) -> Floats | None:
        """The best solution that bounding has come upon, if it is worth less than this."""
        best = self.outer.best
        return best.x[: self.program.size] if best.x is not None and best.value < limit else None

    def _bound(self, lower: Floats, upper: Floats, cutoff: float, rounds: int) -> Relaxation:
        if self.root.bound == math.inf:
            return Relaxation(math.inf)
        low, high = self.outer.widen(lower, upper)
        found = self._own(self.outer.bound(low, high, cutoff, rounds))
        if found.reduced is None:
            return found
        # A price on a bound that a switch has moved says nothing from the node's own bound.
        n = len(lower)
        moved = np.where(found.reduced > 0, low[:n] != lower, high[:n] != upper)
        return replace(found, reduced=found.reduced * ~moved)

    def _own(self, lifted: Relaxation) -> Relaxation:
        """Without the columns that lifting added."""
        x, reduced = (
            v if v is None else v[: self.program.size] for v in (lifted.x, lifted.reduced)
        )
        return replace(lifted, x=x, reduced=reduced)

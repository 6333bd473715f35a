"""The engine: the program's nodes and points on one side, the table and the kernel on the other."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.engines.base import Engine, Goal, Relaxation, Unfit
from conicpersp.engines.node_solver import Cover, NodeSolver, Rule
from conicpersp.engines.projected.active.core import Core
from conicpersp.engines.projected.active.cover import Cores
from conicpersp.engines.projected.active.kernel.layout import Records
from conicpersp.engines.projected.active.solver import Priced
from conicpersp.engines.projected.active.start import start
from conicpersp.options import Options
from conicpersp.presolve.table import NoTable, Table, tabulate
from conicpersp.program import Cones, Floats, Program, row_sums

# After this many nodes in a row that it could not settle, the kernel is not asked again.
MOST_FAILURES = 20
TRACE = 1e-10  # a share of less weight is what is left of a piece that has gone
# Strong branching pays until a pseudocost has this many observations, but not among on/off blocks.
RELIABLE = 2
# So many rows cost a Newton step little. Beyond them a simplex method does better, unless a dense
# form couples many of the blocks, or the continuous ones are few and many of them curved.
FEW_ROWS, FEW_BLOCKS, MOST_BINDING = 32, 200, 300


class ActiveSet(Engine):
    name = "projected"
    compiled = True

    def __init__(self, program: Program, options: Options, clock: Clock) -> None:
        super().__init__(program, options, clock)
        _require_few_logical_rows(program)
        try:
            self._table, self._unfolding = tabulate(program, options.perspective)
        except NoTable as reason:
            raise Unfit(str(reason), columns=reason.columns) from None
        self._cores: Cores | None = None
        self._failures, self._suggested = 0, False

    @classmethod
    def warm_up(cls) -> Sequence[NodeSolver]:
        one, none = np.ones(1), np.zeros(0)
        parts = sp.csr_array((0, 1)), none, none, Cones.none(1), -one, one, one > 0
        engine = cls(Program(sp.csr_array([[1.0]]), one, 0.0, *parts), Options(), Clock())
        engine.complete(one)
        return [engine._node_solver(engine._whole)]

    def drawback(self) -> str | None:
        table = self._table
        rows, curved, blocks = len(table.row_lower), table.rank, len(table)
        if not curved:
            return "the model is linear"
        if rows <= FEW_ROWS or (rows <= 2 * FEW_ROWS and table.coupled and blocks - curved <= rows):
            return None
        if np.count_nonzero(table.row_lower == table.row_upper) > MOST_BINDING:
            return "too many equations link the blocks"
        entries = table.entries
        if len(np.unique(entries.row[entries.square + entries.power > 0])) > FEW_ROWS:
            return "too many rows are curved"
        continuous = blocks - int(table.is_whole.sum())
        if 4 * min(table.coupled, curved) >= blocks or continuous <= min(FEW_BLOCKS, 4 * curved):
            return None
        return "the model is mostly linear" if 2 * curved < blocks else "many rows link the blocks"

    def clone(self, clock: Clock) -> Self:
        clone = copy.copy(self)
        clone.clock, clone._whole = clock, self._whole.copied(clock)
        clone._cores = self._cores and self._cores.copied(clock)
        return clone

    def relax(self, lower: Floats, upper: Floats, cutoff: float) -> Relaxation:
        if (found := self._priced(lower, upper, cutoff)) is None:
            if self.clock.expired():
                return Relaxation(-math.inf)
            solver = self.options.conic_solver
            solved = convex.solve(self.program, lower, upper, solver, self.clock, cutoff)
            return Relaxation(solved.bound, solved.x, solved.reduced, solved.unbounded)
        if found.bound >= cutoff:
            return Relaxation(found.bound)
        x = self._point(self._whole.table, found.shares)
        return Relaxation(found.bound, x, self._reduced(found, lower, upper))

    def node_solvers(self, cutoff: float) -> Cover | None:
        """If the cutoff is laxer than the last, what was ruled out comes back."""
        if not self._works():
            return None
        if self._cores is None or cutoff > self._cores.cutoff:
            self._cores = Cores([self._whole])
        self._cores.tighten(cutoff)
        return Cover([self._node_solver(core) for core in self._cores.cores], self._cores.lost)

    def suggest(self, root: Floats, best: Floats | None, goal: Goal) -> Iterator[NodeSolver]:
        """The root's neighbourhood, or those of its halves with a whole number of blocks on."""
        if self._suggested or not self._works() or not self._whole.table.rests.any():
            return
        self._suggested, whole = True, self._whole
        halves = [half for half in whole.halves if math.isfinite(half.bound)]
        for core in sorted(halves, key=lambda half: half.bound) or [whole]:
            if core.bound < goal.cutoff and math.isfinite((near := core.neighbourhood()).bound):
                yield self._node_solver(near)

    def complete(self, x: Floats) -> Floats | None:
        held, x = np.zeros(len(x), bool), np.where(self.program.integer, np.round(x), x)
        held[self._whole.solver.columns] = True
        found = self._priced(*self.program.holding(held, x), math.inf)
        if found is None or found.bound == math.inf:
            return None
        return self._point(self._whole.table, found.shares)

    @cached_property
    def _whole(self) -> Core:
        """The core of all the blocks."""
        hulls = self.options.perspective
        whole, self._unfolding = start(self._table, self._unfolding, hulls, self.clock)
        return whole

    def _works(self) -> bool:
        return self._failures < MOST_FAILURES and self._whole.root is not None

    def _priced(self, lower: Floats, upper: Floats, cutoff: float) -> Priced | None:
        program = self.program
        narrower = (lower > program.lower) | (upper < program.upper)
        if not self._works() or np.delete(narrower, self._whole.solver.columns).any():
            return None
        if not narrower.any() or self._whole.bound == math.inf:
            return self._whole.root
        found = self._whole.solver.relax(lower, upper, cutoff)
        self._failures = self._failures + 1 if found is None and not self.clock.expired() else 0
        return found

    def _reduced(self, found: Priced, lower: Floats, upper: Floats) -> Floats:
        """Rates add up between blocks but not within one, whose integers therefore share theirs."""
        columns, integers = self._whole.solver.columns, self._whole.table.blocks.integers
        up = np.where(found.anchor == lower[columns], found.up, 0.0)
        down = np.where(found.anchor == upper[columns], found.down, 0.0)
        reduced, crowd = np.zeros(self.program.size), np.ones(self.program.size + 1)
        np.maximum.at(crowd, integers, (integers >= 0).sum(axis=1, keepdims=True))
        rates = np.where(lower[columns] < upper[columns], np.where(up > 0, up, -down), 0.0)
        reduced[columns] = np.where(np.isfinite(rates), rates, 0.0) / crowd[columns]
        return reduced

    def _node_solver(self, core: Core) -> NodeSolver:
        solver, program = core.solver, self.program
        fixed = program.integer.copy()
        fixed[solver.columns] = False
        lower, upper = program.holding(fixed, np.resize(self._unfolding.at_home, program.size))

        def point() -> Floats:
            return self._point(solver.table, solver.kept())

        rule = (
            Rule(lean=1.0) if 2 * core.table.rests.sum() > len(solver.columns) else Rule(RELIABLE)
        )
        return NodeSolver(
            solver.state, solver.columns, lower, upper, point, core.bound, rule, solver.steps
        )

    def _point(self, table: Table, shares: Records) -> Floats:
        shares = shares[shares["weight"] * np.maximum(np.abs(shares["s"]), 1) > TRACE]
        weight = shares["weight"] / np.bincount(shares["block"], shares["weight"])[shares["block"]]
        return self._unfolding.point(table, shares["piece"], weight, shares["s"])


def _require_few_logical_rows(program: Program) -> None:
    """Refuse a large schedule or network at once, as its table would be made in vain."""
    a, q = program.matrix, program.quadratic
    if (np.diff(q.indptr) > 1).any() or (program.cones.sizes > 3).any():
        return
    rows = np.flatnonzero(row_sums(a, program.integer[a.indices]) > 1)
    if len(rows) > max(MOST_BINDING, 0.75 * program.integer.sum()):
        raise Unfit("too many rows tie integers together", rows=rows)

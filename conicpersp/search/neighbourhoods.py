"""Short compiled searches for better solutions: one dive, and then parts of the box around the
best solution, sized so that a short search can cover them."""

from collections.abc import Iterator, Sequence

import numpy as np

from conicpersp.engines.base import Subtree
from conicpersp.engines.node_solver import NodeSolver, Rule
from conicpersp.program import Floats
from conicpersp.search.branching import copied
from conicpersp.search.primal import Primal
from conicpersp.search.subtrees import CALL, SLICE, CompiledSearch

# The most nodes of the dive, and of one search of a neighbourhood.
DIVE, SHORT = 400, 60
# With a solution in hand, the dive waits for this much of the tree's work, in which many trees end.
EARLY = 1e8
# A part of the program that an engine suggests is searched for this many nodes for each integer.
NODES_PER_INTEGER = 6
# Neighbourhoods get this share of the tree's work while they succeed. It decays by the factor with
# each failure, down to the least.
SHARE, DECAY, LEAST_SHARE = 0.5, 0.9, 0.05
# It starts at this where the engine's suggestion has given a solution, which is seldom beaten.
SUGGESTED_SHARE = 0.1
# A neighbourhood grows by this factor after it was searched through, and shrinks after it was not.
STEP = 1.25


class Neighbourhoods:
    """Two kinds take turns. One fixes some of all the integers. The other fixes some of those that
    the solution has raised, and leaves all the rest free."""

    def __init__(self, search: CompiledSearch, primal: Primal) -> None:
        self._search, self._primal, self._random = search, primal, np.random.default_rng(0)
        self._free, self._kind = [0.4, 0.4], 1  # the share of its candidates that each leaves free
        self._share, self._credit = SHARE, 0.0
        self._paid = 0.0  # the tree's work that has been turned into credit
        self._has_started = False  # whether a search has looked for a first solution

    def within(self, part: NodeSolver) -> Sequence[Floats]:
        """Search a part that the engine suggests. If that succeeds, there is no need to dive."""
        budget = NODES_PER_INTEGER * len(part.columns)
        found = self._search.search([part], part.lower, part.upper, self._primal.goal, budget)
        points = found.points if found else ()
        if points:
            self._has_started, self._share = True, SUGGESTED_SHARE
        return points

    def points(self, work: float) -> Iterator[Floats]:
        """Search for as long as the tree's work so far pays for. The caller offers each point."""
        primal, program = self._primal, self._primal.program
        if not self._has_started and primal.best and work < EARLY:
            return
        if not self._has_started:
            self._has_started, steps = True, min(DIVE, 2 * int(program.integer.sum()))
            found = self._explore(program.lower, program.upper, steps, Rule(diving=True))
            self._credit = found.work if found else 0.0
            yield from self._noted(found)
        self._credit = min(self._credit + self._share * (work - self._paid), SLICE)
        self._paid = work
        while self._credit > 0 and primal.best and primal.best.x is not None:
            found = self._explore(*self._draw(primal.best.x), SHORT, Rule())
            covered = found is not None and not found.remainders
            free = self._free[self._kind] * (STEP if covered else 1 / STEP)
            self._free[self._kind] = min(max(free, 0.01), 0.9)
            self._credit -= max(found.work, CALL) if found else SLICE
            yield from self._noted(found)
            if self._search.engine.clock.expired():
                return

    def _explore(self, lower: Floats, upper: Floats, budget: int, rule: Rule) -> Subtree | None:
        """What it learns is forgotten, as what holds in a corner of the box misleads the proof."""
        search, costs = self._search, self._search.costs
        try:
            search.costs = copied(costs)
            return search.explore(lower, upper, self._primal.goal, budget, rule)
        finally:
            search.costs = costs

    def _noted(self, found: Subtree | None) -> Sequence[Floats]:
        points = found.points[:1] if found else ()
        self._share = SHARE if points else max(DECAY * self._share, LEAST_SHARE)
        return points

    def _draw(self, best: Floats) -> tuple[Floats, Floats]:
        program, self._kind = self._primal.program, 1 - self._kind
        whole = np.round(best)
        fixed = program.integer & ((whole > program.lower) | (self._kind == 0))
        fixed &= self._random.random(program.size) >= self._free[self._kind]
        return program.holding(fixed, whole)

"""Branch and bound: best bound first, diving into a child while it stays promising.

Every part of the root's box is at all times in an open node, or accounted for in `closed`, the
least bound of all that has been pruned, fixed away or solved. Nothing is ever dropped.

A box is one array, [lower, -upper], so that to tighten any bound is to raise an entry. A slot is an
index into it: column j has the slots j and n + j.
"""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from conicpersp import convex
from conicpersp.convex.restriction import Infeasible, Restriction
from conicpersp.engines.base import Engine, Goal, Relaxation, Subtree
from conicpersp.engines.node_solver import NodeSolver
from conicpersp.presolve.bounds import with_whole_sides
from conicpersp.program import Floats, Program
from conicpersp.search import heuristics
from conicpersp.search.branching import DOWN, UP, learn, new_pseudocosts
from conicpersp.search.fixing import priced_out
from conicpersp.search.neighbourhoods import Neighbourhoods
from conicpersp.search.nodes import Node, OpenNodes, bounds_of, box_of, packed, width
from conicpersp.search.primal import Primal
from conicpersp.search.splits import Split, Splitter, fractional
from conicpersp.search.subtrees import CALL, CompiledSearch

# A dive goes on while its bound is within this share of the way from the best bound to the cutoff.
PLUNGE = 0.35
# A node keeps at most this many fixings, to stay small. Its children find the others again.
KEPT_FIXINGS = 32
# The nodes that an explorer may spend on one subtree grow with the search, within these limits.
LEAST_BUDGET, MOST_BUDGET = 1000, 20_000
# Heuristics run again each time that the number of nodes has grown by this factor.
GROWTH = 4
# An integer with more values than this is not to be searched through one at a time.
WIDE = 1000
# After this many failed solves in a row, branching is not going to help.
MOST_FAILURES = 500
# The work of a node that the tree solves itself, in the units of `Subtree.work`.
NODE_WORK = 2e6


class UnboundedRelaxation(Exception):
    """The model is unbounded or infeasible, and the tree cannot tell which."""


class Explorer(Protocol):
    """Searches whole subtrees for the tree."""

    def explore(self, lower: Floats, upper: Floats, goal: Goal, budget: int) -> Subtree | None:
        """Search below a node for about `budget` nodes, or return None to leave it to the tree.

        The call returns within a fraction of a second, or else watches the clock and lets Ctrl-C
        through. Apart from the clock, equal calls in equal order give equal results.
        """


class Tree:
    def __init__(self, engine: Engine, primal: Primal) -> None:
        self.engine, self.primal, self.program = engine, primal, engine.program
        self.open = OpenNodes(engine.options.memory_limit)
        self.box = box_of(self.program.lower, self.program.upper)
        self.closed, self.nodes, self.work = math.inf, 0, 0.0
        self.root = Relaxation(-math.inf)
        self.next: Node | None = Node(-math.inf)
        self._root_box, self._root_cutoff = self.box.copy(), math.inf
        self.costs = new_pseudocosts(self.program.integer)
        self.compiled = CompiledSearch(engine, self.costs)
        self.explorer: Explorer | None = None  # the policy's to set
        self._splitter = Splitter(engine, self.costs)
        self._neighbourhoods = Neighbourhoods(self.compiled, primal)
        self._failures, self._has_asked = 0, False
        self._suggest_at, self._dive_at = 1.0, 1.0

    def bound(self) -> float:
        return min(
            self.closed, self.open.bound(), math.inf if self.next is None else self.next.bound
        )

    def is_done(self) -> bool:
        least = min(self.open.bound(), math.inf if self.next is None else self.next.bound)
        return least >= self.primal.goal.cutoff or self.is_stuck()

    def is_stuck(self) -> bool:
        return self._failures >= MOST_FAILURES

    def take(self, most: float) -> list[Node]:
        """Hand over the best open nodes, for which the taker then answers."""
        nodes, self.next = [] if self.next is None else [self.next], None
        while len(nodes) < most and len(self.open):
            nodes.append(self.open.pop())
        return nodes

    def give(
        self, nodes: list[Node], closed: float = math.inf, solved: int = 0, work: float = 0.0
    ) -> None:
        self.closed, self.nodes = min(self.closed, closed), self.nodes + solved
        self.work += work
        for node in nodes:
            self._add(node)

    def restart(self, box: Floats, nodes: list[Node]) -> None:
        """Begin anew on nodes of another tree, which has solved the root."""
        self.box, self.closed, self.next = box, math.inf, None
        self.nodes, self._dive_at = max(self.nodes, MOST_BUDGET), math.inf
        self.give(nodes)

    def step(self, most_nodes: float = math.inf) -> None:
        """Take one node: close it, or replace it with its children or a subtree's remainders."""
        node, self.next = self.next or self.open.pop(), None
        box = node.box(self.box)
        lower, upper = bounds_of(box)
        if node.bound >= self.primal.goal.cutoff:
            self.closed = min(self.closed, node.bound)
        elif np.any(lower > upper):
            pass  # all of it was fixed away at the root, and counted there
        elif not self.nodes:
            if self._has_early_solution():
                self.next = node
                return
            self._solve_root(lower, upper)
        elif not self._explore(node, box, most_nodes):
            self._solve(node, box, lower, upper)
        self.improve()

    def improve(self) -> None:
        """Look for solutions when it is time, and fix at the root what they allow."""
        primal, root = self.primal, self.root
        if root.x is not None and not self._should_rest():
            for x in self._guesses(root.x):
                primal.offer(x, self.engine, root.bound)
                if self._should_rest():
                    break
        if primal.goal.cutoff < self._root_cutoff:
            self._root_cutoff = primal.goal.cutoff
            slots, values, lost = priced_out(
                root, self._root_box, self.program.integer, self._root_cutoff
            )
            self.box[slots] = np.maximum(self.box[slots], values)
            self.closed = min(self.closed, lost)

    def _guesses(self, root: Floats) -> Iterator[Floats]:
        """Each is offered before the next is made."""
        primal, program = self.primal, self.program
        if self.nodes >= self._suggest_at:
            first, self._suggest_at = self.nodes == 1, GROWTH * max(self.nodes, 10)
            for part in self.engine.suggest(
                root, primal.best.x if primal.best else None, primal.goal
            ):
                if isinstance(part, NodeSolver):
                    yield from self._neighbourhoods.within(part)
                else:
                    yield part
            if first:
                yield from (x for x in heuristics.roundings(program, root) if primal.best is None)
        if self.explorer is self.compiled:
            yield from self._neighbourhoods.points(self.work)

    def _should_rest(self) -> bool:
        return self.is_done() or self.engine.clock.expired()

    def _has_early_solution(self) -> bool:
        """Ask the engine for one, once. With time left, it is shown before the root is solved."""
        x, self._has_asked = None if self._has_asked else self.engine.early_point(), True
        kept = x is not None and self.primal.offer(x, self.engine)
        return kept and not self.engine.clock.expired()

    def _solve_root(self, lower: Floats, upper: Floats) -> None:
        root = self.engine.relax(lower, upper, math.inf)
        if root.unbounded:
            raise UnboundedRelaxation
        self.root, self.next, self.nodes = root, Node(root.bound), 1
        if root.bound < math.inf:
            self.primal.review(root.x, self.engine.clock)
        if root.x is not None and not len(fractional(self.program, root.x, lower, upper)):
            self.primal.offer(root.x, self.engine, root.bound)

    def _explore(self, node: Node, box: Floats, most_nodes: float) -> bool:
        """Have a subtree searched below the node. False where the tree has to solve it itself."""
        budget = int(min(max(self.nodes, LEAST_BUDGET), MOST_BUDGET, most_nodes))
        asked = (*bounds_of(box), self.primal.goal, budget)
        subtree = None
        if self.explorer is not None:  # the policy's choice: the compiled search, or the master
            subtree = self.explorer.explore(*asked)
        if subtree is None:  # an engine may have a way of its own to settle a node
            subtree = self.engine.explore(*asked)
        if subtree is None:
            return False
        for x in subtree.points:
            if self.primal.offer(x, self.engine):
                break
        closed = max(subtree.closed, node.bound)
        if not self.primal.closes(closed):  # it pruned on a point that proved infeasible
            return False
        self.nodes += max(subtree.nodes, 1)
        self.work += max(subtree.work, CALL)
        self.closed, n = min(self.closed, closed), self.program.size
        for rest in subtree.remainders:
            slots = np.concatenate([rest.columns, rest.columns + n])
            values = box_of(rest.lower, rest.upper)
            tighter = values > box[slots]
            changes = packed(slots[tighter], values[tighter])
            self._add(Node(max(rest.bound, node.bound), changes, node))
        return True

    def _solve(self, node: Node, box: Floats, lower: Floats, upper: Floats) -> None:
        engine, primal = self.engine, self.primal
        is_root = node.parent is None and not node.changes
        if is_root and self.nodes == 1 and np.array_equal(box, self._root_box):
            found = self.root
        else:
            found = engine.relax(lower, upper, primal.goal.cutoff)
            self.nodes, self.work = self.nodes + 1, self.work + NODE_WORK
        if found.unbounded and node.bound == -math.inf:
            raise UnboundedRelaxation
        if found.within is not None:
            self.closed = min(self.closed, primal.goal.cutoff)
        if found.hint is not None:
            primal.offer(found.hint, engine)
        bound = max(found.bound, node.bound)
        if node.distance:
            lowered, column = divmod(node.slot(), self.program.size)
            gain, room = bound - node.start, primal.goal.cutoff - node.start
            learn(self.costs, column, DOWN if lowered else UP, node.distance, gain, room)
        self._failures = self._failures + 1 if found.x is None and bound < primal.goal.cutoff else 0
        if found.x is not None and bound < primal.goal.cutoff:
            self._look_for_solutions(found.x, bound, lower, upper)
        if bound >= primal.goal.cutoff:
            self.closed = min(self.closed, bound)
            return

        if found.within is not None:
            lower, upper = found.within
            moved = np.flatnonzero((inner := box_of(lower, upper)) > box)
            box, node = inner, Node(bound, packed(moved, inner[moved]), node)
        slots, values, lost = priced_out(found, box, self.program.integer, primal.goal.cutoff)
        if len(slots):
            self.closed = min(self.closed, lost)
            slots, values = slots[:KEPT_FIXINGS], values[:KEPT_FIXINGS]
            box[slots], node = values, Node(bound, packed(slots, values), node)
            lower, upper = bounds_of(box)
        split = self._splitter.split(Relaxation(bound, found.x), lower, upper, primal.goal.cutoff)
        if split is None:
            self._settle_leaf(node, bound, lower, upper)
        elif not _is_indivisible(self.program, split.column, lower, upper):
            self._branch(node, bound, split)

    def _look_for_solutions(self, x: Floats, bound: float, lower: Floats, upper: Floats) -> None:
        if not len(fractional(self.program, x, lower, upper)):
            self.primal.offer(x, self.engine, bound)
        elif self.nodes >= self._dive_at:
            self._dive_at = GROWTH * max(self.nodes, heuristics.DIVE_STEPS)
            end = heuristics.dive(self.engine, x, lower, upper, self.primal.goal.cutoff)
            if end is not None:
                self.primal.offer(end, self.engine)

    def _settle_leaf(self, node: Node, bound: float, lower: Floats, upper: Floats) -> None:
        """Every integer is fixed, yet the node is open. Whatever bound it ends with stands."""
        engine = self.engine
        found = convex.solve(self.program, lower, upper, engine.options.conic_solver, engine.clock)
        if found.unbounded and bound == -math.inf:
            raise UnboundedRelaxation
        if found.x is not None:
            kept = self.primal.offer(found.x, engine, self.program.objective(found.x))
            if not kept and self.primal.rules_out(found.x):
                return
        bound = max(bound, found.bound)
        if engine.clock.expired():
            self._add(Node(bound, b"", node))
        else:
            self.closed = min(self.closed, bound)

    def _branch(self, node: Node, bound: float, split: Split) -> None:
        n, column = self.program.size, split.column
        down = Node(split.bounds[0], packed([n + column], [-split.below]), node)
        above = split.below + self.program.integer[column]  # continuous children share the point
        up = Node(split.bounds[1], packed([column], [above]), node)
        down.distance, up.distance = split.distances
        down.start = up.start = bound
        first, second = (up, down) if split.up_first else (down, up)
        cutoff = self.primal.goal.cutoff
        if first.bound >= cutoff:
            first, second = second, first
        self._add(second)
        least = min(self.open.bound(), first.bound)
        within = first.bound - least <= PLUNGE * (cutoff - least) or least == -math.inf
        # With no solution yet, one dive on a wide integer could go on for ever.
        endless = width(self.box, column) > WIDE and self.nodes % 16 == 0
        if (within and not endless) or self.open.is_full():
            self.next = first
        else:
            self._add(first)

    def _add(self, node: Node) -> None:
        if node.bound >= self.primal.goal.cutoff:
            self.closed = min(self.closed, node.bound)
        else:
            self.open.push(node)


def _is_indivisible(program: Program, column: int, lower: Floats, upper: Floats) -> bool:
    """Whether a node has a row like 2x + 2y = 41, which no splits of a wide integer would refute.
    It is looked for only where this column is one, and stands in an equality."""
    if not program.integer[column] or upper[column] - lower[column] <= WIDE:
        return False
    if column not in program.matrix[program.row_lower == program.row_upper].indices:
        return False
    try:
        with_whole_sides(Restriction(program, lower, upper).small)
    except Infeasible:
        return True
    return False

"""Running the compiled search below a node of the tree, and reading back what it did."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from conicpersp.engines.base import Engine, Goal, Remainder, Subtree
from conicpersp.engines.node_solver import ROOT_PLACE, NodeSolver, Rule, in_steps
from conicpersp.program import Floats
from conicpersp.search.branching import DOWN, Pseudocosts, new_pseudocosts

if TYPE_CHECKING:
    from conicpersp.search.depth_first import Stack

# The work between two turns for the clock and Ctrl-C, after which a subtree is handed back too.
SLICE = 2e8
# One whose nodes are dear goes on for up to this many slices, until it has this many nodes, since
# what is handed back starts from the root again. A first node that takes longer goes to the tree.
SLICES, FEW_NODES = 5, 20
# The work of getting into compiled code and out again.
CALL = 1e5
# The search prunes against its own points with this share of the gap. The rest covers the rise
# in their value when they are made exactly feasible.
OWN_GAP = 0.995


class CompiledSearch:
    """Searches with an engine's node solvers, and learns into the pseudocosts that it is given."""

    def __init__(self, engine: Engine, costs: Pseudocosts) -> None:
        self.engine, self.costs = engine, costs
        self.slice = SLICE  # a worker shortens it towards the end of its task
        self._stack: Stack | None = None

    def explore(
        self, lower: Floats, upper: Floats, goal: Goal, budget: int, rule: Rule | None = None
    ) -> Subtree | None:
        """As `Explorer.explore`. The rule is by default the one that each solver asks for."""
        if (cover := self.engine.node_solvers(goal.cutoff)) is None:
            return None
        found = self.search(cover.solvers, lower, upper, goal, budget, rule)
        return found and replace(found, closed=min(found.closed, cover.rest))

    def search(
        self,
        solvers: Sequence[NodeSolver],
        lower: Floats,
        upper: Floats,
        goal: Goal,
        budget: int,
        rule: Rule | None = None,
    ) -> Subtree | None:
        """Search the node within each solver's part, or return None if one cannot even bound it.

        The part with the highest bound goes first, as it is the likeliest to finish. The tree
        cannot tell parts apart, so once one does not finish, all of the node is handed back for
        the sake of the others, split as that part was.
        """
        from conicpersp.search.depth_first import FINISHED

        queue = [s for s in solvers if np.all((s.lower <= upper) & (lower <= s.upper))]
        queue.sort(key=lambda solver: solver.bound)
        nodes, work, closed, points = 0, 0.0, math.inf, list[Floats]()
        while queue:
            solver = queue.pop()
            stack = self._prepared(solver, lower, upper, goal)
            tally = stack.tally[0]
            status = self._run(solver, stack, rule or solver.rule, max(budget - nodes, 1))
            if not tally.nodes:
                return None
            nodes, work = nodes + int(tally.nodes), work + float(tally.work) + CALL
            closed = min(closed, float(tally.closed))
            if tally.incumbent < goal.incumbent and (point := solver.point()) is not None:
                points.insert(0, point)
                goal = replace(goal, incumbent=float(tally.incumbent))
            if status != FINISHED:
                others = queue[0].bound if queue else math.inf
                return Subtree(
                    nodes, closed, points, list(_remainders(stack, solver, others)), work
                )
        return Subtree(nodes, closed, points, (), work)

    def _run(self, solver: NodeSolver, stack: "Stack", rule: Rule, budget: int) -> int:
        from conicpersp.search.depth_first import PAUSED, search

        tally, work, enough = stack.tally[0], self.slice, min(budget, FEW_NODES)
        for _ in range(SLICES):
            status = search(solver.state, stack, self.costs, rule, int(budget), tally.work + work)
            if status != PAUSED or tally.nodes >= enough or self.engine.clock.expired():
                break
            work = SLICE
        return status

    def _prepared(self, solver: NodeSolver, lower: Floats, upper: Floats, goal: Goal) -> "Stack":
        from conicpersp.search.depth_first import new_stack

        columns = solver.columns
        if self._stack is None or len(self._stack.columns) != len(columns):
            self._stack = new_stack(len(columns))
        stack = self._stack
        stack.columns[:], stack.tally[:] = columns, 0
        low, high = solver.lower[columns], solver.upper[columns]
        stack.lower[ROOT_PLACE], stack.upper[ROOT_PLACE] = in_steps(low, high, solver.steps)
        low, high = np.maximum(low, lower[columns]), np.minimum(high, upper[columns])
        stack.lower[ROOT_PLACE + 1], stack.upper[ROOT_PLACE + 1] = in_steps(low, high, solver.steps)
        tally = stack.tally[0]
        tally.bound, tally.closed = solver.bound, math.inf
        tally.incumbent, tally.cutoff = goal.incumbent, goal.cutoff
        tally.rel_gap, tally.abs_gap = OWN_GAP * goal.rel_gap, OWN_GAP * goal.abs_gap
        return stack


def warm_up(engine: type[Engine]) -> None:
    """Compile or load an engine's kernels, and the search for each of its node solvers."""
    for solver in engine.warm_up():
        from conicpersp.search.depth_first import new_stack, search

        costs = new_pseudocosts(np.ones(len(solver.lower), bool))
        search(solver.state, new_stack(len(solver.columns)), costs, Rule(), 0, 0.0)


def _remainders(stack: "Stack", solver: NodeSolver, others: float) -> Iterator[Remainder]:
    """The sibling of each node on the path, and the last node. `others` bounds what the search
    has not looked at in any of them."""
    tally = stack.tally[0]
    path = stack.path[: tally.depth]
    columns, below, down = stack.columns[path["integer"]], path["below"], path["side"] == DOWN
    step = np.broadcast_to(solver.steps, len(stack.columns))[path["integer"]]
    above = (below + 1) * np.where(step, step, 1.0)
    below = np.where(step, above, below)
    lower, upper = np.where(down, -np.inf, above), np.where(down, below, np.inf)
    bounds = np.minimum(path["waiting"], others)
    for depth in np.flatnonzero(bounds < math.inf).tolist():
        low, high = lower[: depth + 1].copy(), upper[: depth + 1].copy()
        low[depth], high[depth] = (above[depth], np.inf) if down[depth] else (-np.inf, below[depth])
        yield Remainder(float(bounds[depth]), columns[: depth + 1], low, high)
    yield Remainder(min(float(tally.bound), others), columns, lower, upper)

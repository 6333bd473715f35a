"""Outer approximation: HiGHS's MILP solver on the LP's rows and cuts, then cuts at its points."""

import math
from dataclasses import replace

import numpy as np

from conicpersp.convex.relaxation import AGREEMENT
from conicpersp.engines.base import Goal, Relaxation, Remainder, Subtree
from conicpersp.engines.cuts.approximation import Approximation
from conicpersp.engines.cuts.pump import between_roundings
from conicpersp.program import Floats
from conicpersp.search.milp import Answer, Effort, Milp

# Seconds after which a long round reports its bound and its best point to the tree.
REPORT = 0.5
# The nodes of the round that only looks for solutions.
SHORT = 100
# After this many rounds of proof the cuts are converging too slowly, and one tree does better.
PROOFS = 8


class Master:
    """A round solves the whole lifted program, so its bound holds for every node.

    With cones, the first round only looks for solutions among the roundings of the root's point.
    It brings a cutoff, and cuts where they matter, to the rounds of proof.
    """

    def __init__(self, outer: Approximation, root: Relaxation) -> None:
        self._outer, self._root, self._bound = outer, root, -math.inf
        self._guide = root.x if len(outer.separator) else None
        self._proofs = PROOFS
        self._milp: Milp | None = None  # the round under way,
        self._counted = 0  # and those of its nodes that the tree knows of
        self._told: set[int] = set()  # the nodes that have had the present bound
        self.is_useful = True  # until it has stalled, or contradicted a known solution

    def explore(self, lower: Floats, upper: Floats, goal: Goal, budget: int) -> Subtree:
        """Work on, unless the bound has yet to be passed on to this node. What remains is the node
        itself, with a better bound."""
        node, nodes, points = hash(lower.tobytes() + upper.tobytes()), 0, []
        if self._bound < goal.cutoff and (node in self._told or not self._told):
            self._milp = milp = self._milp or self._next_round(goal)
            answer = milp.answer(REPORT)
            nodes, self._counted = max(answer.nodes - self._counted, 0), answer.nodes
            self._bound, points = max(self._bound, answer.bound), answer.points[:1]
            self._told.clear()
            if answer.final:
                self._milp, self._counted = None, 0
                self._conclude(answer, goal)
        self._told.add(node)
        best = self._outer.best
        if best.x is not None and best.value < goal.incumbent:
            points = [best.x]
        points = [x[: len(lower)] for x in points]
        if self._bound >= goal.cutoff:
            return Subtree(nodes, self._bound, points)
        return Subtree(nodes, math.inf, points, [Remainder.whole(self._bound)])

    def _next_round(self, goal: Goal) -> Milp:
        outer, (lower, upper) = self._outer, self._box(goal)
        if self._guide is not None:
            near = between_roundings(replace(outer.lifted, lower=lower, upper=upper), self._guide)
            return self._start(near, goal, SHORT, Effort.SEARCH)
        searched = len(outer.separator) and goal.cutoff < math.inf
        return self._start((lower, upper), goal, math.inf, Effort.PROOF if searched else Effort.ALL)

    def _conclude(self, answer: Answer, goal: Goal) -> None:
        """Cut a round's points off or prove their worth, and decide what follows."""
        outer, rows = self._outer, len(self._outer.lp.program.row_lower)
        for x in answer.points if not outer.clock.expired() else ():
            outer.polish(x)
            outer.separate(x)
        known = min(goal.incumbent, outer.best.value)
        cutoff = replace(goal, incumbent=known).cutoff
        if self._guide is not None:
            self._guide = None
        elif self._bound - known > AGREEMENT * (1 + abs(known)):
            self.is_useful, self._bound = False, -math.inf
        else:
            self._proofs -= 1
            progress = self._proofs > 0 and len(outer.lp.program.row_lower) > rows
            self.is_useful = progress or (self._bound >= cutoff and self._proofs >= 0)

    def _box(self, goal: Goal) -> tuple[Floats, Floats]:
        """The root's bounds, with each integer fixed whose first step would pass the cutoff."""
        lifted, root = self._outer.lifted, self._root
        lower, upper = lifted.lower.copy(), lifted.upper.copy()
        if root.reduced is not None and root.bound < goal.cutoff:
            dear = lifted.integer & (np.abs(root.reduced) >= goal.cutoff - root.bound)
            low, high = dear & (root.reduced > 0), dear & (root.reduced < 0)
            upper[low], lower[high] = lower[low], upper[high]
        return lower, upper

    def _start(self, box: tuple[Floats, Floats], goal: Goal, nodes: float, effort: Effort) -> Milp:
        outer, lifted = self._outer, self._outer.lifted
        program = replace(
            outer.lp.program,
            cones=lifted.cones,
            switches=lifted.switches,
            lower=box[0],
            upper=box[1],
        )
        return Milp(
            program, goal, outer.clock, min(nodes, outer.options.node_limit or nodes), effort
        )

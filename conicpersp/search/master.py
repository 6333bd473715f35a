"""Outer approximation: HiGHS's MILP solver on the LP's rows and cuts, then cuts at its points."""

import math
from dataclasses import replace

import numpy as np

from conicpersp.convex.relaxation import AGREEMENT
from conicpersp.engines.base import Goal, Relaxation, Remainder, Subtree
from conicpersp.engines.cuts.approximation import Approximation
from conicpersp.engines.cuts.pump import between_roundings
from conicpersp.program import Floats, Program, row_sums
from conicpersp.search.milp import Answer, Effort, Milp

# Seconds after which a long round reports its bound and its best point to the tree.
REPORT = 0.5
# The nodes of the round that only looks for solutions, and of a trial.
SHORT = 100
# After this many rounds of proof the cuts are converging too slowly, and one tree does better.
PROOFS = 8
# A guessed big-M is this many times the most that the root needs, with no side counted under OPEN.
AMPLE, OPEN = 4, 1e-3


class Master:
    """A round solves the whole lifted program, so its bound holds for every node.

    With cones, the first round only looks for solutions among the roundings of the root's point.
    It brings a cutoff, and cuts where they matter, to the rounds of proof. A master on trial
    stops its first round of proof early, to show what it has achieved.
    """

    def __init__(self, outer: Approximation, root: Relaxation, on_trial: bool = False) -> None:
        self._outer, self._root, self.bound = outer, root, -math.inf
        self._guide = root.x if len(outer.separator) else None
        self._proofs, self._on_trial = PROOFS, on_trial
        self.achieved = math.inf  # the share of the root's gap that the trial has closed
        self._milp: Milp | None = None  # the round under way,
        self._counted = 0  # and those of its nodes that the tree knows of
        self._told: set[int] = set()  # the nodes that have had the present bound
        self.is_useful = True  # until it has stalled, or contradicted a known solution

    @property
    def is_rounding(self) -> bool:
        """Whether the round that only looks for solutions has yet to end."""
        return self._guide is not None

    def explore(self, lower: Floats, upper: Floats, goal: Goal, budget: int) -> Subtree:
        """Work on, unless the bound has yet to be passed on to this node. What remains is the node
        itself, with a better bound."""
        node, nodes, points = hash(lower.tobytes() + upper.tobytes()), 0, []
        if self.bound < goal.cutoff and (node in self._told or not self._told):
            self._milp = milp = self._milp or self._next_round(goal)
            answer = milp.answer(REPORT)
            nodes, self._counted = max(answer.nodes - self._counted, 0), answer.nodes
            self.bound, points = max(self.bound, answer.bound), answer.points[:1]
            self._told.clear()
            if answer.final:
                self._milp, self._counted = None, 0
                self._conclude(answer, goal)
        self._told.add(node)
        best = self._outer.best
        if best.x is not None and best.value < goal.incumbent:
            points = [best.x]
        points = [x[: len(lower)] for x in points]
        if self.bound >= goal.cutoff:
            return Subtree(nodes, self.bound, points)
        return Subtree(nodes, math.inf, points, [Remainder.whole(self.bound)])

    def _next_round(self, goal: Goal) -> Milp:
        outer, (lower, upper) = self._outer, self._box(goal)
        if self._guide is not None:
            near = between_roundings(replace(outer.lifted, lower=lower, upper=upper), self._guide)
            program = _with_big_ms(self._within(*near), self._guide)
            return self._start(program, goal, SHORT, Effort.SEARCH)
        searched = len(outer.separator) and goal.cutoff < math.inf
        effort = Effort.PROOF if searched else Effort.ALL
        return self._start(
            self._within(lower, upper), goal, SHORT if self._on_trial else math.inf, effort
        )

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
        elif self.bound - known > AGREEMENT * (1 + abs(known)):
            self.is_useful, self.bound = False, -math.inf
        elif self._on_trial:
            self._on_trial, root = False, self._root.bound
            if root < known < math.inf:
                self.achieved = (self.bound - root) / (known - root)
        else:
            self._proofs -= 1
            progress = self._proofs > 0 and len(outer.lp.program.row_lower) > rows
            self.is_useful = progress or (self.bound >= cutoff and self._proofs >= 0)

    def _box(self, goal: Goal) -> tuple[Floats, Floats]:
        """The root's bounds, with each integer fixed whose first step would pass the cutoff."""
        lifted, root = self._outer.lifted, self._root
        lower, upper = lifted.lower.copy(), lifted.upper.copy()
        if root.reduced is not None and root.bound < goal.cutoff:
            dear = lifted.integer & (np.abs(root.reduced) >= goal.cutoff - root.bound)
            low, high = dear & (root.reduced > 0), dear & (root.reduced < 0)
            upper[low], lower[high] = lower[low], upper[high]
        return lower, upper

    def _within(self, lower: Floats, upper: Floats) -> Program:
        lifted, rows = self._outer.lifted, self._outer.lp.program
        return replace(rows, cones=lifted.cones, switches=lifted.switches, lower=lower, upper=upper)

    def _start(self, program: Program, goal: Goal, nodes: float, effort: Effort) -> Milp:
        nodes = min(nodes, self._outer.options.node_limit or nodes)
        return Milp(program, goal, self._outer.clock, nodes, effort, self._outer.best.x)


def _with_big_ms(program: Program, root: Floats) -> Program:
    """u v ≥ ‖w‖² holds w at 0 where the integers make v vanish, which no finite set of cuts says.
    So add |w| ≤ M v for each w without bounds. M is a guess, and may cut solutions off."""
    cones = program.cones
    g, h, values = cones.matrix, cones.shift, cones.matrix @ root + cones.shift
    whole = (row_sums(g, ~program.integer[g.indices]) == 0) & (np.diff(g.indptr) > 0)
    endless = row_sums(g, np.isinf(program.upper - program.lower)[g.indices]) > 0
    first = cones.starts[cones.owner]
    side, rotated = first + whole[first + 1], cones.owner < len(cones.rotated)
    w = np.flatnonzero(rotated & (cones.position >= 2) & endless & whole[side])
    v = side[w]
    most = AMPLE * np.max(np.abs(values[w]) / np.maximum(values[v], OPEN), initial=1)
    for sign in (1, -1):
        least = -most * h[v] - sign * h[w]
        program = program.with_rows(most * g[v] + sign * g[w], least, np.full(len(w), np.inf))
    return program

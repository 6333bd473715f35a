"""One solve by HiGHS's MILP solver, and how far its answer may be believed."""

import math
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from conicpersp.clock import Clock
from conicpersp.convex.restriction import Infeasible, Restriction
from conicpersp.engines.base import Goal
from conicpersp.engines.cuts import highs
from conicpersp.presolve.bounds import round_inward
from conicpersp.program import Floats, Program, row_sums
from conicpersp.proof.resolution import costs_are_resolved
from conicpersp.proof.tolerances import AGREEMENT, MILP_RANGE

# HiGHS takes a smaller coefficient for 0, which can make a row cut off solutions. Such a
# row is left out, as is a steep cut whose faint coefficient stands on a wide column.
SMALLEST = 1e-9
# This many of the best points are kept.
POINTS = 3
# The MILP is solved to this share of the gap. The rest is for the error of its cuts.
INNER_GAP = 0.7

_NO_HEURISTICS = {
    f"mip_heuristic_run_{name}": False
    for name in ("feasibility_jump", "rens", "rins", "root_reduced_cost")
}
# Each of these bits turns off one of the rules that may be turned off.
_LEAST_PRESOLVE = (("presolve", "on"), ("presolve_rule_off", 2**24 - 2**6))


class Effort(Enum):
    """HiGHS's options for each kind of solve. Its presolve has been known to lose solutions, so a
    solve that claims a bound has it off, or held to the least that lets HiGHS restart."""

    SEARCH = (("presolve", "on"), ("mip_pscost_minreliable", 1))
    PROOF = (*_LEAST_PRESOLVE, ("mip_pscost_minreliable", 2), *_NO_HEURISTICS.items())
    ALL = (("presolve", "off"),)


@dataclass(frozen=True, eq=False)
class Answer:
    bound: float
    points: list[Floats]  # the best first
    nodes: int
    final: bool


class Milp:
    """A search to within the goal's gap. The program's cones only serve to settle what its bounds
    fix, as HiGHS does not do that without its presolve. HiGHS must resolve its rows.

    HiGHS takes no cutoff for a MILP, and prunes only against a solution: its own, or the `start`.
    """

    def __init__(
        self,
        program: Program,
        goal: Goal,
        clock: Clock,
        nodes: float,
        effort: Effort,
        start: Floats | None = None,
    ) -> None:
        self._goal, self._clock, self.effort = goal, clock, effort
        self._run: highs.Run | None = None
        self._small: Program | None = None  # what HiGHS is given
        self._seen = seen = _Seen()
        try:
            self._restriction = Restriction(program, program.lower, program.upper)
        except Infeasible:
            seen.bound = math.inf
            return
        small = self._restriction.small
        size, wide = np.abs(small.matrix.data), small.upper - small.lower > MILP_RANGE
        faint = (size <= SMALLEST) | ((size < 1 / MILP_RANGE) & wide[small.matrix.indices])
        tiny = row_sums(small.matrix, faint) > 0
        small = replace(small.keeping_rows(~tiny), lower=small.lower + 0, upper=small.upper + 0)
        round_inward(small.lower, small.upper, small.integer)
        if not small.integer.any():
            return
        self._small = small
        self._highs = highs.load(
            small,
            integer=True,
            mip_rel_gap=INNER_GAP * goal.rel_gap,
            mip_abs_gap=INNER_GAP * goal.abs_gap,
            mip_max_nodes=int(min(nodes, 2**31 - 1)),
            time_limit=clock.left(),
            **dict(effort.value),
        )
        if start is not None and np.all((program.lower <= start) & (start <= program.upper)):
            highs.start_from(self._highs, self._restriction.part(start))
        self._highs.cbMipImprovingSolution.subscribe(seen.note_point)
        self._highs.cbMipInterrupt.subscribe(seen.note_progress)
        self._run = highs.Run(self._highs, self._highs.cbMipInterrupt)

    def answer(self, seconds: float = math.inf) -> Answer:
        """What is known at the end, or after so many seconds."""
        seen, goal = self._seen, self._goal
        if self._run is not None and self._run.wait(self._clock, seconds):
            self._run, info, status = None, self._highs.getInfo(), self._highs.getModelStatus()
            seen.nodes, seen.bound = info.mip_node_count, -math.inf
            if (
                info.primal_solution_status == highs.FEASIBLE
                and info.objective_function_value < seen.value
            ):
                seen.points.append(np.array(self._highs.getSolution().col_value))
                seen.value = info.objective_function_value
            if status == highs.Status.kInfeasible:
                seen.bound = math.inf
            elif status in highs.BOUNDED:
                seen.bound = info.mip_dual_bound
        # HiGHS also prunes the nodes that come within its gap of its best point.
        bound = seen.bound if self.effort is not Effort.SEARCH else -math.inf
        within = Goal(
            min(seen.value, seen.best), INNER_GAP * goal.rel_gap, INNER_GAP * goal.abs_gap
        ).cutoff
        points = [self._restriction.point(x) for x in seen.points[: -POINTS - 1 : -1]]
        bound = min(bound, within, goal.cutoff)
        bound = bound if self._is_believed(bound) else -math.inf
        return Answer(bound, points, seen.nodes, self._run is None)

    def _is_believed(self, bound: float) -> bool:
        """Whether HiGHS's tolerances resolve the gap that is asked for, at this bound."""
        gap = max(self._goal.abs_gap, max(self._goal.rel_gap, AGREEMENT) * abs(bound))
        return self._small is None or costs_are_resolved(self._small, gap)


@dataclass(eq=False)
class _Seen:
    """What HiGHS's callbacks have told."""

    bound: float = -math.inf
    nodes: int = 0
    value: float = math.inf
    best: float = math.inf  # what HiGHS prunes against, which may be the start
    points: list[Floats] = field(default_factory=list)

    def note_point(self, event: Any) -> None:
        self.points = [*self.points[-POINTS:], np.array(event.data_out.mip_solution)]
        self.value = event.data_out.objective_function_value

    def note_progress(self, event: Any) -> None:
        self.best = event.data_out.mip_primal_bound
        self.bound, self.nodes = event.data_out.mip_dual_bound, event.data_out.mip_node_count

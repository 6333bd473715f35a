"""Quadratic min-cost flow by the proximal point method, warm from one call to the next."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from conicpersp.program import Floats, Ints
from conicpersp.proof.tolerances import EXACT

BALANCED = 1e-14  # unmet demand, as a share of the largest flow, that is rounding noise
ROUNDS = 60  # several times what a solvable problem needs
STEPS = 15  # Newton steps between two looks at the clock
COLD, WARM, STIFFEST = 0.3, 0.01, 1e-6  # the share of a typical price over which a flat arc fills
STIFFEN = 5  # from one round to the next


@dataclass(frozen=True, eq=False)
class State:
    """Where a round ended. The arrays change as the rounds go on."""

    potential: Floats
    flow: Floats
    cost: float
    estimate: float  # of the dual bound
    feasible: bool  # every node is in balance to within EXACT
    settled: bool  # and as well as rounding allows
    starved: bool  # no flow meets the demands


class MinCostFlow:
    """The rows of `arcs` are slope, weight, lower and upper: q costs slope q + weight q²."""

    def __init__(
        self, tail: Ints, head: Ints, arcs: Floats, demand: Floats, noise: float = 0.0
    ) -> None:
        self.ends = np.array([tail, head], np.uint32)
        self.arcs, self.demand = arcs, demand
        self.potential: Floats = np.zeros(len(demand))
        self.flow = np.zeros(len(tail))
        self.stiffness, self.noise = COLD, noise

        slope, weight, lower, upper = arcs
        flat = weight == 0
        profitable = np.clip(-0.5 * slope[~flat] / weight[~flat], lower[~flat], upper[~flat])
        forced = max(np.abs(demand).max(), np.abs(np.clip(0.0, lower, upper)).max(initial=0))
        self.reach = max(forced, _typical(profitable)) or _typical((upper - lower)[flat]) or 1.0
        self.price = max(_typical(slope), 1e-3 * _typical(weight) * self.reach) or 1.0

    def rounds(self, used: Ints) -> Iterator[State]:
        """Ever better solutions on the arcs `used`, from the last one kept."""
        from conicpersp.engines.projected.flow.newton import improve

        (tail, head), arcs = self.ends.take(used, axis=1), self.arcs.take(used, axis=1)
        potential, flow = self.potential.copy(), self.flow[used]
        stiffness, tolerance = self.stiffness, 1e-2 * self.stiffness * self.reach
        for _ in range(ROUNDS):
            # Potentials far above the typical price would drown a stiff arc's pull in rounding.
            price = max(self.price, 1e-3 * float(np.ptp(potential)))
            scales = (self.reach, price, stiffness)
            cost, estimate, unmet, moved = improve(
                (tail, head), arcs, self.demand, potential, flow, scales, tolerance, STEPS
            )
            potential -= potential[-1]
            largest = max(np.abs(flow).max(initial=0), np.abs(self.demand).max()) or self.reach
            stuck = unmet > tolerance
            infeasible = stuck and starved(
                tail, head, arcs[2], arcs[3], self.demand, potential, self.noise
            )
            feasible = unmet <= EXACT * largest
            settled = feasible and (stuck or unmet <= BALANCED * largest)
            yield State(potential, flow, cost, estimate, feasible, settled, infeasible)
            if feasible or not stuck:
                tolerance = max(min(0.3 * tolerance, 0.03 * moved), BALANCED * largest)
                stiffness = max(stiffness / STIFFEN, STIFFEST)

    def keep(self, used: Ints, state: State) -> None:
        """Start the next call from this solution."""
        self.potential, self.flow[used], self.stiffness = state.potential, state.flow, WARM


def starved(
    tail: Ints,
    head: Ints,
    lower: Floats,
    upper: Floats,
    demand: Floats,
    potential: Floats,
    noise: float,
) -> bool:
    """Whether the nodes above some potential demand more than their arcs can bring in."""
    n = len(demand)
    order = np.argsort(-potential)
    rank = np.empty(n, np.intp)
    rank[order] = np.arange(n)
    first, last = np.minimum(rank[head], rank[tail]), np.maximum(rank[head], rank[tail])
    inflow = np.where(rank[head] < rank[tail], upper, -lower)

    # Running totals pick the most promising cut, and a direct sum decides.
    ample = np.abs(demand).sum() + np.maximum(-inflow, 0).sum()
    capped = np.minimum(inflow, 2 * ample)
    supply = np.cumsum(np.bincount(first, capped, n) - np.bincount(last, capped, n))
    k = np.argmax(np.cumsum(demand[order]) - supply)
    terms = np.concatenate([demand[order[: k + 1]], -inflow[(first <= k) & (last > k)]])
    return bool(terms.sum() > EXACT * max(np.abs(terms).max(), np.abs(demand).max()) + noise)


def warm_up() -> None:
    arcs = np.array([[1.0], [1.0], [0.0], [2.0]])
    tiny = MinCostFlow(np.array([0]), np.array([1]), arcs, np.array([-1.0, 1.0]))
    next(tiny.rounds(np.array([0])))


def _typical(values: Floats) -> float:
    """The median size of the entries that are neither 0 nor infinite, or 0 if there are none."""
    sizes = np.abs(values[(values != 0) & np.isfinite(values)])
    return float(np.partition(sizes, len(sizes) // 2)[len(sizes) // 2]) if len(sizes) else 0.0

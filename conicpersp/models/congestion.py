"""Network design under a budget on queueing delay (Günlük and Linderoth, section 5.2).

x[a, k] is the flow of commodity k on arc a, and z[a] says whether the arc is built.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from conicpersp.models._checks import Floats, Ints, finite, nonnegative, positive, sizes
from conicpersp.models._graphs import IMBALANCE, checked_arcs, ends_at, incidence

# The paper's recipe seldom gives a feasible network with fewer nodes than this,
FEWEST_TIGHT = 15
# and a draw counts as feasible if no arc need be fuller than this.
FULLEST = 0.98


def build(
    tail: ArrayLike,
    head: ArrayLike,
    demand: ArrayLike,
    capacity: ArrayLike,
    fixed: ArrayLike,
    budget: float,
    *,
    cut_sets: bool = True,
) -> cp.Problem:
    """The cheapest arcs that route every commodity with a total delay within the budget.

    Arc a runs from node tail[a] to node head[a]. With a total flow f, its delay is
    f / (1 - f / capacity[a]). Node i takes demand[i, k] of commodity k, negative at a source.
    `cut_sets` adds the paper's inequalities, which tighten the relaxation and keep the optimum.
    """
    demand = finite("demand", demand, ("nodes", "commodities"))
    tail, head = checked_arcs(tail, head, demand)
    capacity, fixed = positive("capacity", capacity, tail.shape), finite("fixed", fixed, tail.shape)

    x = cp.Variable((len(tail), demand.shape[1]), nonneg=True, name="x")
    z = cp.Variable(len(tail), boolean=True, name="z")
    flow = cp.sum(x, axis=1)
    constraints = [
        incidence(tail, head, len(demand)) @ x == demand,
        flow <= cp.multiply(capacity, z),
        _delay(flow, capacity) <= nonnegative("budget", budget),
    ]
    if cut_sets:
        for end, crossing in (tail, -demand), (head, demand):
            volume = np.maximum(crossing, 0).sum(axis=1)
            constraints.append(ends_at(end, len(demand)) @ z >= _fewest_arcs(end, capacity, volume))
    return cp.Problem(cp.Minimize(fixed @ z), constraints)


def _delay(flow: cp.Expression, capacity: Floats) -> cp.Expression:
    """The sum of f / (1 - f / u), which is u² / (u - f) - u."""
    return cp.sum(cp.multiply(capacity**2, cp.inv_pos(capacity - flow)) - capacity)


def _fewest_arcs(end: Ints, capacity: Floats, volume: Floats) -> Ints:
    """For each node, how many of its largest arcs it takes to carry its volume."""
    reach = (np.cumsum([0, *np.sort(capacity[end == node])[::-1]]) for node in range(len(volume)))
    return np.array(list(map(np.searchsorted, reach, volume * (1 - IMBALANCE))))


class Data(NamedTuple):
    tail: Ints
    head: Ints
    demand: Floats
    capacity: Floats
    fixed: Floats
    budget: float

    def build(self, *, cut_sets: bool = True) -> cp.Problem:
        return build(*self, cut_sets=cut_sets)


def generate(nodes: int, seed: int = 0, *, tight: bool = False) -> Data:
    """The paper's graph, costs and demands, the last in hundreds: each node sends a commodity
    to all the others. Three changes make every instance feasible. A ring joins the nodes, the
    capacities are scaled to twice the full network's need, and so is the budget.

    `tight` follows the paper instead, which is far harder, and draws until the demand can be met.
    """
    sizes(FEWEST_TIGHT if tight else 2, nodes=nodes)
    rng = np.random.default_rng(seed)
    if tight:
        return _as_published(nodes, rng)
    ring = np.roll(np.eye(nodes, dtype=bool), 1, axis=1)
    data = _drawn(rng, ring)
    data = data._replace(capacity=np.round(2 * _least_load(data) * data.capacity, 2))
    return data._replace(budget=round(2 * _least_delay(data), 1))


def _as_published(nodes: int, rng: np.random.Generator) -> Data:
    """Capacities are shares of the total demand, and the budget is the least whole multiple of it
    that the full network can keep to."""
    while True:
        data = _drawn(rng, np.zeros((nodes, nodes), bool))
        sent, total = -data.demand.diagonal(), -data.demand.trace()
        capacity = np.round(data.capacity * total / max(len(data.tail), 1), 2)
        data, taken = data._replace(capacity=capacity), data.demand.sum(axis=1) + sent
        leaves, enters = (np.bincount(end, capacity, nodes) for end in (data.tail, data.head))
        if np.all((leaves > sent) & (enters > taken)) and _least_load(data) < FULLEST:
            return data._replace(budget=float(np.ceil(_least_delay(data) / total) * total))


def _drawn(rng: np.random.Generator, given: NDArray[np.bool_]) -> Data:
    """A random graph with the given arcs too, unscaled capacities and no budget."""
    others = ~np.eye(len(given), dtype=bool)
    tail, head = np.nonzero((rng.random(given.shape) < 0.2) & others | given)
    demand = others * np.rint(rng.uniform(5, 25, given.shape))
    demand = (demand - np.diag(demand.sum(axis=0))) / 100
    return Data(tail, head, demand, rng.uniform(1, 5, len(tail)), rng.uniform(1, 4, len(tail)), 0.0)


def _routing(data: Data) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The flows on the full network, and their balance."""
    x = cp.Variable((len(data.tail), len(data.demand)), nonneg=True)
    return cp.sum(x, axis=1), [incidence(data.tail, data.head, len(data.demand)) @ x == data.demand]


def _least_load(data: Data) -> float:
    """Of the fullest arc, as a share of its capacity. It is infinite where a node is cut off."""
    flow, balance = _routing(data)
    fullest = cp.Minimize(cp.max(flow / data.capacity))
    return float(cp.Problem(fullest, balance).solve(solver="HIGHS"))


def _least_delay(data: Data) -> float:
    flow, balance = _routing(data)
    delay = cp.Minimize(_delay(flow, data.capacity))
    return float(cp.Problem(delay, balance).solve(solver="CLARABEL"))

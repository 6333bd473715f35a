"""The cut that prices give: a metric inequality, with the arcs' flows projected out.

Take any price p ≥ 0 for each arc, and any potential π for each pair and node. A pair's path climbs
from π[origin] to π[destination], and no pair sends more than its amount over one arc. So

    cost + Σ z (g*(p) + Σ amount max(0, π[head] - π[tail] - p)) ≥ Σ amount (π[dest] - π[origin]),

where g* is the conjugate of the arc's cost. With distances as potentials, the inner sum is 0 and
this is the perspective's Benders cut. A toll that makes one pair climb more on one arc adds as much
to that arc's coefficient as to the right side, so the cut charges for the detour if the arc closes.
"""

import math
from typing import NamedTuple

import numpy as np

from conicpersp.engines.cuts.simplex.state import inner
from conicpersp.engines.routing.paths import possible_price
from conicpersp.engines.routing.state import FAR, Traffic, surplus
from conicpersp.program import Floats, Ints
from conicpersp.proof.tolerances import SAME

# Each pair gets tolls on this many arcs of its path.
TOLLS = 2


class Metric(NamedTuple):
    coefficient: Floats  # of each arc's z, in the last cut
    rank: Floats  # arcs get tolls in the order of this, least first, and none at infinity
    length: Floats  # [arc, pair]
    potential: Floats  # [node, pair]
    tolled: Ints  # this and the next have an entry for each pair
    reach: Floats


def new_metric(traffic: Traffic) -> Metric:
    arcs, nodes, pairs = len(traffic.load), len(traffic.distance), len(traffic.by_pair)
    matrices = np.zeros((arcs, pairs)), np.zeros((nodes, pairs))
    by_pair = np.zeros(pairs, np.int64), np.zeros(pairs)
    return Metric(np.zeros(arcs), np.zeros(arcs), *matrices, *by_pair)


@inner
def _lower(heads: Floats, tails: Floats, lengths: Floats) -> int:
    lowered = 0
    for k in range(len(heads)):
        lowered += tails[k] + lengths[k] < heads[k]
        heads[k] = min(heads[k], tails[k] + lengths[k])
    return lowered


@inner
def _settle(traffic: Traffic, metric: Metric) -> None:
    """Bellman and Ford's method, for all pairs at once."""
    arcs, potential = traffic.arcs, metric.potential
    for _ in range(len(potential)):
        lowered = 0
        for a in range(len(arcs.tail)):
            if traffic.opened[a] > 0:
                lowered += _lower(
                    potential[arcs.head[a]], potential[arcs.tail[a]], metric.length[a]
                )
        traffic.tally[0].work += metric.length.size / 4
        if not lowered:
            return


@inner
def _add_tolls(traffic: Traffic, metric: Metric, most: float) -> None:
    """On one more arc of each pair's path, raise its toll until another path is as short."""
    pairs, lines, potential = traffic.pairs, traffic.paths.arcs, metric.potential
    for k in range(len(metric.reach)):
        chosen, least = -1, math.inf
        for at in range(lines[k, 0]):
            a = lines[k, at + 1]
            if metric.rank[a] < least and metric.length[a, k] == traffic.price[a]:
                chosen, least = a, metric.rank[a]
        metric.tolled[k], metric.reach[k] = chosen, potential[pairs.destination[k], k]
        if chosen >= 0:
            metric.length[chosen, k] += most / pairs.amount[k]
            for node in range(len(potential)):
                potential[node, k] += most / pairs.amount[k] * (node != pairs.origin[k])
    _settle(traffic, metric)
    for k in range(len(metric.reach)):
        if metric.tolled[k] >= 0:
            toll = max(potential[pairs.destination[k], k] - metric.reach[k], 0.0)
            price = traffic.price[metric.tolled[k]]
            metric.length[metric.tolled[k], k] = price * (1 + SAME) + toll


@inner
def _climbs(heads: Floats, tails: Floats, amounts: Floats, price: float) -> float:
    total = 0.0
    for k in range(len(heads)):
        total += amounts[k] * max(heads[k] - tails[k] - price, 0.0)
    return total


@inner
def cut(traffic: Traffic, metric: Metric, most: float, costless: bool) -> float:
    """Write the coefficients for the present prices, and return the right side. No toll or detour
    counts for more than `most`. A `costless` cut takes g for 0, and so rests on capacity alone."""
    arcs, pairs, potential = traffic.arcs, traffic.pairs, metric.potential
    for a in range(len(arcs.tail)):
        for k in range(len(metric.reach)):
            metric.length[a, k] = traffic.price[a]
    for k in range(len(metric.reach)):
        for node in range(len(potential)):
            distance = traffic.distance[pairs.origin[k], node]
            potential[node, k] = distance if distance < FAR else most / pairs.amount[k]
    for _ in range(TOLLS):
        _add_tolls(traffic, metric, most)
    _settle(traffic, metric)
    side = 0.0
    for k in range(len(metric.reach)):
        metric.reach[k] = potential[pairs.destination[k], k]
        side += pairs.amount[k] * (metric.reach[k] - potential[pairs.origin[k], k])
    for node in range(len(potential)):
        for k in range(len(metric.reach)):
            potential[node, k] = min(potential[node, k], metric.reach[k])
    for a in range(len(arcs.tail)):
        price = possible_price(traffic, a)
        gain = price * arcs.capacity[a] if costless else surplus(arcs, a, price)
        climbs = _climbs(potential[arcs.head[a]], potential[arcs.tail[a]], pairs.amount, price)
        metric.coefficient[a] = (gain + climbs) * (1 + SAME)
    traffic.tally[0].work += metric.length.size
    return side * (1 - SAME)

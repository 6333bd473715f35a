"""The arrays of a traffic assignment, and the cost of one arc.

An arc that is open by z costs z g(f / z) for the flow f, where

    g(f) = linear f + square f² / (1 - crowding f),  0 ≤ f ≤ capacity.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from conicpersp.engines import node_solver
from conicpersp.engines.cuts.simplex.state import inner
from conicpersp.program import Floats, Ints

# Longer than any path that exists.
FAR = 1e150

# `spare` counts the spare paths. `value` is the cost of the present flows, and `bound` is what the
# present prices say of the least cost.
TALLY = node_solver.record("spare", "work value bound")


class Arcs(NamedTuple):
    """They are sorted by their tails."""

    first: Ints  # of each node
    tail: Ints
    head: Ints
    linear: Floats
    square: Floats
    crowding: Floats
    capacity: Floats


class Pairs(NamedTuple):
    origin: Ints
    destination: Ints
    amount: Floats


class Paths(NamedTuple):
    """Each pair's base path, and after those the spare ones."""

    arcs: Ints  # [path, 0] is its length, and the arcs follow
    pair: Ints
    flow: Floats
    anchor: Floats  # the price of each arc at which a parabola stands in for its curve,
    slope: Floats  # and that parabola's slope at the arc's load


class Traffic(NamedTuple):
    arcs: Arcs
    pairs: Pairs
    paths: Paths
    tally: Any  # one record
    opened: Floats  # this and the next three have an entry for each arc
    load: Floats
    curvature: Floats
    price: Floats  # the slope where that is a possible one, and FAR on a closed arc
    distance: Floats  # between any two nodes
    inverse: Floats  # of the Hessian in the spare paths' flows
    step: Floats  # work space from here on
    column: Floats
    border: Floats
    by_arc: Floats
    by_pair: Floats


def new_paths(arcs: Arcs, pairs: Pairs, *copies: int) -> Paths:
    count = len(pairs.amount) + len(arcs.tail) + 1
    return Paths(
        np.zeros((*copies, count, len(arcs.first)), np.uint16),
        np.zeros((*copies, count), np.uint32),
        np.zeros((*copies, count)),
        *np.zeros((2, *copies, len(arcs.tail))),
    )


def new_traffic(arcs: Arcs, pairs: Pairs) -> Traffic:
    """No pair has a path yet."""
    paths, m, nodes, count = (
        new_paths(arcs, pairs),
        len(arcs.tail),
        len(arcs.first) - 1,
        len(pairs[0]),
    )
    paths.pair[:count], paths.flow[:count] = np.arange(count), pairs.amount
    paths.anchor[:] = paths.slope[:] = arcs.linear + arcs.square * arcs.capacity
    matrices = np.zeros((nodes, nodes)), np.zeros((m + 1, m + 1))
    work = *np.zeros((4, m + 1)), np.zeros(count)
    return Traffic._make(
        [arcs, pairs, paths, np.zeros(1, TALLY), *np.zeros((4, m)), *matrices, *work]
    )


@inner
def cost(arcs: Arcs, a: int, flow: float) -> float:
    room = 1 - arcs.crowding[a] * flow
    return flow * (arcs.linear[a] + arcs.square[a] * flow / room) if room > 0 else FAR


@inner
def slope(arcs: Arcs, a: int, flow: float) -> float:
    room = max(1 - arcs.crowding[a] * flow, 1e-12)
    return arcs.linear[a] + arcs.square[a] * flow * (1 + room) / room**2


@inner
def attracted(arcs: Arcs, a: int, price: float) -> float:
    """The flow f that maximises price f - g(f), were there no capacity."""
    excess = max(price - arcs.linear[a], 0.0) / arcs.square[a]
    root = math.sqrt(1 + arcs.crowding[a] * excess)
    return excess / (root * (1 + root))


@inner
def surplus(arcs: Arcs, a: int, price: float) -> float:
    """The conjugate of g: the most of price f - g(f). Any part of the price may be charged on the
    whole capacity, and it is best to do so with what exceeds the slope there."""
    curved = min(price, slope(arcs, a, arcs.capacity[a]))
    excess = max(curved - arcs.linear[a], 0.0) / arcs.square[a]
    free = arcs.square[a] * (excess / (1 + math.sqrt(1 + arcs.crowding[a] * excess))) ** 2
    return free + (price - curved) * arcs.capacity[a]

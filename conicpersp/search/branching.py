"""Reliability branching: pseudocosts, measured by strong branching until they can be trusted.

This is the one branching rule. The tree runs it as Python and the compiled search compiles it, so
it allocates nothing, and `score` takes numbers or arrays alike.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from conicpersp.engines.compiling import by_class, inner
from conicpersp.engines.node_solver import FLAGS, Candidates, Rule
from conicpersp.program import Floats, Ints, Mask

DOWN, UP = 0, 1
# Strong branching at a node ends after this many candidates in a row fail to beat the best.
LOOKAHEAD = 4
# A gain over a shorter distance than this says nothing about the gain per unit.
LEAST_DISTANCE = 1e-4
# A child's gain counts as at least this share of the usual one, so that its sibling's still tells.
TRACE = 1e-6
# The gain per unit that is expected before any has been seen.
UNSEEN = 1e-12


class Pseudocosts(NamedTuple):
    """What branching has gained: [side, column] holds the sum of the gains per unit moved, and
    their number. After the columns come the totals of the integer and of the continuous ones."""

    gains: Floats
    counts: Floats
    total: Ints  # where each column's kind has its totals


def new_pseudocosts(integer: Mask) -> Pseudocosts:
    shape = (2, len(integer) + 2)
    return Pseudocosts(np.zeros(shape), np.zeros(shape), len(integer) + ~integer)


def copied(costs: Pseudocosts) -> Pseudocosts:
    return Pseudocosts(costs.gains.copy(), costs.counts.copy(), costs.total)


@inner(**FLAGS)
def learn(
    costs: Pseudocosts, column: int, side: int, distance: float, gain: float, room: float
) -> None:
    """Note a child's gain. `room` is from the parent's bound to the cutoff: a child far past that,
    or empty, is no better than one just past it."""
    gain = min(gain, 2 * room)
    if distance > 0 and 0 <= gain < math.inf:
        for at in (column, costs.total[column]):
            costs.gains[side, at] += gain / max(distance, LEAST_DISTANCE)
            costs.counts[side, at] += 1


@inner(**FLAGS)
def _usual(costs: Pseudocosts, column: Any, side: int) -> Any:
    at = costs.total[column]
    return (costs.gains[side, at] + UNSEEN) / (costs.counts[side, at] + 1)


@inner(**FLAGS)
def _rate(costs: Pseudocosts, rule: Rule, column: Any, side: int) -> Any:
    """The gain per unit to expect. An untried column has the usual one, which also counts as one
    observation of every column where no probes steady the first few."""
    count = costs.counts[side, column]
    prior = (count == 0) | (rule.reliable == 0)
    return (costs.gains[side, column] + prior * _usual(costs, column, side)) / (count + prior)


@inner(**FLAGS)
def _merit(costs: Pseudocosts, rule: Rule, column: Any, down: Any, up: Any) -> Any:
    """The product of the children's gains."""
    down, up = down + TRACE * _usual(costs, column, DOWN), up + TRACE * _usual(costs, column, UP)
    return (up + rule.lean * down) * down


@inner(**FLAGS)
def score(costs: Pseudocosts, rule: Rule, column: Any, down: Any, up: Any) -> Any:
    """How promising a split is whose children move the point by these distances."""
    if rule.diving:
        return 1 / (1 + up)
    down, up = down * _rate(costs, rule, column, DOWN), up * _rate(costs, rule, column, UP)
    return _merit(costs, rule, column, down, up)


@by_class(**FLAGS)
def probe(node: Any, candidate: int, side: int) -> float:
    """A quick bound for one child, or NaN where the node has used up its allowance for them."""
    raise NotImplementedError


@inner(inline="always", **FLAGS)
def choose(
    node: Any,
    candidates: Candidates,
    columns: Ints,
    scores: Floats,
    costs: Pseudocosts,
    rule: Rule,
    bound: float,
    cutoff: float,
) -> tuple[int, float, float]:
    """The candidate to split, and bounds for its children. `columns` are those of the integers.

    Candidates are taken in the order of their scores, which are used up. Those with few
    observations are probed, until several in a row have not improved on the best.
    """
    chosen, best, misses = (0, bound, bound), -1.0, 0
    for _ in range(len(scores)):
        k = int(np.argmax(scores))
        merit, down, up, column = scores[k], bound, bound, columns[candidates.integer[k]]
        scores[k] = -1.0
        if min(costs.counts[DOWN, column], costs.counts[UP, column]) < rule.reliable:
            for side in range(2):
                child = probe(node, k, side)
                if math.isnan(child):
                    return chosen if merit <= best else (k, down, up)
                child = max(child, bound)
                distance = candidates.up[k] if side else candidates.down[k]
                learn(costs, column, side, distance, child - bound, cutoff - bound)
                down, up = (down, child) if side else (child, up)
                if child >= cutoff:
                    return k, down, up
            merit = _merit(costs, rule, column, down - bound, up - bound)
        misses += 1
        if merit > best:
            chosen, best, misses = (k, down, up), merit, 0
        if misses == LOOKAHEAD or not rule.reliable:
            break
    return chosen

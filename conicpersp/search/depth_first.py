"""The compiled search: depth first below one node, over any node solver.

It allocates nothing, stops at a budget, and can be resumed. Every solution below the first node is
at all times in the present node, in a child that waits on the path, or worth `closed` at least.

`depth` counts the splits on the path. A `place` holds the saved start of a waiting child, so only
the splits that still have one use a place, and place 0 is the root's:

    split 0   x3 ≥ 1, while x3 ≤ 0 waits   its start is in place 1
    split 1   x7 ≤ 0, and x7 ≥ 1 is closed
    split 2   x2 ≥ 1, while x2 ≤ 0 waits   its start is in place 2; now depth = 3 and place = 3
"""

import math
from typing import Any, NamedTuple

import numpy as np

from conicpersp.engines.compiling import inner, kernel
from conicpersp.engines.node_solver import (
    FLAGS,
    PLACES,
    ROOT_PLACE,
    Candidates,
    keep,
    new_candidates,
    prices,
    record,
    restore,
    restrict,
    save,
    solve,
)
from conicpersp.program import Floats, Ints
from conicpersp.search.branching import DOWN, UP, Pseudocosts, Rule, choose, learn, probe, score
from conicpersp.search.fixing import first_too_dear

# Why the search came back. A stuck one has met a node that its solver cannot settle or save.
FINISHED, PAUSED, STUCK = range(3)
# The most splits on one path.
DEPTH = 1000

# One split on the path. The search is on one `side` of it. The other has the bound `waiting`, which
# is infinite once that side is closed. `parent` is the bound of the node that was split.
SPLIT = record("integer side", "below down up parent waiting")
# `bound` is known of the present node, and `fresh` says that the last split has yet to learn from
# it. `place` is the first in which no waiting child starts, and 0 before the search has begun.
# `probing` is the work up to which the node may probe, and `lost` that the solver failed to return.
TALLY = record(
    "nodes depth place fresh lost",
    "work probing bound closed incumbent cutoff rel_gap abs_gap",
)


class Stack(NamedTuple):
    """All that the search works in. Integers are numbered as the solver numbers them."""

    tally: Any  # one record
    path: Any
    lower: Floats  # [place, integer]: the bounds of each saved node, and last of the present one
    upper: Floats
    columns: Ints
    candidates: Candidates
    scores: Floats


def new_stack(integers: int) -> Stack:
    """Its `columns` and its first two rows of bounds, the root's and the node's, are yet to set."""
    rows, candidates = (PLACES + 1, integers), new_candidates(integers)
    tally, path, columns = np.zeros(1, TALLY), np.zeros(DEPTH, SPLIT), np.zeros(integers, np.int64)
    return Stack(tally, path, np.zeros(rows), np.zeros(rows), columns, candidates, columns + 0.0)


class _Node(NamedTuple):
    solver: Any
    stack: Stack


helper, inlined = inner(**FLAGS), inner(inline="always", **FLAGS)


@helper
def _child(stack: Stack, integer: int, below: float, side: int) -> tuple[float, float]:
    place = stack.tally[0].place
    if side == UP:
        return below + 1, stack.upper[place, integer]
    return stack.lower[place, integer], below


@helper
def _probe(node: _Node, candidate: int, side: int) -> float:
    solver, stack = node
    tally, integer = stack.tally[0], stack.candidates.integer[candidate]
    if tally.lost or tally.work > tally.probing:
        return math.nan
    lower, upper = _child(stack, integer, stack.candidates.below[candidate], side)
    restrict(solver, integer, lower, upper)
    answer = solve(solver, stack.candidates, tally.cutoff, math.inf, np.bool_(True))
    tally.work += answer.work
    tally.lost = not restore(solver, tally.place)
    return answer.bound


probe.register(_Node, _probe)


@inlined
def _narrow(solver: Any, stack: Stack, integer: int, lower: float, upper: float) -> None:
    place = stack.tally[0].place
    stack.lower[place, integer], stack.upper[place, integer] = lower, upper
    restrict(solver, integer, lower, upper)


@helper
def _reach(tally: Any, bound: float, rate: float, width: float) -> float:
    """How many of `width` steps at this rate stay below the cutoff. The rest count as closed."""
    if not rate * width >= tally.cutoff - bound:
        return width
    steps = first_too_dear(rate, tally.cutoff - bound)
    tally.closed = min(tally.closed, max(bound + rate * steps, tally.cutoff))
    return steps - 1


@inlined
def _fix_by_prices(solver: Any, stack: Stack, bound: float) -> None:
    """Cut away the values that the last solve, with this bound, prices past the cutoff."""
    tally = stack.tally[0]
    lowers, uppers = stack.lower[tally.place], stack.upper[tally.place]
    for j in range(len(lowers) if tally.cutoff - bound < math.inf else 0):
        if lowers[j] < uppers[j]:
            best, down, up = prices(solver, j)
            if lowers[j] <= best <= uppers[j] and abs(best) < math.inf:
                lower = best - _reach(tally, bound, down, best - lowers[j])
                upper = best + _reach(tally, bound, up, uppers[j] - best)
                if lower > lowers[j] or upper < uppers[j]:
                    _narrow(solver, stack, j, lower, upper)


@helper
def _still_candidates(stack: Stack, count: int) -> bool:
    """Whether each has both of its children, which fixing may have changed."""
    place, candidates = stack.tally[0].place, stack.candidates
    for k in range(count):
        j = candidates.integer[k]
        if not stack.lower[place, j] <= candidates.below[k] < stack.upper[place, j]:
            return False
    return True


@inlined
def _split(solver: Any, stack: Stack, costs: Pseudocosts, rule: Rule, count: int) -> None:
    """Put a split of the present node, which has been saved, on the path."""
    tally, found, scores = stack.tally[0], stack.candidates, stack.scores[:count]
    for k in range(count):
        scores[k] = score(costs, rule, stack.columns[found.integer[k]], found.down[k], found.up[k])
    k, down, up = choose(
        _Node(solver, stack), found, stack.columns, scores, costs, rule, tally.bound, tally.cutoff
    )
    split = stack.path[tally.depth]
    split.integer, split.below, split.parent = found.integer[k], found.below[k], tally.bound
    split.down, split.up = found.down[k], found.up[k]
    rises = down >= tally.cutoff or (up < tally.cutoff and (found.up_first[k] or rule.diving))
    split.side, tally.bound, split.waiting = (UP, up, down) if rises else (DOWN, down, up)
    for j in range(len(stack.columns)):
        stack.lower[tally.place + 1, j] = stack.lower[tally.place, j]
        stack.upper[tally.place + 1, j] = stack.upper[tally.place, j]
    if split.waiting >= tally.cutoff:
        tally.closed, split.waiting = min(tally.closed, split.waiting), math.inf
    else:
        tally.place += 1
    tally.depth += 1


@helper
def _backtrack(stack: Stack) -> bool:
    """Turn the path to the last waiting child that is still worth solving, if there is one."""
    tally = stack.tally[0]
    while tally.depth:
        split = stack.path[tally.depth - 1]
        if split.waiting < math.inf:
            tally.place -= 1
            if split.waiting < tally.cutoff:
                split.side, tally.bound, split.waiting = 1 - split.side, split.waiting, math.inf
                return True
            tally.closed = min(tally.closed, split.waiting)
        tally.depth -= 1
    return False


@helper
def _note(stack: Stack, costs: Pseudocosts, bound: float) -> None:
    """The present node has been solved, which tells what its split gained."""
    tally = stack.tally[0]
    tally.bound = max(tally.bound, bound)
    if tally.fresh:
        split, tally.fresh = stack.path[tally.depth - 1], False
        column, distance = stack.columns[split.integer], split.up if split.side else split.down
        gain, room = tally.bound - split.parent, tally.cutoff - split.parent
        learn(costs, column, split.side, distance, gain, room)


@inlined
def _begin(solver: Any, stack: Stack) -> bool:
    """Take the solver from its root to the first node."""
    first = stack.tally[0].place = ROOT_PLACE + 1
    if not restore(solver, np.int64(ROOT_PLACE)):
        return False
    for j in range(len(stack.columns)):
        lower, upper = stack.lower[first, j], stack.upper[first, j]
        if lower > stack.lower[ROOT_PLACE, j] or upper < stack.upper[ROOT_PLACE, j]:
            restrict(solver, j, lower, upper)
    return True


@kernel(**FLAGS)
def search(
    solver: Any, stack: Stack, costs: Pseudocosts, rule: Rule, nodes: int, work: float
) -> int:
    """Search until the tally has this many nodes or this much work. A node's probes may take as
    much work again."""
    tally, allowed = stack.tally[0], work - stack.tally[0].work
    if tally.place == ROOT_PLACE and not _begin(solver, stack):
        return STUCK
    while tally.nodes < nodes and tally.work < work:
        answer = solve(solver, stack.candidates, tally.cutoff, work - tally.work, np.bool_(False))
        tally.work += answer.work + len(stack.columns)
        if answer.value < tally.incumbent:
            keep(solver)
            gap = max(tally.abs_gap, tally.rel_gap * abs(answer.value))
            tally.incumbent, tally.cutoff = answer.value, min(tally.cutoff, answer.value - gap)
        settled = max(answer.bound, tally.bound) >= tally.cutoff or answer.value < math.inf
        if not settled and not answer.candidates:
            return PAUSED if tally.work > work else STUCK
        _note(stack, costs, answer.bound)

        if settled:
            tally.closed = min(tally.closed, tally.bound)
            tally.nodes += 1
            if not _backtrack(stack):
                return FINISHED
            tally.lost = not restore(solver, tally.place)
        else:
            _fix_by_prices(solver, stack, answer.bound)
            if not _still_candidates(stack, answer.candidates):
                continue
            if tally.depth == DEPTH or tally.place == PLACES or not save(solver, tally.place):
                return STUCK
            tally.nodes, tally.probing = tally.nodes + 1, tally.work + allowed
            _split(solver, stack, costs, rule, answer.candidates)
        if tally.lost:
            return STUCK
        split, tally.fresh = stack.path[tally.depth - 1], True
        lower, upper = _child(stack, split.integer, split.below, split.side)
        _narrow(solver, stack, split.integer, lower, upper)
    return PAUSED

"""The node solver: an LP in the binaries and the cost of routing, cut by metric inequalities.

A node routes over every arc that it has not closed. So it is solved once the LP opens all of those,
and until then any binary under 1 may be split, even one at 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from conicpersp.engines.compiling import kernel
from conicpersp.engines.cuts.simplex import node as master
from conicpersp.engines.cuts.simplex import pivoting
from conicpersp.engines.cuts.simplex.rows import add_cut
from conicpersp.engines.cuts.simplex.state import FLAGS, Simplex, flag, inner, signed
from conicpersp.engines.node_solver import PLACES, ROOT_PLACE, Answer, Candidates, implement, record
from conicpersp.engines.routing.metric import Metric, cut, new_metric
from conicpersp.engines.routing.reading import Routes
from conicpersp.engines.routing.state import FAR, Paths, Traffic, new_paths, new_traffic
from conicpersp.engines.routing.traffic import route
from conicpersp.program import Floats, Ints
from conicpersp.proof.tolerances import EXACT, LEAST_GAP

# A node has failed after this many cuts, and a routing ends after this many Newton steps.
ROUNDS, STEPS = 50, 60
# At a node to be split, a routing ends once it is known to this share of the room for its cost.
ROUGH = 0.1
# The root tries for this many more cuts, each from a few steps with the arcs open some share of the
# way from all of them to the LP's point. That share grows with each failure, up to the most.
ROOT_CUTS, FEW_STEPS, FIRST_SHARE, MOST_SHARE = 100, 15, 0.5, 0.98
# To close an arc moves the routing by at least this much, in the units of its binary.
LEAST_MOVE = 0.2
# Where nothing limits the cost, a routing this many times as dear as usual is taken for hopeless.
HOPELESS = 1e3

# `stale` says that an arc has closed since the last routing, and `owed` counts the root's cuts.
TALLY = record("stale owed", "share usual")


class Design(NamedTuple):
    simplex: Simplex  # its last column is the cost of routing
    indicator: Ints  # the column that opens each arc, or -1
    traffic: Traffic
    metric: Metric
    saved: Paths  # for each place, and last for the kept solution
    spare: Ints  # how many spare paths each of those has
    tally: Any  # one record


def new_design(routes: Routes, simplex: Simplex) -> Design:
    arcs, tally = routes.arcs, np.zeros(1, TALLY)
    traffic, saved = new_traffic(arcs, routes.pairs), new_paths(arcs, routes.pairs, PLACES + 1)
    for kept, now in zip(saved, traffic.paths, strict=True):
        kept[ROOT_PLACE] = now
    tally["owed"], tally["share"] = ROOT_CUTS, FIRST_SHARE
    tally["usual"] = traffic.paths.slope @ arcs.capacity
    simplex.lp.tally["pause"] = simplex.lp.tally["steepest"] = math.inf
    spare = np.zeros(PLACES + 1, np.int64)
    return Design(simplex, routes.indicator, traffic, new_metric(traffic), saved, spare, tally)


@inner
def _store(source: Any, target: Any) -> None:
    for at in range(len(source)):
        target[at] = source[at]


@inner
def _copy_paths(source: Paths, target: Paths, count: int) -> None:
    for path in range(count):
        _store(source.arcs[path], target.arcs[path])
    _store(source.pair, target.pair)
    _store(source.flow, target.flow)
    _store(source.anchor, target.anchor)
    _store(source.slope, target.slope)


@inner
def _paths_in(saved: Paths, at: int) -> Paths:
    return Paths(saved.arcs[at], saved.pair[at], saved.flow[at], saved.anchor[at], saved.slope[at])


@inner
def _save_paths(design: Design, place: int) -> None:
    traffic = design.traffic
    design.spare[place] = spare = traffic.tally[0].spare
    _copy_paths(traffic.paths, _paths_in(design.saved, place), len(traffic.by_pair) + spare)


@inner
def _list_candidates(design: Design, candidates: Candidates, write: bool) -> int:
    lp, count = design.simplex.lp, 0
    for j in range(len(lp.cost) - 1):
        if lp.value[j] < lp.upper[j] - master.WHOLE and lp.lower[j] < lp.upper[j]:
            if write:
                candidates.integer[count], candidates.below[count] = j, 0.0
                candidates.down[count] = max(lp.value[j], LEAST_MOVE)
                candidates.up[count], candidates.up_first[count] = 1 - lp.value[j], False
            count += 1
    return count


@inner
def _open(design: Design, share: float) -> None:
    """Open the arcs, from all that the node allows, this share of the way to the LP's point. Those
    that the LP wants least are the first to get tolls."""
    lp = design.simplex.lp
    for a in range(len(design.indicator)):
        j = design.indicator[a]
        design.traffic.opened[a], design.metric.rank[a] = 1.0, math.inf
        if j >= 0:
            design.traffic.opened[a] = lp.upper[j] * (1 - share + share * lp.value[j])
            if lp.lower[j] < lp.upper[j]:
                design.metric.rank[a] = lp.value[j] - lp.dual[j] / (abs(lp.cost[j]) + EXACT)


@inner
def _add_cut(design: Design, limit: float, costless: bool) -> bool:
    """From the last routing, if it is violated. No binary needs a coefficient above the side."""
    lp, traffic, coefficient = design.simplex.lp, design.traffic, design.metric.coefficient
    last = len(lp.cost) - 1
    most = 2 * max(min(limit, lp.value[last] + traffic.tally[0].bound), 0.0)
    side = cut(traffic, design.metric, most, costless)
    for a in range(len(coefficient)):
        if design.indicator[a] >= 0:
            lp.by_variable[design.indicator[a]] += coefficient[a]
        else:
            side -= coefficient[a]
    for j in range(last):
        lp.listed[j], lp.by_variable[j] = j, min(lp.by_variable[j], max(side, 0.0))
    lp.listed[last], lp.by_variable[last] = last, 0.0 if costless else 1.0
    return add_cut(lp, last + 1, side)


@inner
def _bound(
    design: Design, candidates: Candidates, cutoff: float, work: float, probing: bool
) -> tuple[float, float, int]:
    """The first three fields of an Answer."""
    simplex, traffic, tally = design.simplex, design.traffic, design.tally[0]
    lp, routed, bound = simplex.lp, traffic.tally[0], -math.inf
    last = len(lp.cost) - 1
    price = lp.cost[last]  # of the cost of routing: 1, or 0 under a budget
    lp.tally[0].nodes += 1
    for _ in range(ROUNDS + tally.owed):
        found, solved = master.solve_checked(lp, simplex.saved, cutoff)
        bound = max(bound, found)
        if not solved or bound >= cutoff or routed.work > work:
            break
        master.note_tight(lp)
        master.make_room(simplex)
        count, allowed = _list_candidates(design, candidates, not probing), lp.value[last]
        hopeless = HOPELESS * (allowed + tally.usual)
        limit = min(allowed + cutoff - bound, hopeless) if price else allowed
        if tally.stale or not count:
            _open(design, 0.0)
            route(traffic, limit, ROUGH if count else 0.0, STEPS, work)
            tally.stale, excess = routed.work > work, max(routed.value - allowed, 0.0)
            value = max(pivoting.objective(lp) + lp.tally[0].constant + price * excess, bound)
            if not count and excess <= (LEAST_GAP if price else EXACT) * allowed:
                return bound, value, 0
            added = routed.bound > hopeless and _add_cut(design, limit, flag(True))
            if not (added or _add_cut(design, limit, flag(False)) or count or tally.stale):
                return bound, value if price and routed.value < FAR else math.inf, 0
        elif tally.owed and not probing:
            tally.owed -= 1
            _open(design, tally.share)
            route(traffic, FAR, 0.0, FEW_STEPS, work)
            if not _add_cut(design, limit, flag(False)):
                tally.share = min((1 + 2 * tally.share) / 3, MOST_SHARE)
        else:
            return found, math.inf, count
    return bound, math.inf, 0


@inner
def solve(
    design: Design, candidates: Candidates, cutoff: float, work: float, probing: bool
) -> Answer:
    pivots, routed = design.simplex.lp.tally[0], design.traffic.tally[0]
    pivots.work = routed.work = 0.0
    bound, value, count = _bound(design, candidates, cutoff, work, probing)
    return Answer(bound, value, count, master.OPERATION * pivots.work + routed.work)


@inner
def restrict(design: Design, integer: int, lower: float, upper: float) -> None:
    design.tally[0].stale |= upper == 0
    pivoting.restrict(design.simplex.lp, signed(integer), lower, upper)


def prices(design: Design, integer: int) -> tuple[float, float, float]:
    return master.prices(design.simplex, integer)


@inner
def save(design: Design, place: int) -> bool:
    _save_paths(design, place)
    return master.save(design.simplex, place)


@inner
def restore(design: Design, place: int) -> bool:
    traffic = design.traffic
    traffic.tally[0].spare = spare = design.spare[place]
    _copy_paths(_paths_in(design.saved, place), traffic.paths, len(traffic.by_pair) + spare)
    design.tally[0].stale = place == ROOT_PLACE
    return master.restore(design.simplex, place)


@inner
def keep(design: Design) -> None:
    _save_paths(design, len(design.spare) - 1)
    master.keep(design.simplex)


@kernel(**FLAGS)
def enter(design: Design, lower: Floats, upper: Floats) -> bool:
    """Go to a node, outside the search."""
    if not restore(design, signed(ROOT_PLACE)):
        return False
    for j in range(len(lower)):
        restrict(design, j, lower[j], upper[j])
    return True


@kernel(**FLAGS)
def advance(design: Design, candidates: Candidates, work: float, is_root: bool) -> Answer:
    """Solve that node, and keep its point. The root is saved as the start of all others."""
    answer = solve(design, candidates, np.float64(math.inf), work, flag(False))
    keep(design)
    if is_root and answer.candidates:
        save(design, signed(ROOT_PLACE))
    return answer


implement(
    Design,
    FLAGS,
    solve=solve,
    restrict=restrict,
    prices=prices,
    save=save,
    restore=restore,
    keep=keep,
)

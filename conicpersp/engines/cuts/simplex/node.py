"""The simplex method as a node solver: it solves and cuts in turn."""

import math

import numpy as np

from conicpersp.engines.cuts.simplex import basis, pivoting
from conicpersp.engines.cuts.simplex.certificate import checked_bound
from conicpersp.engines.cuts.simplex.pivoting import (
    BROKEN,
    CUT_OFF,
    EMPTY,
    SOLVED,
    UNFINISHED,
    objective,
    optimise,
    refine,
)
from conicpersp.engines.cuts.simplex.rows import purge, separate
from conicpersp.engines.cuts.simplex.state import (
    FLAGS,
    Lp,
    Saved,
    Simplex,
    flag,
    inner,
    signed,
)
from conicpersp.engines.node_solver import ROOT_PLACE, Answer, Candidates, implement

# An integer column this near a whole number is not branched on.
WHOLE = 1e-7
# The checked bound falls short of the vertex's value by this share only if the inverse has decayed,
SHORTFALL = 1e-7
# and a bound that cannot be mended may fall short by this share.
TOLERABLE = 1e-4
# Cuts converge on a whole point within this many rounds, or a conic solver must take over.
WHOLE_ROUNDS = 400
# At a fractional point, cuts go on while a round closes this share of the way to the cutoff,
PROMISE = 0.2
# for at most this many rounds. The first node has at least the second number.
MOST_ROUNDS, ROOT_ROUNDS = 20, 30
# A cut that has been slack at this many nodes in a row may be removed.
OLD = 4
# The inverse is built afresh after this many pivots for each of its rows.
LIFETIME = 40
# The most pivots of one solve in strong branching.
PROBE_PIVOTS = 50
# Nanoseconds in one of the operations that are counted.
OPERATION = 3.0


@inner
def _stop_value(lp: Lp, cutoff: float) -> float:
    """Just past the cutoff, so that the checked bound is past it too."""
    return cutoff - lp.tally[0].constant + 1e-10 * (1 + abs(cutoff))


@inner
def _start_again(lp: Lp, saved: Saved, from_root: bool) -> bool:
    """With a new inverse, at the present vertex or at the root's, within the present bounds."""
    spare = lp.tally[0].places
    basis.save(lp, saved, spare)
    restored = basis.restore(lp, saved, signed(ROOT_PLACE) if from_root else spare, flag(True))
    for j in range(len(lp.cost)):
        if restored:
            pivoting.restrict(lp, j, saved.lower[spare, j], saved.upper[spare, j])
        lp.lower[j], lp.upper[j] = saved.lower[spare, j], saved.upper[spare, j]
    return restored


@inner
def solve_checked(lp: Lp, saved: Saved, cutoff: float) -> tuple[float, bool]:
    """A bound, and whether the LP is solved or that bound has reached the cutoff.

    Each failure calls for a stronger cure: refinement, a new inverse, a start from the root.
    """
    tally, stop = lp.tally[0], _stop_value(lp, cutoff)
    for attempt in range(5):
        if attempt >= 3 and not _start_again(lp, saved, attempt == 4):
            continue
        if attempt >= 1:
            refine(lp)
        status = optimise(lp, stop if attempt < 2 else math.inf, 1000 + 10 * len(lp.cost))
        if status == EMPTY:
            return math.inf, True
        if status == UNFINISHED and tally.work > tally.pause:
            break
        if status in (SOLVED, CUT_OFF):
            bound, value = checked_bound(lp), objective(lp)
            slack = (SHORTFALL if attempt < 2 else TOLERABLE) * (1 + abs(value))
            agrees = abs(value + tally.constant - bound) <= slack
            needless = attempt >= 1 and cutoff == math.inf  # nothing can be pruned yet
            if bound >= cutoff or (status == SOLVED and (agrees or needless)):
                return bound, True
    return -math.inf, False


@inner
def _list_fractional(simplex: Simplex, candidates: Candidates) -> int:
    count = 0
    for at in range(len(simplex.integers)):
        value = simplex.lp.value[simplex.integers[at]]
        part = value - np.floor(value)
        if WHOLE < part < 1 - WHOLE:
            candidates.integer[count], candidates.below[count] = at, np.floor(value)
            candidates.down[count], candidates.up[count] = part, 1 - part
            candidates.up_first[count] = True
            count += 1
    return count


@inner
def note_tight(lp: Lp) -> None:
    for t in range(lp.tally[0].rank):
        lp.used[lp.tight[t] - len(lp.cost)] = lp.tally[0].nodes


@inner
def make_room(simplex: Simplex) -> None:
    lp, tally = simplex.lp, simplex.lp.tally[0]
    full = 10 * lp.row_start[tally.rows] > 9 * len(lp.row_entry)
    full = full or tally.rows + len(simplex.sets.kind) > len(lp.used)
    if full or tally.rows > tally.purge_at:
        purge(lp, simplex.saved, 0 if full else OLD)
        cuts = tally.rows - tally.model_rows
        tally.purge_at = tally.rows + cuts // 4 + tally.model_rows // 8 + 20


@inner
def _bound(simplex: Simplex, candidates: Candidates, cutoff: float) -> tuple[float, float, int]:
    """At a fractional point, cut for as long as that promises to prune the node, and at a whole
    one until no set is violated. Returns the first three fields of an Answer."""
    lp, tally, last = simplex.lp, simplex.lp.tally[0], -math.inf
    least = ROOT_ROUNDS if tally.nodes == 0 else 1
    tally.nodes += 1
    for rounds in range(WHOLE_ROUNDS):
        bound, solved = solve_checked(lp, simplex.saved, cutoff)
        if not solved or bound >= cutoff:
            return max(bound, last), math.inf, 0
        note_tight(lp)
        count = _list_fractional(simplex, candidates)
        pays = bound - last >= PROMISE * (cutoff - bound) and rounds < MOST_ROUNDS
        if count and rounds >= least and not pays:
            return bound, math.inf, count
        last = bound
        make_room(simplex)
        if not separate(lp, simplex.sets):
            if count or bound == -math.inf:
                return bound, math.inf, count
            return bound, max(objective(lp) + tally.constant, bound), 0
    return last, math.inf, 0


@inner
def _probe(simplex: Simplex, cutoff: float) -> float:
    """A few pivots, a round of cuts, and a few more."""
    lp, status = simplex.lp, SOLVED
    for rounds in range(2):
        if status != SOLVED or (rounds and not separate(lp, simplex.sets)):
            break
        status = optimise(lp, _stop_value(lp, cutoff), signed(PROBE_PIVOTS))
    if status in (EMPTY, BROKEN):
        return math.inf if status == EMPTY else -math.inf
    return checked_bound(lp)


def solve(
    simplex: Simplex, candidates: Candidates, cutoff: float, work: float, probing: bool
) -> Answer:
    tally = simplex.lp.tally[0]
    start, tally.pause = tally.work, tally.work + work / OPERATION
    tally.steepest = max(tally.ceiling - cutoff, 0.0) if cutoff < math.inf else 0.0
    if probing:
        bound, value, count = _probe(simplex, cutoff), math.inf, 0
    else:
        bound, value, count = _bound(simplex, candidates, cutoff)
    return Answer(min(bound, tally.ceiling), value, count, OPERATION * (tally.work - start))


def restrict(simplex: Simplex, integer: int, lower: float, upper: float) -> None:
    """An indicator that goes off takes its variables along."""
    lp, column = simplex.lp, signed(simplex.integers[integer])
    pivoting.restrict(lp, column, lower, upper)
    if upper == 0:
        for at in range(simplex.switch_start[column], simplex.switch_start[column + 1]):
            j = signed(simplex.switched[at])
            if lp.lower[j] <= 0 <= lp.upper[j]:
                pivoting.restrict(lp, j, 0.0, 0.0)


@inner
def prices(simplex: Simplex, integer: int) -> tuple[float, float, float]:
    """The reduced cost, but not so steep that the step past the cutoff passes the ceiling too."""
    lp, column = simplex.lp, simplex.integers[integer]
    rate = min(abs(lp.reduced[column]), lp.tally[0].steepest)
    return (
        (lp.lower[column], 0.0, rate) if lp.reduced[column] > 0 else (lp.upper[column], rate, 0.0)
    )


@inner
def save(simplex: Simplex, place: int) -> bool:
    basis.save(simplex.lp, simplex.saved, place)
    simplex.lp.tally[0].places = place + 1
    return True


@inner
def restore(simplex: Simplex, place: int) -> bool:
    lp, tally = simplex.lp, simplex.lp.tally[0]
    tally.places, worn = place + 1, tally.pivots - tally.built > LIFETIME * (tally.rank + 10)
    return basis.restore(lp, simplex.saved, place, worn) or basis.restore(
        lp, simplex.saved, place, flag(True)
    )


@inner
def keep(simplex: Simplex) -> None:
    for j in range(len(simplex.best)):
        simplex.best[j] = simplex.lp.value[j]


implement(
    Simplex,
    FLAGS,
    solve=solve,
    restrict=restrict,
    prices=prices,
    save=save,
    restore=restore,
    keep=keep,
)

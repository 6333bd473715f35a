"""Solve one node: Newton steps on the shares, and prices that bound it and choose new shares."""

import math

import numpy as np

from conicpersp.engines import node_solver
from conicpersp.engines.compiling import kernel
from conicpersp.engines.node_solver import ROOT_PLACE, Answer, Candidates
from conicpersp.engines.projected.active.kernel import pricing, shares
from conicpersp.engines.projected.active.kernel.coupling import refactor
from conicpersp.engines.projected.active.kernel.layout import (
    FAST,
    Flag,
    Node,
    Record,
    State,
    compiled,
)
from conicpersp.engines.projected.active.kernel.losses import BLUNT, sharpen_kinks
from conicpersp.engines.projected.active.kernel.newton import assemble, direction, list_moves
from conicpersp.engines.projected.active.kernel.pricing import assess, release_blocks
from conicpersp.engines.projected.active.kernel.rounding import FRACTIONAL, round_freely
from conicpersp.engines.projected.active.kernel.selectors import list_broken, wake_rows
from conicpersp.engines.projected.active.kernel.shares import end_of, propagate, settle, tidy
from conicpersp.engines.projected.active.kernel.stepping import (
    MET,
    advance,
    follow_prices,
    measure,
    release_rows,
)
from conicpersp.presolve.table import OBJECTIVE
from conicpersp.program import Floats, Ints
from conicpersp.proof.tolerances import EXACT, ROUNDING

# Shares of the size of the bound's terms. A gap as small as the first is closed, the second will do
# once it has been seen PATIENCE times, and the third at a node that is to be split anyway.
CLOSED, NEARLY, ROUGHLY, PATIENCE = 1e-12, 1e-9, 1e-7, 4
WHOLE = 1e-10  # an integer this near to a whole number is there
MANY_ROWS = 16  # with more held, some integers are likely to be fractional by accident
SECANT = 0.25  # a concave block is split first if it gains this share of the way to the cutoff
BROKEN = 1e-2  # or if its row is broken by this share
LEAST_DISTANCE = 1e-2  # a binary's share of the distance by which turning it off moves its block
STALLED, HARDEST = 0.25, 1e-3  # rows get harder while more than that share of the residual stays
CREEPING, LEAST_DAMPING = 1e-2, 1e-16  # moves are damped less while the gap changes by that share
NANOSECONDS = 1.5  # in a unit of the tally's work
STEPS, STEPS_PER_SHARE = 200, 30  # a solve that takes more is going round in circles
TIRED, COARSELY = 0.25, 1e-3  # after that share of them, this gap will do for a node to be split
SETTLING = 8  # after so many steps, curved rows bend by their prices even where a step was stopped


@compiled
def _list_live(state: State) -> None:
    blocks, live, count = state.node.blocks, state.memory.live, 0
    for j in range(len(blocks)):
        live[count] = j
        count += blocks[j].others > 0
    state.node.tally[0].live = count
    state.node.tally[0].work += len(blocks)


@compiled
def _offer(
    candidates: Candidates, k: int, integer: int, value: float, down: float, up_first: bool
) -> None:
    candidates.integer[k], candidates.below[k] = integer, math.floor(value)
    candidates.down[k], candidates.up[k] = down, math.floor(value) + 1 - value
    candidates.up_first[k] = up_first


@compiled
def _fractional(state: State, candidates: Candidates, least: float, listing: Flag) -> int:
    """Count or list the integers that are further than `least` from a whole number.

    Turning a block off costs by how many strides its s must go, more than by its weight.
    """
    node, slots, count, first = state.node, state.memory.slots, 0, 0
    tally, held = node.tally[0], node.shares
    while first < tally.shares:
        last, j = end_of(held, first, tally.shares), held[first].block
        block, x, bits, squares = node.blocks[j], state.coupling.x[j], 0, 0.0
        if (
            block.whole
            and not block.selects
            and slots[block.integers] >= 0
            and abs(x - math.floor(x + 0.5)) > least * max(1.0, abs(x) * WHOLE / least)
        ):
            if listing:
                _offer(candidates, count, slots[block.integers], x, x % 1, x % 1 >= 0.5)
            count += 1
        for i in range(first, last):
            bits |= node.pieces[held[i].piece].state ^ node.pieces[held[first].piece].state
            squares += held[i].weight * (held[i].s - x) ** 2
        block.unevenness += squares if listing else 0.0
        slot = 0
        while bits >> slot:
            if bits >> slot & 1 and slots[block.integers + slot] >= 0:
                on, off, rest, leak = 0.0, 0.0, 0.0, 1.0
                for i in range(first, last):
                    is_on = node.pieces[held[i].piece].state >> slot & 1
                    on, off = on + is_on * held[i].weight, off + (1 - is_on) * held[i].weight
                    rest += (1 - is_on) * held[i].weight * held[i].s
                    leak = max(leak, abs(held[i].s - x))
                if min(on, off) * leak > least:
                    if listing:
                        down = max(abs(x - rest / off) / block.stride, LEAST_DISTANCE * on)
                        _offer(
                            candidates,
                            count,
                            slots[block.integers + slot],
                            min(on, 1 - WHOLE),
                            down,
                            True,
                        )
                    count += 1
            slot += 1
        first = last
    return count


@compiled
def _breaks(node: Node, piece: Record, mean: float, spread: float, play: float) -> bool:
    """Whether a concave block's row fails by more than this share once the block is at its mean."""
    for e in range(piece.first, piece.last):
        row, square = node.rows[node.entries[e].row], node.entries[e].square
        if square < 0:
            return row.activity - square * (spread - play * mean**2) > row.upper + MET * row.terms
    return False


@compiled
def _concave(node: Node, candidates: Candidates, slots: Ints, least: float, play: float) -> int:
    """List the concave block that gains most by mixing its ends, if it gains more than `least`, or
    else one that breaks its row by more than `play`.

    It is split at the s that gives its row as much room as the mixture does.
    """
    count = 0
    for i in range(1, node.tally[0].shares):
        a, b = node.shares[i - 1], node.shares[i]
        block, spread = node.blocks[b.block], a.weight * b.weight * (a.s - b.s) ** 2
        if not block.step or a.block != b.block or abs(a.s - b.s) <= 8 * block.step:
            continue
        piece, mean = node.pieces[b.piece], a.weight * a.s + b.weight * b.s
        gain = -piece.square * spread
        if gain > least or (not count and _breaks(node, piece, mean, spread, play)):
            low, width = min(a.s, b.s), abs(a.s - b.s)
            s = math.sqrt(a.weight * a.s**2 + b.weight * b.s**2)
            s = min(max(s, low + 2 * block.step), low + 0.75 * width)
            _offer(
                candidates, 0, slots[block.integers], math.floor(s / block.step) - 0.5, 0.5, False
            )
            least, count = max(least, gain), 1
    return count


@compiled
def _is_empty(state: State) -> bool:
    """Farkas: the bound of the rows alone, at the last change of their prices, is above 0."""
    node, longest = state.node, 0.0
    rows = node.rows
    for r in range(OBJECTIVE + 1, len(rows)):
        longest = max(longest, abs(rows[r].price - rows[r].centre))
    for r in range(len(rows)):
        row = rows[r]
        row.rate, row.price = row.price, row.price - row.centre
        if abs(row.price) < NEARLY * longest or (
            row.lower < row.upper and row.side * row.price < 0
        ):
            row.price = 0.0
    empty = assess(node, state.coupling, state.memory.live, EXACT) > 0
    for r in range(len(rows)):
        rows[r].price = rows[r].rate
    return empty


@compiled
def _unmet(node: Node) -> float:
    """What the rows' residuals are worth at their prices, and what is rounded off the kinks."""
    total = node.tally[0].rounded
    for r in range(OBJECTIVE + 1, len(node.rows)):
        total += abs(node.rows[r].price * node.rows[r].residual)
    return total


@compiled
def _effort(node: Node) -> float:
    """The share of its steps that the present solve has taken."""
    tally = node.tally[0]
    return tally.steps / (STEPS + STEPS_PER_SHARE * (tally.shares + tally.active))


@compiled
def _step(state: State) -> int:
    """Take a Newton step. 1 if it ends at the best point for these shares and rows, else 0, and -1
    where the system is too large."""
    node, coupling, system = state.node, state.coupling, state.system
    if not list_moves(node, system) or not refactor(node, coupling, system):
        return -1
    assemble(node, coupling, system)
    direction(node, system)
    if advance(node, coupling):
        return 0 if release_rows(node) else 1
    if node.tally[0].steps > SETTLING:
        follow_prices(node)
    return 0


def solve(
    state: State, candidates: Candidates, cutoff: float, work: float, probing: bool
) -> Answer:
    node, coupling, live = state.node, state.coupling, state.memory.live
    tally, objective = node.tally[0], node.rows[OBJECTIVE]
    tally.work, tally.nodes = 0.0, tally.nodes + (not probing)
    tally.softness = tally.damping = 1.0
    tally.sharpness = tally.sharpness if tally.steps else BLUNT
    for r in range(len(node.rows)):
        if node.rows[r].largest and node.rows[r].side and not tally.empty:
            propagate(node, state.memory.trail, r)
    wake_rows(state)
    if tally.empty or tally.overflowed:
        return Answer(math.inf if tally.empty else -math.inf, math.inf, 0, 0.0)
    _list_live(state)
    bound, value, count, rounded = -math.inf, math.inf, 0, False
    calm, doubted, before, previous, last_gap = 0, 0, math.inf, math.inf, math.inf
    measure(node, coupling, np.bool_(False))
    while _effort(node) < 1:
        if NANOSECONDS * tally.work > work:
            return Answer(bound, math.inf, 0, NANOSECONDS * tally.work)
        tally.steps += 1
        arrived = _step(state)
        if arrived < 0:
            break
        residual = measure(node, coupling, arrived > 0)
        if not arrived:
            continue

        bound = assess(node, coupling, live, 4 * ROUNDING)
        if bound >= cutoff:
            break
        unmet, size = _unmet(node), min(tally.terms, FRACTIONAL / WHOLE * objective.terms)
        gap, excess = tally.excess + tally.doubt + unmet, tally.excess
        room = cutoff - bound if cutoff < math.inf else 0.0
        roughly = ROUGHLY if _effort(node) < TIRED else COARSELY
        rough = bound > -math.inf and gap <= max(tally.looseness * room, roughly * objective.terms)
        if rough and not probing:
            if not rounded and tally.active > MANY_ROWS:
                rounded = _fractional(state, candidates, FRACTIONAL, np.bool_(False)) > 0
                if rounded and round_freely(node, coupling.x):
                    residual = measure(node, coupling, np.bool_(False))
            least = SECANT * room if room else FRACTIONAL * objective.terms
            count = _concave(node, candidates, state.memory.slots, least, BROKEN)
            count = count or _fractional(state, candidates, FRACTIONAL, np.bool_(True))
            count = list_broken(state, candidates, count)
        if rough and (probing or count):
            break
        calm += residual <= MET and gap <= NEARLY * size
        if residual <= MET and (gap <= CLOSED * size or calm >= PATIENCE):
            count = _fractional(state, candidates, WHOLE, np.bool_(not probing))
            if not count and not probing:
                least = NEARLY * objective.terms
                count = _concave(node, candidates, state.memory.slots, least, EXACT)
            count = count if probing else list_broken(state, candidates, count)
            value = (
                math.inf
                if count or probing
                else objective.activity + tally.rounded - objective.upper
            )
            break

        doubted += residual <= MET and excess + unmet <= CLOSED * size
        if doubted > PATIENCE**2:  # the point is the best, but its prices do not prove it
            break
        if abs(gap - last_gap) < CREEPING * gap:
            tally.damping = max(tally.damping * CREEPING, LEAST_DAMPING)
        last_gap = gap
        eager, previous = abs(objective.activity - previous) > NEARLY * size, objective.activity
        # Doubt may come from a block at rest, but freeing blocks also stirs up what has to vanish.
        if excess > CLOSED * size or (tally.doubt > 0 and doubted % PATIENCE == PATIENCE - 1):
            release_blocks(node, live, eager)
        if tally.rounded and excess <= max(tally.rounded, NEARLY * size):
            sharpen_kinks(node, coupling)
            measure(node, coupling, np.bool_(False))
        if excess <= max(unmet / 10, NEARLY * size):  # the rows are all that is left to mend
            if residual > max(STALLED * before, MET) or (
                residual > FRACTIONAL and not tally.curved
            ):
                if _is_empty(state):
                    bound = math.inf
                    break
                tally.softness = max(tally.softness * STALLED, HARDEST)
            for r in range(len(node.rows)):
                node.rows[r].centre = node.rows[r].price
            before = residual
    tally.steps = 0
    return Answer(bound, value, count, NANOSECONDS * tally.work)


node_solver.implement(
    State,
    FAST,
    solve=solve,
    restrict=shares.restrict,
    prices=pricing.prices,
    save=shares.save,
    restore=shares.restore,
    keep=shares.keep,
)


@kernel(**FAST)
def begin(state: State) -> bool:
    """Put every block somewhere, and save that as the root. False if one has nowhere to be."""
    for j in range(len(state.node.blocks)):
        settle(state.node, j)
    tidy(state.node)
    return node_solver.save(state, np.int64(ROOT_PLACE))


@kernel(**FAST)
def enter(state: State, lower: Floats, upper: Floats) -> None:
    """Go from the root to the node with these bounds on the integers."""
    node_solver.restore(state, np.int64(ROOT_PLACE))
    for integer in range(len(lower)):
        node_solver.restrict(state, integer, lower[integer], upper[integer])


@kernel(**FAST)
def relax(
    state: State, candidates: Candidates, cutoff: float, work: float, rates: Floats
) -> Answer:
    """Solve the present node, keep its point, and put each integer's `prices` into `rates`."""
    answer = node_solver.solve(state, candidates, cutoff, work, np.bool_(False))
    node_solver.keep(state)
    for integer in range(len(rates) if abs(answer.bound) < math.inf else 0):
        rates[integer, 0], rates[integer, 1], rates[integer, 2] = node_solver.prices(state, integer)
    return answer

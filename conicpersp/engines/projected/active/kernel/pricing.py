"""The bound, which owes nothing to the steps, and the pieces that the prices call for.

Take any point y and any prices λ of the right signs, with 1 for the objective. Each form lies above
its tangent at y, so every solution of the node is worth at least

    Σ over the blocks of their least piece  -  Σ λ (½ y'Ry + the row's end),

where a piece is worth the least, over its interval, of Σ λ (its entry + s times its entry of R y).
The losses lie above their tangents likewise.
"""

import math

from conicpersp.engines.projected.active.kernel.algebra import dot
from conicpersp.engines.projected.active.kernel.coupling import row_of
from conicpersp.engines.projected.active.kernel.layout import (
    Coupling,
    Node,
    Record,
    State,
    compiled,
)
from conicpersp.engines.projected.active.kernel.shares import insert, power_at, shares_of
from conicpersp.presolve.table import OBJECTIVE
from conicpersp.program import Ints
from conicpersp.proof.tolerances import CANCELLED, ROUNDING

FAR = 1e3  # a piece without curvature is not aimed at beyond this many times the block's size
ROOT_STEPS = 40  # of Newton's method on a square plus a power, which takes about five
# Blocks are freed together where their excess is this share of the largest, and let in together
# where it is this share of the best newcomer's.
EAGER, NEARLY_AS_GOOD = 0.1, 0.2
NEWCOMERS = 6  # one more is let in for each so many shares
# A new piece is let in if it accounts for this share of its block's excess. It enters at no less
# than this share of the way to its best point.
NEWS, LEAST_WAY = 0.1, 0.1


@compiled
def value_at(piece: Record, s: float) -> float:
    value = piece.constant + (piece.square * s + piece.linear) * s
    return value + piece.power * power_at(piece, s)[0] if piece.power else value


@compiled
def _slope_at(piece: Record, s: float) -> float:
    return piece.linear + 2 * piece.square * s + piece.power * power_at(piece, s)[1]


@compiled
def _least_of_power(piece: Record) -> float:
    """The minimiser is a distance t from the centre, where 2 square t + r power t^(r - 1) meets the
    pull there. That is convex in log t, so Newton's method converges from above."""
    pull = -(piece.linear + 2 * piece.square * piece.centre)
    a, b, c, r = 2 * piece.square, piece.exponent * piece.power, abs(pull), piece.exponent - 1
    if r == 0.5:
        t = (2 * c / (b + math.sqrt(b * b + 4 * a * c))) ** 2
    else:
        t = min((c / b) ** (1 / r), c / a if a else math.inf)
        for _ in range(ROOT_STEPS if a and t else 0):
            rest = b * t**r
            step = (a * t + rest - c) / (a * t + r * rest)
            t *= math.exp(-step)
            if step < CANCELLED:
                break
    return piece.centre + math.copysign(t, pull)


@compiled
def _has_vanished(node: Node, coupling: Coupling, piece: Record) -> bool:
    """Whether a piece's slope is no more than what is left when its terms cancel."""
    terms, j = 0.0, piece.block
    for e in range(piece.first, piece.last):
        terms += abs(node.rows[node.entries[e].row].price * node.entries[e].linear)
    for form in range(len(coupling.forms) if node.blocks[j].coupled else 0):
        row, price = (
            coupling.table[row_of(node, coupling, form, j)],
            node.rows[coupling.forms[form].row].price,
        )
        for i in range(len(row)):
            terms += price * abs(row[i] * coupling.x[i])
    for i in range(len(coupling.losses) if node.blocks[j].coupled else 0):
        terms += node.rows[OBJECTIVE].price * abs(coupling.design[j, i] * coupling.slopes[i])
    return abs(piece.linear) <= CANCELLED * terms


@compiled
def _minimise_flat(node: Node, coupling: Coupling, piece: Record) -> None:
    """For a piece whose best end is far away, or endless. Under a big-M, only that end pays."""
    block = node.blocks[piece.block]
    x = min(max(coupling.x[piece.block], piece.lower), piece.upper)
    if _has_vanished(node, coupling, piece):
        piece.target = x
        piece.worth = piece.aim = value_at(piece, x)
    elif abs(piece.target) == math.inf or block.last == block.first + 1:
        piece.worth = piece.constant + piece.linear * piece.target
        piece.target = x - math.copysign(abs(x) + block.unit, piece.linear)
        piece.aim = value_at(piece, piece.target)


@compiled
def _price_block(node: Node, coupling: Coupling, j: int) -> float:
    """Find each piece's worth. Returns the least aim."""
    block, rows, gradient = node.blocks[j], node.rows, 0.0
    for form in range(len(coupling.forms) if block.coupled else 0):
        gradient += rows[coupling.forms[form].row].price * coupling.products[form, j]
    least, aim, best = math.inf, math.inf, block.home
    for p in range(block.first, block.last):
        piece = node.pieces[p]
        if piece.barred:
            continue
        if block.rests and p == block.home:
            worth = value = 0.0
        else:
            constant, linear, square, power = 0.0, gradient, 0.0, 0.0
            for e in range(piece.first, piece.last):
                entry = node.entries[e]
                price = rows[entry.row].price
                constant, linear = constant + price * entry.constant, linear + price * entry.linear
                square, power = square + price * entry.square, power + price * entry.power
            piece.constant, piece.linear, piece.square, piece.power = (
                constant,
                linear,
                square,
                power,
            )
            if power:
                s = _least_of_power(piece)
            elif square:
                s = -0.5 * linear / square
            else:
                s = -linear * math.inf if linear else coupling.x[j]
            piece.target = s = min(max(s, piece.lower), piece.upper)
            piece.worth = piece.aim = value_at(piece, s)
            if not square + power:
                x = min(max(coupling.x[j], piece.lower), piece.upper)
                if abs(s - x) > FAR * (abs(x) + block.unit):
                    _minimise_flat(node, coupling, piece)
                    node.tally[0].doubt += max(piece.aim - piece.worth, 0.0)
            elif block.whole and not power:
                piece.worth = value_at(piece, math.floor(s + 0.5) * 1.0)
            worth, value = piece.worth, piece.aim
        least = -math.inf if math.isnan(worth) else min(least, worth)
        if value < aim:
            aim, best = value, p
    block.least, block.best = least, best
    return aim


@compiled
def _terms_of(node: Node, coupling: Coupling, piece: Record) -> float:
    """The size of what was summed to make a piece's worth."""
    s, terms = abs(piece.target), 0.0
    for e in range(piece.first, piece.last):
        entry = node.entries[e]
        terms += abs(node.rows[entry.row].price) * (abs(entry.constant) + abs(entry.linear) * s)
    return terms + abs(piece.linear) * s + abs(piece.worth - piece.constant)


@compiled
def assess(node: Node, coupling: Coupling, live: Ints, margin: float) -> float:
    """The bound at the rows' prices, less this share of its terms. Fills in the blocks' excess."""
    tally, blocks, rows = node.tally[0], node.blocks, node.rows
    total, size, excess, tally.doubt = rows[OBJECTIVE].price * tally.loss, 0.0, 0.0, 0.0
    for i in range(tally.live):
        block = blocks[live[i]]
        block.excess = -_price_block(node, coupling, live[i])
        total, excess = total + block.least, excess + block.excess
        if block.least:
            size += _terms_of(node, coupling, node.pieces[block.best])
    tally.stamp += 1
    for i in range(tally.shares):
        share = node.shares[i]
        block, value = (
            blocks[share.block],
            share.weight * value_at(node.pieces[share.piece], share.s),
        )
        block.held, block.excess, excess = tally.stamp, block.excess + value, excess + value
    for r in range(len(rows)):
        row = rows[r]
        if row.price:
            end = row.upper if row.price > 0 else row.lower
            total, size = total - row.price * end, size + abs(row.price) * (abs(end) + row.terms)
    for form in range(len(coupling.forms)):
        price, product = rows[coupling.forms[form].row].price, coupling.products[form]
        total -= price * dot(product, coupling.x, len(product)) / 2
        spread = 0.0
        for i in range(tally.shares):
            share = node.shares[i]
            if share.block < len(product):
                spread += share.weight * abs(share.s) * coupling.roots[form, share.block]
        total -= ROUNDING * price * spread * spread
    tally.terms, tally.excess = size, max(excess, 0.0)
    tally.work += tally.live * (8 + 3 * len(node.entries) / len(blocks)) + 10 * tally.shares
    total -= margin * size
    return total if total < math.inf else -math.inf  # a NaN proves nothing


@compiled
def _entry_point(piece: Record, x: float, level: float) -> float:
    """Where a line from (x, level) touches the piece, which is the cheapest way onto it."""
    target, slope = piece.target, _slope_at(piece, piece.target)
    way, curvature = x - target, piece.square
    if piece.power and way:
        curvature = (value_at(piece, x) - piece.aim - slope * way) / (way * way)
    rise = piece.aim + (slope + curvature * way) * way - level
    knee = (
        math.sqrt(rise / curvature)
        if rise > 0 and curvature > 0
        else (math.inf if rise > 0 else 0.0)
    )
    s = x - math.copysign(min(max(knee, LEAST_WAY * abs(way)), abs(way)), way)
    s = min(max(s, piece.lower), piece.upper)
    return s if value_at(piece, s) < level else target


@compiled
def _release(node: Node, j: int, eager: bool) -> None:
    """Let a block's shares slide where the prices pull them, and give it its best piece."""
    tally, block, pieces, shares = node.tally[0], node.blocks[j], node.pieces, node.shares
    first, last = shares_of(shares, tally.shares, j)
    if first == last:
        insert(node, first, block.home, 1.0, 0.0)
        shares[first].slides, last = False, last + 1
    reached = math.inf
    for i in range(first, last):
        share = shares[i]
        piece = pieces[share.piece]
        slope = _slope_at(piece, share.s)
        if share.s < piece.upper if slope < 0 else (slope > 0 and share.s > piece.lower):
            share.slides = True
        elif slope:  # across a kink
            p = share.piece + (1 if slope < 0 else -1)
            crosses = (
                p >= block.first and pieces[min(p, share.piece)].continued and not pieces[p].barred
            )
            for other in range(first, last):
                crosses = crosses and shares[other].piece != p
            if crosses and (pieces[p].target - share.s) * slope < 0:
                share.piece, share.slides = p, True
                share.s = min(max(share.s, pieces[p].lower), pieces[p].upper)
        reached = min(reached, pieces[share.piece].aim)
    best = pieces[block.best]
    if best.aim < reached - NEWS * block.excess:
        s = best.target
        if eager and last == first + 1:
            s = _entry_point(
                best, shares[first].s, value_at(pieces[shares[first].piece], shares[first].s)
            )
        insert(node, last, block.best, 0.0, s)


@compiled
def release_blocks(node: Node, live: Ints, eager: bool) -> None:
    """Free the block with the largest excess, and if `eager` others that have nearly as much."""
    tally, blocks, worst, chosen, best, newcomer = node.tally[0], node.blocks, 0.0, -1, 0.0, -1
    for i in range(tally.live):
        block = blocks[live[i]]
        if block.excess > worst:
            worst, chosen = block.excess, live[i]
        if block.excess > best and block.held != tally.stamp:
            best, newcomer = block.excess, live[i]
    others = tally.shares // NEWCOMERS
    for i in range(tally.live if chosen >= 0 else 0):
        block, wanted = blocks[live[i]], live[i] == chosen
        if eager and block.excess >= EAGER * worst and not wanted:
            wanted = block.held == tally.stamp or live[i] == newcomer
            if not wanted and others and block.excess >= NEARLY_AS_GOOD * best:
                wanted, others = True, others - 1
        if wanted:
            _release(node, live[i], eager)
    tally.work += 3 * tally.live


@compiled
def _rise(node: Node, site: Record, value: float) -> float:
    """How much more than its least a block is worth with this value of one of its integers."""
    block, least = node.blocks[site.block], math.inf
    for p in range(block.first, block.last):
        piece = node.pieces[p]
        if piece.barred:
            continue
        if site.bit:
            if (piece.state & site.bit != 0) == (value != 0):
                least = min(least, piece.worth)
        elif piece.lower <= value <= piece.upper:
            least = min(least, value_at(piece, value))
    return max(least - block.least, 0.0) * (1 - CANCELLED)


def prices(state: State, integer: int) -> tuple[float, float, float]:
    node, memory = state.node, state.memory
    first, last = memory.first_site[integer], memory.first_site[integer + 1]
    site = memory.sites[first]
    block = node.blocks[site.block]
    best = node.pieces[max(block.best, block.first)]
    anchor = (
        (1.0 if best.state & site.bit else 0.0) if site.bit else math.floor(best.target + 0.5) * 1.0
    )
    if not site.bit and last == first + 1:
        if block.last > block.first + 1 or best.power:
            return anchor, 0.0, 0.0  # the rise need not be convex
        here = _rise(node, site, anchor)  # not 0 where the best end is too far to be aimed at
        down, up = _rise(node, site, anchor - 1) - here, _rise(node, site, anchor + 1) - here
        return anchor, down if down > 0 else 0.0, up if up > 0 else 0.0
    rise, counted = 0.0, -1
    for at in range(first, last):
        if memory.sites[at].block != counted:  # a block that holds several copies rises once
            rise += _rise(node, memory.sites[at], 1 - anchor)
        counted = memory.sites[at].block
    return anchor, rise if anchor else 0.0, 0.0 if anchor else rise

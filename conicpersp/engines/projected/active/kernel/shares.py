"""The list of shares, and how bounds on the integers change it."""

import math

from conicpersp.engines.projected.active.kernel.layout import Node, Record, Records, State, compiled
from conicpersp.proof.tolerances import EXACT


@compiled
def power_at(piece: Record, s: float) -> tuple[float, float]:
    """|s - centre|^exponent and its slope."""
    if piece.exponent == 0:
        return 0.0, 0.0
    t = abs(s - piece.centre)
    rate = math.sqrt(t) if piece.exponent == 1.5 else t ** (piece.exponent - 1)
    return t * rate, math.copysign(piece.exponent * rate, s - piece.centre)


@compiled
def end_of(shares: Records, first: int, count: int) -> int:
    """The place after the shares of the block that starts at `first`."""
    last = first + 1
    while last < count and shares[last].block == shares[first].block:
        last += 1
    return last


@compiled
def shares_of(shares: Records, count: int, block: int) -> tuple[int, int]:
    """Where a block's shares start and end, or would."""
    first, last = 0, count
    while first < last:
        middle = (first + last) // 2
        if shares[middle].block < block:
            first = middle + 1
        else:
            last = middle
    while last < count and shares[last].block == block:
        last += 1
    return first, last


@compiled
def insert(node: Node, at: int, piece: int, weight: float, s: float) -> None:
    tally, shares, on = node.tally[0], node.shares, node.pieces[piece]
    for i in range(tally.shares, at, -1):
        shares[i] = shares[i - 1]
    tally.shares += 1
    share = shares[at]
    share.block, share.piece, share.weight, share.s = on.block, piece, weight, s
    share.slides = on.lower < s < on.upper


@compiled
def tidy(node: Node) -> None:
    """Remove the shares of negative weight, and those of the blocks that are at home."""
    tally, shares, kept, first = node.tally[0], node.shares, 0, 0
    while first < tally.shares:
        last, start, total = end_of(shares, first, tally.shares), kept, 0.0
        for i in range(first, last):
            if shares[i].weight >= 0:
                total += shares[i].weight
                if kept < i:
                    shares[kept] = shares[i]
                kept += 1
        for i in range(start, kept):
            shares[i].weight /= total
        if kept == start + 1:
            only = shares[start]
            kept -= only.s == 0 and not only.slides and only.piece == node.blocks[only.block].home
        first = last
    tally.shares = kept


@compiled
def put(node: Node, j: int, piece: int, s: float) -> None:
    """Put all of a block at one point."""
    first, last = shares_of(node.shares, node.tally[0].shares, j)
    for i in range(first, last):
        node.shares[i].weight = -1.0
    insert(node, last, piece, 1.0, s)
    tidy(node)


@compiled
def settle(node: Node, j: int) -> None:
    """If a block is where it may not be, move it to the nearest place where it may."""
    tally, block, pieces, shares = node.tally[0], node.blocks[j], node.pieces, node.shares
    first, last = shares_of(shares, tally.shares, j)
    x, allowed = 0.0, first < last
    if first == last and block.home >= 0:
        allowed = (
            not pieces[block.home].barred
            and pieces[block.home].lower <= 0 <= pieces[block.home].upper
        )
    for i in range(first, last):
        piece = pieces[shares[i].piece]
        x += shares[i].weight * shares[i].s
        allowed = allowed and not piece.barred and piece.lower <= shares[i].s <= piece.upper
    if allowed:
        return
    nearest, s = -1, math.inf
    for p in range(block.first, block.last):
        near = min(max(x, pieces[p].lower), pieces[p].upper)
        if not pieces[p].barred and abs(near - x) < abs(s - x):
            nearest, s = p, near
    if nearest < 0:
        tally.empty = True
        return
    put(node, j, nearest, s)


@compiled
def _bar(block: Record, piece: Record, p: int, barred: int) -> None:
    if not (block.rests and p == block.home):
        block.others += piece.barred - barred
    piece.barred = barred
    if not block.others:
        block.least, block.best = 0.0, block.home


@compiled
def _remember(node: Node, trail: Records, p: int) -> bool:
    """Note a piece that is about to change. False if there is no room."""
    tally = node.tally[0]
    if tally.trail == len(trail):
        tally.overflowed = True
        return False
    change = trail[tally.trail]
    change.piece, change.lower, change.upper = p, node.pieces[p].lower, node.pieces[p].upper
    tally.trail += 1
    return True


@compiled
def narrow(node: Node, trail: Records, p: int, s: float) -> None:
    """Leave a piece one point."""
    if _remember(node, trail, p):
        node.pieces[p].lower = node.pieces[p].upper = s
        settle(node, node.pieces[p].block)


@compiled
def _constant(node: Node, p: int, row: int) -> float:
    for e in range(node.pieces[p].first, node.pieces[p].last):
        if node.entries[e].row == row:
            return node.entries[e].constant
    return 0.0


@compiled
def _least_constant(node: Node, block: Record, row: int) -> float:
    least = math.inf
    for p in range(block.first, block.last):
        if not node.pieces[p].barred:
            least = min(least, _constant(node, p, row))
    return least


@compiled
def propagate(node: Node, trail: Records, row: int) -> None:
    """Bar the pieces for which a row of positive constants, such as a count, has no room left."""
    tally, room, previous = node.tally[0], node.rows[row].upper, -1
    for i in range(tally.shares):
        if node.shares[i].block != previous:
            previous = node.shares[i].block
            room -= _least_constant(node, node.blocks[previous], row)
    room += EXACT * (abs(node.rows[row].upper) + node.rows[row].resting)
    for j in range(len(node.blocks) if 0 <= room < node.rows[row].largest else 0):
        block, before = node.blocks[j], tally.trail
        most = _least_constant(node, block, row) + room if block.others else math.inf
        for p in range(block.first, block.last):
            piece = node.pieces[p]
            if not piece.barred and _constant(node, p, row) > most and _remember(node, trail, p):
                _bar(block, piece, p, 1)
        if tally.trail > before:
            settle(node, j)


def restrict(state: State, integer: int, lower: float, upper: float) -> None:
    node, memory = state.node, state.memory
    for at in range(memory.first_site[integer], memory.first_site[integer + 1]):
        site = memory.sites[at]
        block = node.blocks[site.block]
        for p in range(block.first, block.last):
            piece = node.pieces[p]
            low, high = piece.lower, piece.upper
            if site.bit:
                low = high = 1.0 if piece.state & site.bit else 0.0
            elif block.step:  # its pieces are the ends of its range
                end = (
                    max(low, lower * block.step)
                    if p == block.first
                    else min(high, (upper + 1) * block.step)
                )
                if end != low and _remember(node, memory.trail, p):
                    piece.lower = piece.upper = end
                if node.pieces[block.first].lower > node.pieces[block.first + 1].lower:
                    node.tally[0].empty = True
                continue
            if piece.barred or (lower <= low and high <= upper):
                continue
            if not _remember(node, memory.trail, p):
                return
            if high < lower or upper < low:
                _bar(block, piece, p, 1)
            else:
                piece.lower, piece.upper = max(low, lower), min(high, upper)
        settle(node, site.block)


def save(state: State, place: int) -> bool:
    node, memory = state.node, state.memory
    tally, start, frame = node.tally[0], memory.frames[place], memory.frames[place + 1]
    if start.shares + tally.shares > len(memory.shares) or tally.overflowed or tally.empty:
        return False
    frame.trail, frame.shares, frame.rows = tally.trail, start.shares + tally.shares, start.rows
    for i in range(tally.shares):
        memory.shares[start.shares + i] = node.shares[i]
    for r in range(len(node.rows)):
        row = node.rows[r]
        if row.side or row.bend:
            if frame.rows == len(memory.rows):
                return False
            held = memory.rows[frame.rows]
            held.row, held.side, held.price, held.bend = r, row.side, row.price, row.bend
            frame.rows += 1
    return True


def restore(state: State, place: int) -> bool:
    node, memory = state.node, state.memory
    tally, start, frame = node.tally[0], memory.frames[place], memory.frames[place + 1]
    for i in range(tally.trail - 1, frame.trail - 1, -1):
        change = memory.trail[i]
        piece = node.pieces[change.piece]
        piece.lower, piece.upper = change.lower, change.upper
        _bar(node.blocks[piece.block], piece, change.piece, 0)
    tally.trail, tally.shares = frame.trail, frame.shares - start.shares
    tally.steps = tally.empty = tally.overflowed = 0
    for i in range(tally.shares):
        node.shares[i] = memory.shares[start.shares + i]
    for r in range(len(node.rows)):
        row = node.rows[r]
        row.side, row.price, row.centre, row.bend = 0, 0.0, 0.0, 0.0
    for i in range(start.rows, frame.rows):
        held = memory.rows[i]
        row = node.rows[held.row]
        row.side, row.price, row.centre, row.bend = held.side, held.price, held.price, held.bend
    return True


def keep(state: State) -> None:
    """The shares, with each open selector at its value, or halfway if it is to be split."""
    node, kept, count = state.node, state.memory.kept, 0
    for i in range(node.tally[0].shares):
        if not node.blocks[node.shares[i].block].selects:
            kept[count], count = node.shares[i], count + 1
    for selector in state.logic.selectors:
        share, count = kept[count], count + 1
        share.block, share.piece = node.pieces[selector.piece].block, selector.piece
        share.weight, share.s = 1.0, 0.5 if selector.offered else selector.value
    node.tally[0].kept = count

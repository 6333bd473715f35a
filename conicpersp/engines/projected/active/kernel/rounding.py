"""Make blocks whole where that costs nothing and breaks no row.

Under big-M rows most fractional binaries are so by accident. Splitting one gains nothing, and each
keeps a row in the Newton system. In a disjunction, another binary may have to go first.
"""

import math

from conicpersp.engines.projected.active.kernel.layout import Flag, Node, Record, compiled
from conicpersp.engines.projected.active.kernel.shares import power_at, put, shares_of
from conicpersp.engines.projected.active.kernel.stepping import MET
from conicpersp.presolve.table import OBJECTIVE
from conicpersp.program import Floats

FRACTIONAL = 1e-4  # an integer this far from a whole number is so in earnest

# A row's `rate` is what the move under trial adds to it. Its `place` says whether it holds a block
# that is still fractional.


@compiled
def _add(node: Node, piece: Record, s: float, weight: float) -> None:
    power = power_at(piece, s)[0]
    for e in range(piece.first, piece.last):
        entry = node.entries[e]
        total = entry.constant + (entry.linear + entry.square * s) * s + entry.power * power
        node.rows[entry.row].rate += weight * total


@compiled
def _moved(node: Node, j: int, p: int, s: float, needed: Flag) -> bool:
    """Put all of a block at s on a piece, if no row minds. Unless that is `needed`, it must also
    make room in a row that holds a fractional block."""
    block, shares, rows = node.blocks[j], node.shares, node.rows
    first, last = shares_of(shares, node.tally[0].shares, j)
    _add(node, node.pieces[p], s, 1.0)
    for i in range(first, last):
        _add(node, node.pieces[shares[i].piece], shares[i].s, -shares[i].weight)
    start, end = node.pieces[block.first].first, node.pieces[block.last - 1].last
    allowed, useful = True, bool(needed)
    for e in range(start, end):
        row = rows[node.entries[e].row]
        play, after = MET * row.terms, row.activity + row.rate
        if row.rate > play:
            allowed = allowed and node.entries[e].row != OBJECTIVE and after <= row.upper + play
            useful = useful or (row.place > 0 and row.lower > -math.inf)
        elif row.rate < -play:
            allowed = allowed and after >= row.lower - play
            useful = useful or (row.place > 0 and row.upper < math.inf)
    for e in range(start, end):
        row = rows[node.entries[e].row]
        if (
            allowed
            and useful
            and abs(row.rate) > MET * row.terms
            and node.entries[e].row != OBJECTIVE
        ):
            row.activity, row.place = row.activity + row.rate, 0
            row.side, row.price, row.centre = 0, 0.0, 0.0
        row.rate = 0.0
    if allowed and useful:
        put(node, j, p, s)
    return allowed and useful


@compiled
def _state_of(node: Node, j: int, x: float) -> int:
    """The state that a block is in, or -1 if it is fractional."""
    block, shares = node.blocks[j], node.shares
    if block.whole and abs(x - math.floor(x + 0.5)) > FRACTIONAL:
        return -1
    first, last = shares_of(shares, node.tally[0].shares, j)
    state = node.pieces[block.home].state if first == last else -2
    for i in range(first, last):
        if shares[i].weight > FRACTIONAL:
            own = node.pieces[shares[i].piece].state
            state = own if state in (-2, own) else -1
    return state


@compiled
def round_freely(node: Node, x: Floats) -> bool:
    """Round what can be, make room for the rest, and round again. True if anything moved."""
    rows, changed = node.rows, False
    for r in range(len(rows)):
        rows[r].rate, rows[r].place = 0.0, 0
    for turn in range(3):
        for j in range(len(node.blocks)):
            block = node.blocks[j]
            state = _state_of(node, j, x[j])
            if (state < 0) == (turn == 1) or (block.whole and block.coupled):
                continue
            done, nearest = False, math.floor(x[j] + (0.0 if state < 0 else 0.5)) * 1.0
            for option in range(2 * (block.last - block.first)):
                p, s = block.first + option // 2, x[j]
                piece = node.pieces[p]
                if block.whole:
                    s = nearest + 1 - option % 2 * (1 if state < 0 else 2)
                elif option % 2 or piece.state == state:
                    continue
                if (
                    not piece.barred
                    and piece.lower <= s <= piece.upper
                    and _moved(node, j, p, s, state < 0)
                ):
                    x[j], done, changed = s, True, True
                    break
            if turn == 0 and not done:
                for e in range(node.pieces[block.first].first, node.pieces[block.last - 1].last):
                    rows[node.entries[e].row].place = 1
    return changed

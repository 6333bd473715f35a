"""Disjunctions, enforced only where a node's point breaks them.

A selector is a costless binary that says which big-M rows hold. Relaxing it bounds next to nothing,
and keeps all those rows in Newton's system. So a row sleeps, with a price of 0, until its selectors
are fixed. That only relaxes the node. At its best point, the open selectors are given values that
meet the rows, and the search splits those for which that fails.
"""

import math

from conicpersp.engines.node_solver import Candidates
from conicpersp.engines.projected.active.kernel.layout import Node, Record, State, compiled
from conicpersp.engines.projected.active.kernel.shares import narrow
from conicpersp.engines.projected.active.kernel.stepping import MET
from conicpersp.proof.tolerances import EXACT

NEAR = 1e-3  # no child is taken to move the point by less


@compiled
def _survey(state: State) -> None:
    """Which rows sleep, and the range of what the selectors add to each."""
    node, clauses = state.node, state.logic.clauses
    for r in range(len(clauses)):
        node.rows[r].asleep, clauses[r].least, clauses[r].most = False, 0.0, 0.0
    for selector in state.logic.selectors:
        piece = node.pieces[selector.piece]
        for e in range(piece.first, piece.last):
            r, slope = node.entries[e].row, node.entries[e].linear
            row, low, high = node.rows[r], slope * piece.lower, slope * piece.upper
            clauses[r].least += min(low, high)
            clauses[r].most += max(low, high)
            if piece.lower < piece.upper:
                row.asleep, row.side, row.price, row.centre = True, 0, 0.0, 0.0
    node.tally[0].work += 10 * len(state.logic.selectors)


@compiled
def wake_rows(state: State) -> None:
    """Fix the selectors that a row of their own leaves no choice, and see which rows sleep."""
    node, clauses, trail = state.node, state.logic.clauses, -1
    while len(clauses) and trail < node.tally[0].trail:
        trail = node.tally[0].trail
        _survey(state)
        for selector in state.logic.selectors:
            piece = node.pieces[selector.piece]
            for e in range(piece.first, piece.last):
                r, slope = node.entries[e].row, node.entries[e].linear
                if piece.lower < piece.upper and clauses[r].pure:
                    row, clause = node.rows[r], clauses[r]
                    step = abs(slope) - EXACT * (row.resting + clause.pure)
                    if clause.least + step > row.upper or clause.most - step < row.lower:
                        value = 1.0 * ((slope < 0) == (clause.least + step > row.upper))
                        narrow(node, state.memory.trail, selector.piece, value)


@compiled
def _breach(row: Record, activity: float) -> float:
    """By how many of its typical terms a row is broken."""
    excess = max(activity - row.upper, row.lower - activity)
    return excess / row.term if excess > MET * row.terms else 0.0


@compiled
def _breaches(node: Node, state: State, selector: Record, value: float) -> tuple[float, float]:
    """With this value of a selector: of its big-M rows, and of those among selectors alone."""
    piece, mixed, pure = node.pieces[selector.piece], 0.0, 0.0
    for e in range(piece.first, piece.last):
        entry = node.entries[e]
        clause = state.logic.clauses[entry.row]
        trial = clause.trial + entry.linear * (value - selector.value)
        if clause.pure:
            pure += _breach(node.rows[entry.row], trial)
        else:
            mixed = max(mixed, _breach(node.rows[entry.row], trial))
    return mixed, pure


@compiled
def _assign(state: State) -> None:
    """Give each open selector the value that suits its big-M rows, and then its other rows."""
    node, clauses = state.node, state.logic.clauses
    for r in range(len(clauses)):
        clauses[r].trial, clauses[r].best = node.rows[r].activity, -1
        clauses[r].least = clauses[r].most = math.inf
    for turn in range(2):
        for selector in state.logic.selectors:
            piece = node.pieces[selector.piece]
            if not turn:
                selector.value, selector.offered = state.coupling.x[piece.block], False
            if piece.lower < piece.upper:
                off, pure_off = _breaches(node, state, selector, 0.0)
                on, pure_on = _breaches(node, state, selector, 1.0)
                value = 1.0 * (on < off or (on == off and pure_on < pure_off))
                for e in range(piece.first, piece.last):
                    entry = node.entries[e]
                    clauses[entry.row].trial += entry.linear * (value - selector.value)
                selector.value, selector.need = value, off if value else on
                selector.breach = min(on, off)


@compiled
def list_broken(state: State, candidates: Candidates, count: int) -> int:
    """For each row that stays broken, add the selector that mends it with the least move.

    The child that leaves that selector as it is has to use the next best.
    """
    node, clauses, selectors = state.node, state.logic.clauses, state.logic.selectors
    _assign(state)
    for k in range(len(selectors)):
        selector = selectors[k]
        piece = node.pieces[selector.piece]
        for e in range(piece.first, piece.last if piece.lower < piece.upper else 0):
            r, change = node.entries[e].row, node.entries[e].linear * (1 - 2 * selector.value)
            row, clause = node.rows[r], clauses[r]
            if _breach(row, clause.trial):
                mends = (change < 0) == (clause.trial > row.upper)
                need = selector.need if mends else math.inf
                clause.most = min(clause.most, max(clause.least, need))
                if need <= clause.least:
                    clause.least, clause.best = need, k
    for clause in clauses:
        if clause.best >= 0 and not selectors[clause.best].offered:
            selector = selectors[clause.best]
            block = node.blocks[node.pieces[selector.piece].block]
            stay = clause.most if clause.most < math.inf else selector.breach or selector.need
            stay, flip = max(stay, NEAR), max(selector.need, NEAR)
            candidates.integer[count] = state.memory.slots[block.integers]
            candidates.below[count] = 0.0
            candidates.down[count] = flip if selector.value else stay
            candidates.up[count] = stay if selector.value else flip
            candidates.up_first[count] = (selector.value == 0) == (flip <= stay)
            selector.offered, count = True, count + 1
    node.tally[0].work += 40 * len(selectors)
    return count

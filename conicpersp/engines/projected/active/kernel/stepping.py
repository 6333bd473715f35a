"""Go along the Newton step as far as the first bound that it meets, and hold that bound."""

import math

from conicpersp.engines.projected.active.kernel.coupling import multiply
from conicpersp.engines.projected.active.kernel.layout import (
    NOISE,
    Coupling,
    Flag,
    Node,
    Record,
    compiled,
)
from conicpersp.engines.projected.active.kernel.losses import safe_length
from conicpersp.engines.projected.active.kernel.shares import power_at, tidy
from conicpersp.presolve.table import OBJECTIVE
from conicpersp.proof.tolerances import EXACT

MET = EXACT / 10  # of a row's terms: well inside what a solution is later checked to
# Newton's model of w f(s) overshoots once the weight falls by more than this share. The share then
# goes on with its s held, where its cost is linear.
TRUST = 0.6
# The first steps of a node pass all the shares' bounds at once, unless they are wild. That saves
# many steps, but only steps that stop are sure to get anywhere.
BOLD, LEAP = 6, 3.0
CRAWL = 1e-6  # a shorter step is a degenerate pivot, which must change nothing else
# Of a typical price: a row is not let go for less than the first, and the second is noise. One that
# is let go for less than the third does not hold up the pricing, as it may soon be back.
WRONG_SIGN, NO_PRICE, FAINT = 1e-12, 1e-14, 1e-6
# A row's bend follows its price once they are this far apart, by at most these factors a step.
APART, RISE, FALL, FLAT = 0.05, 8.0, 4.0, 1e-4

# What stops a share.
NOTHING, GONE, AT_LOWER, AT_UPPER, AT_CENTRE, DISTRUST = range(6)


@compiled
def measure(node: Node, coupling: Coupling, everywhere: Flag) -> float:
    """Work out x, R x and the rows, and hold each violated row at the end that it breaks.

    Returns the largest residual, as a share of its row's terms.
    """
    tally, rows, x = node.tally[0], node.rows, coupling.x
    for j in range(len(x)):
        x[j] = 0.0
    for r in range(len(rows)):
        rows[r].activity, rows[r].terms = 0.0, rows[r].resting
    for i in range(tally.shares):
        share = node.shares[i]
        piece, weight, s = node.pieces[share.piece], share.weight, share.s
        x[share.block] += weight * s
        power = power_at(piece, s)[0]
        for e in range(piece.first, piece.last):
            entry = node.entries[e]
            row, curved = rows[entry.row], entry.square * s * s + entry.power * power
            row.activity += weight * (entry.constant + entry.linear * s + curved)
            row.terms += weight * (abs(entry.constant) + abs(entry.linear * s) + abs(curved))
        tally.work += 10 + 6 * (piece.last - piece.first)
    multiply(node, coupling, everywhere)
    for form in range(len(coupling.forms)):
        row, product = rows[coupling.forms[form].row], coupling.products[form]
        for i in range(tally.shares):
            share = node.shares[i]
            if share.block < len(product):
                half = share.weight * share.s * product[share.block] / 2
                row.activity, row.terms = row.activity + half, row.terms + abs(half)

    rows[OBJECTIVE].activity += tally.loss
    rows[OBJECTIVE].terms += tally.loss_terms

    worst = 0.0
    for r in range(OBJECTIVE + 1, len(rows)):
        row = rows[r]
        if not row.side and not row.asleep:
            if row.activity > row.upper + MET * row.terms or row.lower == row.upper:
                row.side = 1
            elif row.activity < row.lower - MET * row.terms:
                row.side = -1
        row.residual = 0.0
        if row.side:
            row.residual = row.activity - (row.upper if row.side > 0 else row.lower)
            worst = max(worst, abs(row.residual) / row.terms)
            if row.curved and not row.bend:
                row.bend = tally.unit / row.terms
    tally.work += 8 * len(rows)
    return worst


@compiled
def _find_reach(share: Record, piece: Record) -> None:
    """How far, up to the whole step, a share can go, and what stops it."""
    weight, s, gain, slide = share.weight, share.s, share.gain, share.slide
    share.reach, share.event = 1.0, NOTHING
    noise = NOISE / max(1.0, abs(s))
    if slide == 0:
        if -gain > weight + noise:
            share.reach, share.event = weight / -gain, GONE
        return
    if -gain > TRUST * weight + noise:
        share.reach, share.event = TRUST * weight / -gain, DISTRUST
    end, event = (piece.upper, AT_UPPER) if slide > 0 else (piece.lower, AT_LOWER)
    if piece.exponent and min(s, end) < piece.centre < max(s, end):
        end, event = piece.centre, AT_CENTRE
    if abs(end) < math.inf:
        room, rate = weight * abs(end - s), abs(slide) - abs(end - s) * gain
        if share.reach * rate > room + NOISE * max(weight * abs(s), 1e-2):
            share.reach, share.event = room / rate, event


@compiled
def _free_rates(node: Node, coupling: Coupling) -> None:
    """How fast the step changes each row that is not held."""
    rows = node.rows
    for r in range(len(rows)):
        rows[r].rate = 0.0
    for i in range(node.tally[0].shares):
        share = node.shares[i]
        s, gain, slide = share.s, share.gain, share.slide
        if gain == 0 and slide == 0:
            continue
        piece, linear = node.pieces[share.piece], gain * s + slide
        value, slope = power_at(piece, s)
        square, power = s * (linear + slide), gain * value + slide * slope
        for e in range(piece.first, piece.last):
            entry = node.entries[e]
            curved = entry.square * square + entry.power * power
            rows[entry.row].rate += entry.constant * gain + entry.linear * linear + curved
        for form in range(len(coupling.forms) if node.blocks[share.block].coupled else 0):
            rows[coupling.forms[form].row].rate += coupling.products[form, share.block] * linear


@compiled
def advance(node: Node, coupling: Coupling) -> bool:
    """True if nothing was in the way."""
    tally, rows, shares = node.tally[0], node.rows, node.shares
    length, blocking, stopped, longest = 1.0, -1, 0, 0.0
    for i in range(tally.shares):
        share = shares[i]
        _find_reach(share, node.pieces[share.piece])
        length, stopped = min(length, share.reach), stopped + (share.reach < 1)
        longest = max(longest, abs(share.gain), abs(share.slide) / node.blocks[share.block].unit)
    if stopped > 1 and tally.steps <= BOLD and longest < LEAP:
        length = 1.0
    if len(coupling.losses):
        length = min(length, safe_length(node, coupling))
    if tally.active + 1 < len(rows):
        _free_rates(node, coupling)
        for r in range(OBJECTIVE + 1, len(rows)):
            row = rows[r]
            if not row.side and not row.asleep and row.rate != 0:
                room = max(
                    row.upper - row.activity if row.rate > 0 else row.activity - row.lower, 0.0
                )
                if length * abs(row.rate) > room + MET * row.terms / 2:
                    length, blocking = room / abs(row.rate), r
        if blocking >= 0:
            rows[blocking].side = 1 if rows[blocking].rate > 0 else -1

    for i in range(tally.shares):
        share = shares[i]
        piece, weight = node.pieces[share.piece], max(share.weight + length * share.gain, 0.0)
        if share.slide != 0 and weight > 0:
            moved = length * share.slide / max(weight, (1 - TRUST) * share.weight)
            share.s = min(max(share.s + moved, piece.lower), piece.upper)
        share.weight = weight
        if share.reach < length and weight == 0:
            share.weight = -1.0
        elif share.event and share.reach <= length:
            share.slides = False
            if share.event == GONE:
                share.weight = -1.0
            elif share.event != DISTRUST:
                end = piece.lower if share.event == AT_LOWER else piece.upper
                share.s = piece.centre if share.event == AT_CENTRE else end
        elif length == 1 and weight * max(1.0, abs(share.s)) <= NOISE:
            share.weight = -1.0
        elif (length - 1) * share.gain > weight > 0 and length > CRAWL:
            share.slides = False  # the rest of the step would remove it
    tidy(node)
    return length == 1 and not stopped


@compiled
def release_rows(node: Node) -> bool:
    """Let go of the inequalities that their prices pull inwards. True if any is pulled hard."""
    tally, released = node.tally[0], False
    for r in range(OBJECTIVE + 1, len(node.rows)):
        row = node.rows[r]
        if row.lower < row.upper and row.side * row.price < 0:
            if row.side * row.price < -WRONG_SIGN * tally.unit:
                released = released or row.side * row.price * row.term < -FAINT * tally.unit
                row.side, row.centre = 0, 0.0
            row.price = 0.0
        if abs(row.price) < NO_PRICE * tally.unit:
            row.price = 0.0
    follow_prices(node)
    return released


@compiled
def follow_prices(node: Node) -> None:
    """Bring the bend of each curved row nearer to its price."""
    tally = node.tally[0]
    for r in range(OBJECTIVE + 1, len(node.rows)):
        row = node.rows[r]
        if row.bend and abs(row.price - row.bend) > APART * row.bend:
            row.bend = min(max(row.price, row.bend / FALL), RISE * row.bend)
            if not row.side and row.bend * row.terms < FLAT * tally.unit:
                row.bend = 0.0

"""The Newton step on the present shares.

A share of weight w at s costs w f(s), which is convex in (w, w s). Its slide, the change of w s
beyond what its gain explains, has the curvature f'' / w, and its gain has none. A block meets the
forms through its mean s alone, so one of its moves, the pivot, stands for it in their factor. With
H for the moves' Hessian, A for their entries in the held rows, and g for their slopes at the rows'
prices, the step d and the change of the prices solve

    H d + A'Δλ = -g,        residual + A d = softness (λ + Δλ - centre).

The softness makes this the proximal method of multipliers. It has a step whether or not the moves
can meet the rows, and where they cannot, the prices soar and call for other pieces.

The elimination stays within the envelope of A H⁻¹ A', which is a band for a chain of stages.
"""

from conicpersp.engines.projected.active.kernel.algebra import (
    add_multiple,
    backward,
    dot,
    forward,
)
from conicpersp.engines.projected.active.kernel.layout import (
    NOISE,
    Coupling,
    Node,
    Record,
    System,
    compiled,
)
from conicpersp.engines.projected.active.kernel.shares import end_of, power_at
from conicpersp.presolve.table import OBJECTIVE
from conicpersp.program import Floats

DAMPING = 1e-7  # of a typical curvature, for a move that has none
LEAST_RATE = 3e-4  # of a block's unit: a gain that moves s by less is all but unseen by the forms
NEAR_CENTRE = 1e-6  # of a block's unit: a power's curvature is taken no nearer to its centre
CONDITION = 1e-13  # of the curvature that the rows give a move, which its own is raised to
DEPENDENT = 1e-14  # of a row's diagonal in the Schur complement: a smaller pivot is noise


@compiled
def _curvature(node: Node, share: Record, unit: float) -> float:
    piece, square, power = node.pieces[share.piece], 0.0, 0.0
    for e in range(piece.first, piece.last):
        entry = node.entries[e]
        square += node.rows[entry.row].bend * entry.square
        power += node.rows[entry.row].bend * entry.power
    if power:
        t = max(abs(share.s - piece.centre), NEAR_CENTRE * unit)
        power *= (piece.exponent - 1) * power_at(piece, piece.centre + t)[1] / t
    return (2 * square + power) / share.weight


@compiled
def list_moves(node: Node, system: System) -> bool:
    """List the held rows and the moves, and choose the pivots. False if there is no room."""
    tally, shares, moves, rows = node.tally[0], node.shares, system.moves, node.rows
    tally.stamp += 1
    count = 0
    for r in range(OBJECTIVE + 1, len(rows)):
        rows[r].place = -1
        if rows[r].side:
            if count + 1 == len(system.active):
                return False
            system.active[count], rows[r].place = r, count
            count += 1
    system.active[count], rows[OBJECTIVE].place = OBJECTIVE, count
    tally.active = count

    first, count, damping = 0, 0, DAMPING * tally.damping
    while first < tally.shares:
        last, block = end_of(shares, first, tally.shares), node.blocks[shares[first].block]
        start, gains, slides, fastest = count, -1, -1, LEAST_RATE * block.unit
        for i in range(first, last):
            share = shares[i]
            share.gain = share.slide = 0.0
            if i > first:
                move = moves[count]
                move.share, move.giver, move.slides = i, first, False
                move.rate, move.curvature = share.s - shares[first].s, 0.0
                if abs(move.rate) > fastest:
                    gains, fastest = count, abs(move.rate)
                count += 1
            if share.slides and share.weight * max(1.0, abs(share.s)) > NOISE:
                move, slides = moves[count], count
                move.share, move.slides, move.rate = i, True, 1.0
                move.curvature = _curvature(node, share, block.unit)
                count += 1
        block.pivot = (gains if gains >= 0 else slides) if block.coupled else -1
        if block.pivot >= 0:
            block.moving, block.member = tally.stamp, -1
            block.curvature = moves[block.pivot].curvature
        for m in range(start, count):
            move = moves[m]
            move.projected = block.pivot == gains >= 0
            least = damping if move.projected or not block.coupled or not move.slides else 1.0
            least *= tally.unit / block.unit**2 if move.slides else tally.unit
            move.curvature = max(move.curvature, least)
        first = last
    tally.moves = count
    return count * (tally.active + 1) <= len(system.columns)


@compiled
def _add_entries(node: Node, move: Record, column: Floats, share: Record, factor: float) -> None:
    """What a share's piece adds to the held rows at its s, or for a slide how fast that changes."""
    piece, s, slopes = node.pieces[share.piece], share.s, move.slides
    value, slope = power_at(piece, s)
    one, linear, square, power = (0.0, 1.0, 2 * s, slope) if slopes else (1.0, s, s * s, value)
    for e in range(piece.first, piece.last):
        entry = node.entries[e]
        place = node.rows[entry.row].place
        if place >= 0:
            total = entry.constant * one + entry.linear * linear + entry.square * square
            column[place] += factor * (total + entry.power * power)
            if entry.row != OBJECTIVE:
                move.first, move.last = min(move.first, place), max(move.last, place + 1)


@compiled
def _times(move: Record, column: Floats, prices: Floats) -> float:
    return dot(column[move.first :], prices[move.first :], move.last - move.first)


@compiled
def assemble(node: Node, coupling: Coupling, system: System) -> None:
    """Fill in each move's column, with its slope last. A pivot's is for a unit of the block's s."""
    tally, shares, moves, rows = node.tally[0], node.shares, system.moves, node.rows
    count, width = tally.active, tally.active + 1
    for q in range(count):
        system.change[q] = rows[system.active[q]].price
    for i in range(tally.moves * width):
        system.columns[i] = 0.0
    for m in range(tally.moves):
        move, column = moves[m], system.columns[m * width :]
        j = shares[move.share].block
        block = node.blocks[j]
        factor = 1 / move.rate if block.pivot == m else 1.0
        move.first, move.last = (0, count) if block.coupled else (count, 0)
        _add_entries(node, move, column, shares[move.share], factor)
        if not move.slides:
            _add_entries(node, move, column, shares[move.giver], -factor)
        for form in range(len(coupling.forms) if block.coupled else 0):
            place = rows[coupling.forms[form].row].place
            if place >= 0:
                column[place] += factor * move.rate * coupling.products[form, j]
        column[count] += _times(move, column, system.change)
        if block.pivot == m:
            for q in range(width):
                system.sides[q * tally.members + block.member] = column[q]
    for m in range(tally.moves):
        move = moves[m]
        pivot = node.blocks[shares[move.share].block].pivot
        if move.projected and pivot != m:
            add_multiple(
                system.columns[m * width :], -move.rate, system.columns[pivot * width :], width
            )


@compiled
def _complement(node: Node, system: System) -> None:
    """The upper triangle of A H⁻¹ A', and A H⁻¹ g as its last column."""
    tally, schur, sides = node.tally[0], system.schur, system.sides
    count, width, k = tally.active, tally.active + 1, tally.members
    for q in range(width):
        forward(system.cholesky, sides[q * k :], k)
    for i in range(count * width):
        schur[i] = 0.0
    for q in range(count):
        system.change[q] = 1 / (node.rows[system.active[q]].softness * tally.softness)
        system.ends[q] = count if k else q + 1
        for t in range(q, width if k else 0):
            schur[q * width + t] = dot(sides[q * k :], sides[t * k :], k)
    for m in range(tally.moves):
        move, column = system.moves[m], system.columns[m * width :]
        if node.blocks[node.shares[move.share].block].pivot != m:
            stiffness = 0.0
            for q in range(move.first, move.last):
                stiffness += column[q] * column[q] * system.change[q]
            move.curvature = max(move.curvature, CONDITION * stiffness)
            for q in range(move.first, move.last):
                if column[q] != 0:
                    factor = column[q] / move.curvature
                    add_multiple(schur[q * width + q :], factor, column[q:], move.last - q)
                    schur[q * width + count] += factor * column[count]
                    system.ends[q] = max(system.ends[q], move.last)
                    tally.work += 5 + (move.last - q) / 8


@compiled
def _solve_for_prices(node: Node, system: System) -> None:
    """Put Δλ into `change`, by an elimination that skips zeros."""
    tally, schur, change, ends = node.tally[0], system.schur, system.change, system.ends
    count, width = tally.active, tally.active + 1
    for q in range(count):
        row = node.rows[system.active[q]]
        softness = row.softness * tally.softness
        change[q] = max(softness, DEPENDENT * schur[q * width + q])
        schur[q * width + q] += change[q]
        unexplained = row.residual - softness * (row.price - row.centre)
        schur[q * width + count] = unexplained - schur[q * width + count]
    for q in range(count):
        above = schur[q * width :]
        above[q] = inverse = 1 / max(above[q], change[q])
        for t in range(q + 1, ends[q]):
            if above[t] != 0:
                add_multiple(schur[t * width + t :], -above[t] * inverse, above[t:], ends[q] - t)
                schur[t * width + count] -= above[t] * inverse * above[count]
                ends[t] = max(ends[t], ends[q])
                tally.work += 5 + (ends[q] - t) / 8
    for q in range(count - 1, -1, -1):
        above = schur[q * width :]
        later = dot(above[q + 1 :], change[q + 1 :], ends[q] - q - 1)
        change[q] = (above[count] - later) * above[q]


@compiled
def direction(node: Node, system: System) -> None:
    """Put the new prices into the rows, and the step into the shares."""
    _complement(node, system)
    _solve_for_prices(node, system)
    tally, shares, moves, change = node.tally[0], node.shares, system.moves, system.change
    count, width, k = tally.active, tally.active + 1, tally.members
    step = system.sides[count * k :]
    for q in range(count):
        row = node.rows[system.active[q]]
        row.price += change[q]
        add_multiple(step, change[q], system.sides[q * k :], k)
    tally.decrement = dot(step, step, k)
    backward(system.cholesky, step, k)
    for i in range(k):
        move = moves[node.blocks[system.members[i].block].pivot]
        move.step = -step[i] / move.rate
    for m in range(tally.moves):
        move = moves[m]
        pivot = node.blocks[shares[move.share].block].pivot
        if pivot != m:
            column = system.columns[m * width :]
            move.step = -(_times(move, column, change) + column[count]) / move.curvature
            tally.decrement += move.curvature * move.step**2
            if move.projected:
                moves[pivot].step -= move.rate * move.step / moves[pivot].rate
    for m in range(tally.moves):
        move = moves[m]
        if move.slides:
            shares[move.share].slide = move.step
        else:
            shares[move.share].gain = move.step
            shares[move.giver].gain -= move.step
    tally.work += (width + 1) * k * (k / 8 + 5 + width / 8)
    tally.work += 40 * tally.moves + (tally.moves + width) * width / 8

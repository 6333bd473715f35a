"""From a group of columns and their own rows to the pieces of a block.

Each value of the binaries leaves a polyhedron. With the argument held, any other column can be
moved until it meets a row, and nothing gets worse on the way: in one direction if everything
presses it that way, as with the t ≥ ±x of an absolute value, and otherwise as a mixture of both.
So each row that it may meet gives a face, in which it is eliminated, until only the argument is
left.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from conicpersp.presolve.bounds import round_inward
from conicpersp.presolve.table.table import Pieces, joined, sums, taken
from conicpersp.presolve.table.terms import Terms
from conicpersp.program import Floats, Ints, Mask, Switches, entry_rows, row_sums, spans
from conicpersp.proof.rounding import product
from conicpersp.proof.tolerances import CANCELLED, EXACT, GRAIN, ROUNDING, SAME

MOST_FACES = 64  # of one block, on the way


@dataclass(frozen=True, eq=False)
class Groups:
    columns: Ints  # [group, slot], as in `Blocks`
    rows: Ints  # those that lie within one group,
    owner: Ints  # which is this one, ascending


@dataclass(frozen=True, eq=False)
class Folded:
    columns: Ints
    pieces: Pieces


@dataclass(frozen=True, eq=False)
class _Faces:
    """rows[face, i] @ (the slots' values, 1) is column i of the block for i below the number of
    slots. The other rows must not exceed their `play`. Only `open` slots have entries, and 0."""

    group: Ints
    state: Ints
    rows: Floats
    play: Floats
    equal: Mask
    open: Mask

    def substituted(self, slot: Ints, pivot: Floats) -> _Faces:
        """Eliminate a slot from each face, by the equation pivot @ (values, 1) = 0."""
        at = np.arange(len(slot))
        factor = self.rows[at, :, slot] / pivot[at, slot][:, None]
        change = factor[:, :, None] * pivot[:, None, :]
        rows, sizes = self.rows - change, np.abs(change)
        noise = np.append(np.full(self.open.shape[1], CANCELLED), 4 * ROUNDING)
        rows[np.abs(rows) <= noise * sizes] = 0.0
        moved, still = sizes[:, :, -1], self.open.copy()
        still[at, slot] = False
        play = self.play + 4 * ROUNDING * moved + np.minimum(EXACT * moved, GRAIN)
        return _Faces(self.group, self.state, rows, play, self.equal, still)

    def feasible(self) -> tuple[_Faces, Floats, Floats]:
        """Without the faces that are plainly empty, and with each slot's bounds on the others."""
        d = self.open.shape[1]
        slopes, constant, play = self.rows[:, d:, :d], self.rows[:, d:, d], self.play[:, d:]
        used = slopes != 0
        count, slope = used.sum(axis=2), slopes.sum(axis=2)
        face, row = np.nonzero(count == 1)
        size, slot = np.abs(slope[face, row]), used[face, row].argmax(axis=1)
        limit = -constant[face, row] / size
        loose = limit + play[face, row] / size + np.minimum(EXACT * np.abs(limit), GRAIN)
        ends = np.full((2, len(count), d, 2), np.inf)
        at = (face * d + slot) * 2 + (slope[face, row] > 0)
        np.minimum.at(ends[0].reshape(-1), at, limit)
        np.minimum.at(ends[1].reshape(-1), at, loose)
        kept = ~((count == 0) & (constant > play)).any(axis=1) & (ends[1].sum(axis=2) >= 0).all(
            axis=1
        )
        return (
            (self if kept.all() else taken(self, kept)),
            -ends[0, kept, :, 0],
            ends[0, kept, :, 1],
        )


def fold(terms: Terms, groups: Groups, binary: Mask, switches: Switches) -> tuple[Folded, Mask]:
    """The blocks of those groups that can be folded, and which they are."""
    columns = groups.columns
    faces, failed = _states(terms, groups, binary, switches), np.zeros(len(columns), bool)
    faces, lower, upper = faces.feasible()
    pressure = _Pressure(terms, groups) if faces.open.any() else None
    while pressure and faces.open.any():
        parts, stuck = _eliminated(faces, lower, upper, pressure)
        failed[faces.group[stuck]] = True
        faces = joined(parts)
        failed |= np.bincount(faces.group, minlength=len(columns)) > MOST_FACES
        faces, lower, upper = taken(faces, ~failed[faces.group]).feasible()
    pieces = _pieces(faces, lower[:, 0], upper[:, 0], terms.integer[columns[:, 0]] >= 0)
    block = (np.cumsum(~failed) - 1)[pieces.block]
    return Folded(columns[~failed], taken(pieces, slice(None), block=block)), ~failed


def _states(terms: Terms, groups: Groups, binary: Mask, switches: Switches) -> _Faces:
    """A face for each value of each group's binaries."""
    columns, (count, d), a = groups.columns, groups.columns.shape, terms.linear
    group, slot = np.full((2, terms.size + 1), -1)
    group[columns], slot[columns] = np.arange(count)[:, None], np.arange(d)

    # The columns, their lower bounds, their upper bounds, and each side of the group's own rows.
    sides = np.column_stack([-terms.row_lower[groups.rows], terms.row_upper[groups.rows]])
    which, above = np.nonzero(np.isfinite(sides))
    owner, own = groups.owner[which], groups.rows[which]
    place = 3 * d + np.arange(len(own)) - np.searchsorted(owner, owner)
    rows = np.zeros((count, place.max(initial=3 * d - 1) + 1, d + 1))
    length = np.diff(a.indptr)[own]
    at, of = spans(a.indptr[own], length), np.repeat(np.arange(len(own)), length)
    rows[owner[of], place[of], slot[a.indices[at]]] = a.data[at] * (2 * above[of] - 1)
    rows[owner, place, d] = -sides[which, above]
    equal, each = np.zeros(rows.shape[:2], bool), np.arange(d)
    equal[owner, place] = (terms.row_lower == terms.row_upper)[own]
    rows[:, each, each] = columns >= 0
    for first, sign, ends in ((d, -1, terms.lower[columns]), (2 * d, 1, terms.upper[columns])):
        finite = np.isfinite(ends) & (columns >= 0)
        rows[:, first + each, each], rows[:, first + each, d] = (
            sign * finite,
            np.where(finite, -sign * ends, 0),
        )

    still, play = (columns >= 0) & (each > 0), terms.noise * np.abs(rows[:, :, :d]).sum(axis=2)
    faces = _Faces(np.arange(count), np.zeros(count, int), rows, play, equal, still)
    x, z = switches.variable, switches.indicator
    local = (group[x] == group[z]) & (group[x] >= 0)
    for bit in np.flatnonzero((binary[columns] & still).any(axis=0)):
        has = (binary[columns[:, bit]] & still[:, bit])[faces.group]
        twice = np.tile(np.flatnonzero(has), 2)
        value = np.repeat([0, 1], len(twice) // 2)
        both = taken(faces, twice, state=faces.state[twice] + (value << bit))
        pinned = np.zeros((count, d), bool)
        pinned[group[x[local & (slot[z] == bit)]], slot[x[local & (slot[z] == bit)]]] = True
        face, at = np.nonzero(pinned[both.group] & (value == 0)[:, None])
        for first, sign in ((d, -1), (2 * d, 1)):
            both.rows[face, first + at, at] = sign
            both.rows[face, first + at, d] = np.maximum(both.rows[face, first + at, d], 0)
        pivot = np.zeros((len(twice), d + 1))
        pivot[:, bit], pivot[:, d] = 1.0, -value
        both = both.substituted(np.full(len(twice), bit), pivot)
        faces = both if has.all() else joined([taken(faces, ~has), both])
    return faces


class _Pressure:
    """What a move of a block's columns does to the objective and to the linking rows."""

    def __init__(self, terms: Terms, groups: Groups) -> None:
        n, powers, curved = terms.size, terms.powers, terms.curved
        linking = np.ones(len(terms.row_lower))
        linking[groups.rows] = 0
        self.columns, self.terms = groups.columns, terms
        self.by_column = sp.csr_array((sp.diags_array(linking) @ terms.linear).T)
        term, column = curved.indices, powers.column[curved.indices]
        self.curvature = sums(column, 2 * curved.data, n)
        self.pull = sums(column, 2 * curved.data * powers.centre[term], n)
        # The first and the last row with a square of each column. A power counts as many.
        self.first, self.last = np.full(n, len(linking)), np.full(n, -1)
        np.minimum.at(
            self.first, column, np.where(powers.exponent[term] == 2, entry_rows(curved), -1)
        )
        np.maximum.at(self.last, column, entry_rows(curved))
        self.grows = np.bincount(column, terms.upper[column] > powers.centre[term], n) > 0
        self.shrinks = np.bincount(column, terms.lower[column] < powers.centre[term], n) > 0

    def of(self, faces: _Faces, slot: Ints) -> tuple[Mask, Mask, Mask, Mask, Floats]:
        """For a slot of each face: whether something gets worse as it rises, and as it falls;
        whether it moves a curved term; whether it moves only one row, and no curved terms but
        squares; and that row's slope along it."""
        columns, terms, d = self.columns[faces.group], self.terms, self.columns.shape[1]
        moves = faces.rows[np.arange(len(slot)), :d, slot]
        face, at = np.nonzero(moves)
        direction = sp.csr_array(
            (moves[face, at], (face, columns[face, at])), (len(slot), terms.size)
        )
        change = product(direction, self.by_column)
        above, below = (
            np.isfinite(side)[change.indices] for side in (terms.row_upper, terms.row_lower)
        )
        up, down = change.data > 0, change.data < 0
        grows, shrinks = self.grows[columns], self.shrinks[columns]
        rises = ((moves > 0) & grows | (moves < 0) & shrinks).any(axis=1)
        falls = ((moves > 0) & shrinks | (moves < 0) & grows).any(axis=1)
        first = np.where(moves != 0, self.first[columns], len(terms.row_lower)).min(axis=1)
        last = np.where(moves != 0, self.last[columns], -1).max(axis=1)
        elsewhere = (change.indices != last[entry_rows(change)]) & (up | down)
        simple = (first == last) & (row_sums(change, elsewhere) == 0)
        slope = np.einsum("fc,fcv->fv", moves * self.curvature[columns], faces.rows[:, :d])
        slope[:, d] += row_sums(change, change.data) - (moves * self.pull[columns]).sum(axis=1)
        return (
            rises | (row_sums(change, up & above | down & below) > 0),
            falls | (row_sums(change, up & below | down & above) > 0),
            np.asarray(rises | falls),
            simple,
            slope,
        )


def _eliminated(
    faces: _Faces, lower: Floats, upper: Floats, pressure: _Pressure
) -> tuple[list[_Faces], Mask]:
    """The faces with one open slot less, and those of the given ones where that cannot be done."""
    d, at = faces.open.shape[1], np.arange(len(faces.group))
    used = faces.rows[:, :, :d] != 0
    used[:, :d] = False
    pinned = lower >= upper
    held = (used & faces.equal[:, :, None]).any(axis=1) | pinned
    slot, busy = np.argmax(faces.open * (1 + held), axis=1), faces.open.any(axis=1)
    held, slope = held[at, slot] & busy, np.where(used[at, :, slot], faces.rows[at, :, slot], 0.0)
    equation = faces.rows[at, np.argmax(np.abs(slope) * faces.equal, axis=1)]
    fixed = np.flatnonzero(pinned[at, slot])
    equation[fixed] = 0.0
    equation[fixed, slot[fixed]], equation[fixed, d] = 1.0, -upper[fixed, slot[fixed]]
    parts = [taken(faces, ~busy), taken(faces, held).substituted(slot[held], equation[held])]
    if not (free := busy & ~held).any():
        return parts, free

    rises, falls, curved, simple, gradient = pressure.of(faces, slot)
    floors, ceilings = (slope < 0).any(axis=1), (slope > 0).any(axis=1)
    turns = free & curved & rises & falls  # the best value may lie between the rows
    down = rises | (floors & ~falls)
    up = falls | ~down
    stuck = free & np.where(turns, ~simple, (down & ~floors) | (up & ~ceilings))
    free &= ~stuck

    # Of the rows that hold the slot alone, only the tightest can be met.
    with np.errstate(divide="ignore", invalid="ignore"):
        end = np.where(slope > 0, upper[at, slot][:, None], lower[at, slot][:, None])
        reached = (used.sum(axis=2) > 1) | (-faces.rows[:, :, d] / slope == end)
    face, row = np.nonzero(
        free[:, None] & reached & ((slope < 0) & down[:, None] | (slope > 0) & up[:, None])
    )
    met = taken(faces, face)
    pivot = met.rows[np.arange(len(face)), row]
    # A row is met only where the slope presses against it, which takes the row's place.
    met.rows[np.arange(len(face)), row] = (turns[face] * np.sign(slope[face, row]))[
        :, None
    ] * gradient[face]
    turns &= free
    parts.append(met.substituted(slot[face], pivot))
    parts.append(taken(faces, turns).substituted(slot[turns], gradient[turns]))
    return parts, stuck


def _pieces(faces: _Faces, lower: Floats, upper: Floats, whole: Mask) -> Pieces:
    """In order, and without those that lie within another."""
    d, whole = faces.open.shape[1], whole[faces.group]
    lower, upper = np.minimum(lower, upper) + 0.0, np.maximum(lower, upper) + 0.0
    round_inward(lower, upper, whole)
    none = np.zeros(len(lower))
    slope, offset = faces.rows[:, :d, 0], faces.rows[:, :d, d]
    pieces = Pieces(faces.group, faces.state, lower, upper, none > 0, none, none, slope, offset)
    order = np.lexsort((-upper, lower, faces.state, faces.group))
    pieces = taken(pieces, order[(lower <= upper)[order]])

    def agree(first: Ints, second: Ints, s: Floats) -> Mask:
        a, b = (pieces.slope[at] * s[:, None] for at in (first, second))
        sizes = np.abs(a) + np.abs(b) + np.abs(pieces.offset[first])
        return (np.abs(a + pieces.offset[first] - b - pieces.offset[second]) <= SAME * sizes).all(
            axis=1
        )

    def alike(apart: int) -> Ints:
        block, state = pieces.block, pieces.state
        return np.flatnonzero((block[apart:] == block[:-apart]) & (state[apart:] == state[:-apart]))

    covered, apart = np.zeros(len(pieces.block), bool), 1
    while len(first := alike(apart)):
        second, apart = first + apart, apart + 1
        low, high = pieces.lower[second], pieces.upper[second]
        near = np.where(np.isfinite(low), low, np.minimum(high, 0) - 1)
        far = np.where(np.isfinite(high), high, near + 1)
        within = high <= pieces.upper[first] + SAME * np.abs(far)
        covered[second[within & agree(first, second, near) & agree(first, second, far)]] = True
    if apart > 1:
        pieces = taken(pieces, ~covered)
        first = alike(1)
        first = first[np.isfinite(pieces.upper[first])]
        end = pieces.upper[first]
        touch = np.abs(pieces.lower[first + 1] - end) <= SAME * np.abs(end)
        pieces.continued[first] = touch & agree(first, first + 1, end)
    return pieces

"""Probing: what fixing one column at an end of its range implies for the others' bounds.

Many probes run at once, as the rows of sparse matrices. Their columns are slots: slot j raises
column j's lower bound, and slot n + j lowers its upper bound, each by a positive amount.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from conicpersp.presolve.bounds import implied_bounds
from conicpersp.program import (
    Floats,
    Ints,
    Mask,
    Matrix,
    Program,
    entry_rows,
    row_maxima,
    row_sums,
    spans,
    unit_rows,
)
from conicpersp.proof.tolerances import EXACT, GRAIN, SAME

# Implications travel through this many rows,
ROUNDS = 8
# while each tightens a bound by this share of its range,
WORTHWHILE = 1e-3
# and until one round would look at this many entries.
MOST_ENTRIES = 5_000_000


@dataclass(frozen=True, eq=False)
class Prober:
    """The rows `matrix @ x ≤ side`, within bounds that every solution meets. Where `step` is
    positive, a column takes only the values that many apart from its lower bound."""

    matrix: Matrix
    side: Floats
    lower: Floats
    upper: Floats
    step: Floats
    noise: float  # as in the program

    @staticmethod
    def of(program: Program) -> Prober:
        side = np.concatenate([program.row_upper, -program.row_lower])
        matrix = sp.vstack([program.matrix, -program.matrix], format="csr")[np.isfinite(side)]
        matrix.eliminate_zeros()
        bounds = implied_bounds(program)
        plain = Prober(
            matrix, side[np.isfinite(side)], *bounds, 1.0 * program.integer, program.noise
        )
        return plain._with_implied_steps(program)

    @cached_property
    def width(self) -> Floats:
        """The range of each slot's column."""
        return np.tile(self.upper - self.lower, 2)

    @cached_property
    def two_valued(self) -> Mask:
        return (self.step > 0) & (self.upper - self.lower == self.step)

    def room(self, matrix: Matrix, side: Floats) -> tuple[Matrix, Floats]:
        """For rows `matrix @ x ≤ side`: how much each slot raises their least activity, and how far
        that is below the side, with enough added to cover any rounding."""
        n, rising = len(self.lower), matrix.data > 0
        terms = matrix.data * np.where(
            rising, self.lower[matrix.indices], self.upper[matrix.indices]
        )
        slots = matrix.indices + n * ~rising
        weights = sp.csr_array((np.abs(matrix.data), slots, matrix.indptr), (len(side), 2 * n))
        reach = np.nan_to_num(weights.data * self.width[slots], posinf=0.0)
        play = SAME * row_sums(matrix, np.abs(terms) + reach)
        play += self.noise * row_sums(matrix, weights.data)
        return weights, side - row_sums(matrix, terms) + play

    def probe(self, slots: Ints, rounds: int = ROUNDS) -> tuple[Matrix, Mask]:
        """For each slot, taken all the way across its column's range: how far that moves every
        slot, and whether it leaves no solution."""
        (weights, room), width, step = self._rows, self.width, np.tile(self.step, 2)
        widest = row_maxima(weights, weights.data * np.nan_to_num(width, posinf=0)[weights.indices])
        moved = news = unit_rows(slots, len(width), width[slots])
        empty = np.zeros(len(slots), bool)
        for _ in range(rounds):
            used = sp.coo_array((moved @ weights.T).multiply((news @ weights.T) > 0))
            left = room[used.col] - used.data
            empty[used.row[left < 0]] = True
            binds = (left < widest[used.col]) & ~empty[used.row]
            lengths = np.diff(weights.indptr)[used.col[binds]]
            if not 0 < lengths.sum() <= MOST_ENTRIES:
                break
            at = spans(weights.indptr[used.col[binds]], lengths)
            probe, slot = np.repeat(used.row[binds], lengths), weights.indices[at]
            # A column can leave its cheap end only so far, which brings the other end in.
            move = width[slot] - np.repeat(left[binds], lengths) / weights.data[at]
            keep = (move > 0) & (move < np.inf)
            probe, slot, move = probe[keep], slot[keep], move[keep]
            move -= _entries(moved, probe, slot)
            whole = np.ceil(move / np.where(step > 0, step, 1)[slot] - GRAIN) * step[slot]
            move = np.where(step[slot] > 0, whole, move)
            other = (slot + len(self.lower)) % len(width)
            keep = move > _entries(moved, probe, other) + WORTHWHILE * width[slot]
            news = _largest(probe[keep], other[keep], move[keep], moved.shape)
            moved = sp.csr_array(moved.maximum(news))
        return moved, empty

    @cached_property
    def _rows(self) -> tuple[Matrix, Floats]:
        weights, room = self.room(self.matrix, self.side)
        return weights[np.isfinite(room)], room[np.isfinite(room)]

    def _with_implied_steps(self, program: Program) -> Prober:
        """Find the continuous columns that take only two values, as starts and stops do.

        They stand in an equality whose other terms are whole multiples of one number: alone, or
        beside a second that is 0 wherever the first is not.
        """
        a = program.matrix[program.row_lower == program.row_upper]
        side = program.row_upper[program.row_lower == program.row_upper]
        rows, size, whole = entry_rows(a), np.abs(a.data), program.integer[a.indices]
        unit = row_maxima(a, size * whole)
        odd = np.where(whole, np.abs(size - unit[rows]) > SAME * size, self.lower[a.indices] != 0)
        multiple, count = side / np.where(unit > 0, unit, 1), row_sums(a, ~whole)
        fits = (unit > 0) & (row_sums(a, odd) == 0) & (np.abs(multiple - np.rint(multiple)) <= SAME)
        at = np.flatnonzero(~whole & (fits & (count <= 2))[rows])
        if not len(at):
            return self
        columns, paired = a.indices[at], count[rows[at]] == 2
        binaries = np.unique(a.indices[whole & (fits & (count == 2))[rows]])
        known = ~paired
        if paired.any():
            first, second = columns[paired].reshape(-1, 2).T
            known[paired] = np.repeat(self._exclusive(first, second, binaries), 2)
        gap = unit[rows[at]] / size[at]
        known &= (self.upper[columns] > gap / 2) & (self.upper[columns] < 1.5 * gap)
        step, upper = self.step.copy(), self.upper.copy()
        step[columns[known]] = upper[columns[known]] = gap[known]
        return replace(self, upper=upper, step=step)

    def _exclusive(self, first: Ints, second: Ints, integers: Ints) -> Mask:
        """Whether one of these binaries holds the first at its lower bound when it is 0 and the
        second when it is 1, or the other way round."""
        n, binaries, held = len(self.lower), integers[self.two_valued[integers]], []
        for slots in (binaries, binaries + n):
            lowered = sp.csr_array(self.probe(slots, rounds=1)[0][:, n:])
            lowered.data = 1.0 * (lowered.data >= (1 - EXACT) * self.width[lowered.indices])
            held.append(lowered.tocsc())
        both = held[0][:, first] * held[1][:, second] + held[0][:, second] * held[1][:, first]
        return np.asarray(both.sum(axis=0) > 0)


def _entries(matrix: Matrix, rows: Ints, columns: Ints) -> Floats:
    return np.asarray(matrix[rows, columns]) if len(rows) else np.zeros(0)


def _largest(rows: Ints, columns: Ints, values: Floats, shape: tuple[int, ...]) -> Matrix:
    """A matrix of the largest value that is given for each place."""
    places, which = np.unique(rows.astype(np.int64) * shape[1] + columns, return_inverse=True)
    largest = np.zeros(len(places))
    np.maximum.at(largest, which, values)
    return sp.csr_array((largest, np.divmod(places, shape[1])), shape)

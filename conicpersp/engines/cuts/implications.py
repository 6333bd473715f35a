"""Implied-bound cuts, by lifting the model's rows and bounds with what probing finds.

Where a two-valued y at 1 leaves the row a'x ≤ b slack by δ, the row a'x + δ y ≤ b holds too. That
can be repeated with another y. From p ≤ high z and a unit's ramps it makes
p ≤ high z - (high - low) start - (high - low) next stop, and so on.
"""

import numpy as np
import scipy.sparse as sp

from conicpersp.engines.cuts.separation import Rows
from conicpersp.presolve.probing import Prober
from conicpersp.program import Floats, Ints, Matrix, Program, entry_rows, unit_rows

# A row is lifted by this many columns at most, and only if it has no more entries than the second.
LIFTS, LONGEST = 6, 12
# A column is probed once a point has it this share of its range from both ends.
FRACTIONAL = 1e-3
# A cut, scaled to a largest coefficient of 1, is worth adding from this violation.
WORTHWHILE = 1e-3


class Implications:
    def __init__(self, program: Program) -> None:
        self._prober = prober = Prober.of(program)
        n, short = program.size, np.diff(prober.matrix.indptr) <= LONGEST
        bounds = sp.eye_array(n, format="csr")
        rows = sp.vstack([prober.matrix[short], bounds, -bounds], format="csr")
        sides = np.concatenate([prober.side[short], prober.upper, -prober.lower])
        self._rows, self._sides = rows[np.isfinite(sides)], sides[np.isfinite(sides)]
        self._slots: Ints = np.zeros(0, np.intp)  # those probed so far, and what each moves
        self._moved, self._empty = sp.csr_array((0, 2 * n)), np.zeros(0, bool)

    def cuts(self, x: Floats) -> Rows:
        """Those that x violates. Each row takes the y first that adds the most to it at x."""
        self._probe(x)
        literals, shift = self._literals()
        level = literals @ x + shift
        useful = np.flatnonzero((level > FRACTIONAL) & (level < 1 - FRACTIONAL) & ~self._empty)
        moved, rows, sides = self._moved[useful], self._rows, self._sides
        cuts = Rows(-literals[self._empty], shift[self._empty])
        for lifts in range(LIFTS + 1):
            # The row's slack is the room that its reverse lacks.
            weights, room = self._prober.room(-rows, -sides)
            slack = sp.csr_array(weights @ moved.T)
            slack.data = np.maximum(slack.data - room[entry_rows(slack)], 0) * (lifts < LIFTS)
            lifted, y, amount = _best_of_rows(slack, level[useful])
            if lifts:
                done = np.setdiff1d(np.arange(len(sides)), lifted)
                cuts += Rows(-rows[done], -sides[done])
            if not len(lifted):
                break
            rows = rows[lifted] + sp.diags_array(amount) @ literals[useful[y]]
            sides = sides[lifted] - amount * shift[useful[y]]
            rows.eliminate_zeros()
        cuts = cuts.normalised()
        return cuts[cuts.violation(x) > WORTHWHILE]

    def _probe(self, x: Floats) -> None:
        prober = self._prober
        two = np.flatnonzero(prober.two_valued)
        share = (x[two] - prober.lower[two]) / prober.step[two]
        two = two[(share > FRACTIONAL) & (share < 1 - FRACTIONAL)]
        if len(slots := np.setdiff1d(np.concatenate([two, two + len(x)]), self._slots)):
            moved, empty = prober.probe(slots)
            self._slots, self._empty = np.append(self._slots, slots), np.append(self._empty, empty)
            self._moved = sp.vstack([self._moved, moved], format="csr")

    def _literals(self) -> tuple[Matrix, Floats]:
        """For each slot probed, the affine function that is 1 where it is taken and else 0."""
        prober, n = self._prober, len(self._prober.lower)
        lowered, columns = np.divmod(self._slots, n)
        slope = np.where(lowered, -1, 1) / prober.step[columns]
        start = np.where(lowered, prober.upper[columns], prober.lower[columns])
        return unit_rows(columns, n, slope), -slope * start


def _best_of_rows(slack: Matrix, level: Floats) -> tuple[Ints, Ints, Floats]:
    """The rows with some slack, and in each the column and entry of the largest slack * level."""
    rows, gain = entry_rows(slack), slack.data * level[slack.indices]
    at = np.flatnonzero(gain > 1e-6)
    at = at[np.lexsort((-gain[at], rows[at]))]
    at = at[np.diff(rows[at], prepend=-1) > 0]
    return rows[at], slack.indices[at], slack.data[at]

"""Tightening bounds through the rows, as narrower intervals give better underestimators."""

from dataclasses import replace

import numpy as np

from conicpersp.clock import Clock
from conicpersp.curves import Curves
from conicpersp.curves.terms import INDICATOR
from conicpersp.engines.spatial.states import Box
from conicpersp.presolve.bounds import USELESS, entry_bounds, round_inward
from conicpersp.program import Floats, Ints, Mask, Program, spans
from conicpersp.proof.tolerances import EXACT, FEASIBLE

# A bound is passed on only where it has moved by this share of the variable's range.
PROGRESS = 1e-3
# Turning an indicator on is followed through this many rows.
ROUNDS = 4
# Indicators are tried together, in batches whose bounds and rows hold about this many numbers.
BATCH = 500_000
# All the batches together may hold this many.
EFFORT = 40 * BATCH


class Propagator:
    def __init__(self, program: Program, curves: Curves) -> None:
        self._program, self._curves, self._by_column = program, curves, program.matrix.tocsc()
        self._lengths = np.diff(program.matrix.indptr)
        self._counts = np.diff(self._by_column.indptr)

    def narrowed(self, box: Box, moved: Ints | None, rounds: int) -> Box | None:
        """Let the states, the bounds and the rows tighten each other. None where they clash.

        `moved` lists columns whose bounds have yet to spread, through at most `rounds` rows.
        """
        curves, states, lower, upper = self._curves, box.states, box.lower.copy(), box.upper.copy()
        for turn in range(rounds + 1):
            if np.any(lower - upper > EXACT * np.maximum(np.abs(lower), 1)):
                return None
            before = np.minimum(lower, upper, out=lower).copy(), upper.copy()
            if (states := states.within(curves, lower, upper)).is_empty:
                return None
            states.tighten(curves, lower, upper)
            changed = np.flatnonzero((lower != before[0]) | (upper != before[1]))
            if len(changed):
                round_inward(lower, upper, self._program.integer)
            moved = changed if moved is None else np.append(moved, changed)
            if turn == rounds or not len(moved):
                break
            moved, infeasible = self._spread(lower, upper, moved)
            if infeasible[0]:
                return None
            if not len(moved):
                break
        return None if np.any(lower > upper) else Box(lower, upper, states)

    def probed(self, box: Box, clock: Clock) -> Box | None:
        """With each term's interval as it is once z = 1 has spread through the rows."""
        program, curves, n = self._program, self._curves, self._program.size
        lower, upper = box.lower, box.upper
        ends = curves.at(lower), curves.at(upper)
        least, most = np.minimum(*ends), np.maximum(*ends)
        terms = np.flatnonzero(least[INDICATOR] < most[INDICATOR])
        size = max(1, BATCH // (n + program.matrix.nnz))
        for first in range(0, min(len(terms), size * EFFORT // BATCH), size):
            if clock.expired():
                break
            k = terms[first : first + size]
            cases, z = np.arange(len(k)), curves.column[INDICATOR, k]
            low, high = np.tile(lower, (len(k), 1)), np.tile(upper, (len(k), 1))
            on = (1 - curves.offset[INDICATOR, k]) / curves.factor[INDICATOR, k]
            low[cases, z] = high[cases, z] = on
            moved, never = cases * n + z, np.zeros(len(k), bool)
            for _ in range(ROUNDS):
                if len(moved):
                    moved, infeasible = self._spread(low, high, moved)
                    never |= infeasible
            factor, at = curves.factor[:, k], (cases, curves.column[:, k])
            both = [factor * np.where(factor != 0, side[at], 0) for side in (low, high)]
            least[:, k] = np.minimum(*both) + curves.offset[:, k]
            most[:, k] = np.maximum(*both) + curves.offset[:, k]
            most[INDICATOR, k[never]] = 0
        states = replace(box.states.between(curves, least, most), off=box.states.off)
        return self.narrowed(replace(box, states=states), None, ROUNDS)

    def _spread(self, lower: Floats, upper: Floats, moved: Ints) -> tuple[Ints, Mask]:
        """One round, in place, from the bounds that have moved. Each row of `lower` and `upper` is
        a case of its own, and `moved` counts their entries. Returns what has moved now, and which
        cases are infeasible."""
        program, a, columns = self._program, self._program.matrix, self._by_column
        (m, n), low, high = a.shape, lower.reshape(-1), upper.reshape(-1)
        infeasible = np.zeros(lower.size // n, bool)
        case, column = np.divmod(moved, n)
        counts, touched = self._counts[column], np.zeros((len(infeasible), m), bool)
        touched[np.repeat(case, counts), columns.indices[spans(columns.indptr[column], counts)]] = 1
        case, rows = np.nonzero(touched)
        at = spans(a.indptr[rows], self._lengths[rows])
        pair = np.repeat(np.arange(len(rows)), self._lengths[rows])
        place = case[pair] * n + a.indices[at]
        old_low, old_high = low[place], high[place]
        sides = program.row_lower[rows], program.row_upper[rows]
        least, most = entry_bounds(pair, a.data[at], old_low, old_high, *sides)
        round_inward(least, most, program.integer[a.indices[at]])
        step = np.maximum(PROGRESS * np.minimum(old_high - old_low, 1), FEASIBLE)
        raised = (least > old_low + step) & (np.abs(least) < USELESS)
        lowered = (most < old_high - step) & (np.abs(most) < USELESS)
        np.maximum.at(low, place[raised], least[raised])
        np.minimum.at(high, place[lowered], most[lowered])

        moved = np.unique(place[raised | lowered])
        crossed = moved[low[moved] > high[moved]]
        size = np.maximum(np.abs(low[crossed]), 1)
        infeasible[crossed[low[crossed] - high[crossed] > FEASIBLE * size] // n] = True
        low[crossed], high[crossed] = high[crossed], low[crossed]
        return moved[~infeasible[moved // n]], infeasible

"""The rows that tie each term's y, z and t together at the present node."""

import numpy as np

from conicpersp.clock import Clock
from conicpersp.curves import Curves
from conicpersp.curves.envelopes import extended, underestimators
from conicpersp.curves.terms import ARGUMENT, HEIGHT
from conicpersp.engines.spatial.lp import TOLERANCE, TermLp
from conicpersp.engines.spatial.states import States
from conicpersp.options import Options
from conicpersp.program import Floats, Ints, Mask, Program
from conicpersp.proof.tolerances import ROUNDING

# The lines that a term holds at once, unless one secant says all.
LINES = 6
# A new line must cut off this share of the distance from the LP's point up to the function.
WORTH = 0.05


class TermCuts:
    """Each term has the rows  low z ≤ y - off (1 - z) ≤ high z,  and some lines below t.

    Lines of the terms in `perspective` are extended to the off state by Theorem 1. The others do
    not hold z, and pass below both states.
    """

    def __init__(
        self,
        program: Program,
        curves: Curves,
        root: States,
        perspective: Mask,
        options: Options,
        clock: Clock,
    ) -> None:
        self._curves, self._perspective = curves, perspective
        self._several = ~(curves.pieces.is_concave & perspective)
        counts = np.where(self._several, LINES, 1)
        self._first, self._terms = np.cumsum(counts) - counts, np.repeat(curves.terms, counts)
        owner = np.concatenate([curves.terms, curves.terms, self._terms])
        self.rest = _without_restated_rows(program, curves, root)
        self.lp = TermLp(self.rest, curves, owner, options, clock)
        # Each line supports the envelope at its point, for the intervals in `_made_for`.
        share = (np.arange(len(self._terms)) - self._first[self._terms]) / (LINES - 1)
        self._points = (
            curves.lower[self._terms] + share * (curves.upper - curves.lower)[self._terms]
        )
        self._made_for = np.full((3, len(curves)), np.nan)

    def enter(self, states: States) -> None:
        """Rewrite the rows of the terms whose states have changed. Any serve one that is off."""
        curves, k = self._curves, len(self._curves)
        wanted = np.array([states.low, states.high, states.off & ~self._perspective])
        stale = (wanted != self._made_for).any(axis=0) & (states.on | np.isnan(self._made_for[0]))
        if not len(terms := np.flatnonzero(stale)):
            return
        self._made_for[:, terms] = wanted[:, terms]
        off, ones = curves.off[terms], np.ones(len(terms))
        above = np.array([ones, off - states.low[terms], 0 * ones, -off])
        below = np.array([-ones, states.high[terms] - off, 0 * ones, off])
        lines, unit = np.flatnonzero(stale[self._terms]), curves.units[ARGUMENT, terms]
        weights = self._lines(self._terms[lines], self._points[lines])
        rows = np.concatenate([terms, k + terms, 2 * k + lines])
        self.lp.write(rows, np.hstack([above / unit, below / unit, weights]))

    def separate(self, x: Floats) -> bool:
        """Put a line that cuts x off in the place of the slackest, for each term that has one."""
        if not self._several.any():
            return False
        curves, (low, high, plain) = self._curves, self._made_for
        y, z, t = point = curves.at(x)
        # The perspective is deepest at the argument that the on state would have.
        on = np.clip(curves.off + (y - curves.off) / np.maximum(z, TOLERANCE), low, high)
        error = (z * curves.functions.values(curves.terms, on) - t) / curves.units[HEIGHT]
        terms = np.flatnonzero(self._several & (error > 2 * TOLERANCE))
        if not len(terms):
            return False
        near, point = np.where(plain, y, on)[terms], np.vstack([point, np.ones(len(y))])[:, terms]
        weights = self._lines(terms, near)
        cut = -(weights * point).sum(axis=0) > np.maximum(WORTH * error[terms], 2 * TOLERANCE)
        lines = self._first[terms[cut], None] + np.arange(LINES)
        slack = (self.lp.weights[:, 2 * len(y) + lines] * point[:, cut, None]).sum(axis=0)
        lines = lines[:, 0] + np.argmax(slack, axis=1)
        self._points[lines] = near[cut]
        self.lp.write(2 * len(y) + lines, weights[:, cut])
        return bool(cut.any())

    def _lines(self, terms: Ints, near: Floats) -> Floats:
        low, high, plain = self._made_for[:, terms]
        slope, height = underestimators(self._curves, terms, low, high, near, plain > 0)
        on_y, on_z, constant = extended(slope, height, self._curves.off[terms])
        on_z, constant = on_z * (1 - plain), constant + on_z * plain
        return (
            np.array([-on_y, -on_z, np.ones(len(terms)), -constant])
            / self._curves.units[HEIGHT, terms]
        )


def _without_restated_rows(program: Program, curves: Curves, root: States) -> Program:
    """Drop each row of one term's y and z that all its states meet: its own rows imply that."""
    a, (y, z) = program.matrix, curves.column[:HEIGHT]
    term, proper = np.full(program.size, -1), np.flatnonzero((y >= 0) & (z >= 0) & (y != z))
    term[y[proper]] = proper
    rows = np.flatnonzero(np.diff(a.indptr) == 2)
    entries = a.indptr[rows] + np.arange(2)[:, None]
    rows, entries = np.tile(rows, 2), np.hstack([entries, entries[::-1]])  # in either order
    k = term[a.indices[entries[0]]]
    own = (k >= 0) & (z[k] == a.indices[entries[1]])
    rows, entries, k = rows[own], entries[:, own], k[own]
    ones, keep = np.ones(len(y)), np.ones(a.shape[0], bool)
    met = np.ones(len(rows), bool)
    for corner in ([curves.off, 0 * ones], [root.low, ones], [root.high, ones]):
        point = (corner - curves.offset[:HEIGHT])[:, k] / curves.factor[:HEIGHT, k]
        parts = point * a.data[entries]
        value, play = parts.sum(axis=0), 4 * ROUNDING * np.abs(parts).sum(axis=0)
        met &= (value >= program.row_lower[rows] - play) & (value <= program.row_upper[rows] + play)
    keep[rows[met]] = False
    return program.keeping_rows(keep)

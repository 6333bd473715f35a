"""A program within new bounds, without what those bounds settle, and the way back.

Fixing an indicator leaves rows of one variable and cones with no interior, on which interior-point
solvers lose accuracy. Here they become bounds, so that switched-off variables are exactly off.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicpersp.program import Floats, Ints, Mask, Program, Squares, Switches, row_sums
from conicpersp.proof.cones import contains, is_exponential, is_signed, tail_norms
from conicpersp.proof.duality import Duals
from conicpersp.proof.feasibility import row_play
from conicpersp.proof.rounding import rounded_up, shifted, shifted_sides
from conicpersp.proof.tolerances import EXACT, GRAIN, ROUNDING


class Infeasible(Exception):
    """Bounds, or a row or cone with nothing left to vary, contradict each other."""


@dataclass(frozen=True, eq=False)
class Moved:
    """Rows that became bounds, and were the tightest on their columns at the time."""

    rows: Ints
    columns: Ints
    coefficients: Floats
    side: int  # +1 for lower bounds, -1 for upper


def bounds_from_rows(
    program: Program, lower: Floats, upper: Floats, live: Mask, slack: float = 0.0
) -> list[Moved]:
    """Move each live row with one free variable into `lower` and `upper`, and drop those with
    none. All three arrays change in place. Contradictions under `slack` are forgiven."""
    a, moved = program.matrix, list[Moved]()
    while True:
        free = (lower < upper)[a.indices]
        seen = np.concatenate([[0], np.cumsum(free)])[a.indptr]
        count = np.diff(seen)
        rows = np.flatnonzero(live & (count <= 1))
        if not len(rows):
            return moved
        live[rows] = False
        values = np.where(lower < upper, 0.0, lower)
        fixed = size = np.zeros(len(rows))
        if values.any():
            fixed, size = (a @ values)[rows], (abs(a) @ np.abs(values))[rows]
        low, high = program.row_lower[rows] - fixed, program.row_upper[rows] - fixed
        one = count[rows] == 1
        miss = np.where(one, 0.0, np.maximum(low, -high))
        if np.any(miss > slack):
            play = row_play(a[rows], np.abs(values), program.integer, EXACT) + ROUNDING * size
            if np.any(miss > np.maximum(play, slack)):
                raise Infeasible
        rows, size = rows[one], size[one]
        at = np.flatnonzero(free)[seen[rows]]
        columns, factor = a.indices[at], a.data[at]
        ends = np.array([0.0 - rounded_up(-low[one], size), rounded_up(high[one], size)])
        ends = np.where((low == high)[one] & ends.any(axis=0), high[one], ends) / factor
        before = lower.copy(), upper.copy()
        for side, bound, old, end, tighten in (
            (1, lower, before[0], ends.min(axis=0), np.maximum),
            (-1, upper, before[1], ends.max(axis=0), np.minimum),
        ):
            tighten.at(bound, columns, end)
            best = np.flatnonzero((end == bound[columns]) & (end != old[columns]))
            winner = np.full(len(lower), -1)
            winner[columns[best]] = best
            best = winner[winner >= 0]
            moved.append(Moved(rows[best], columns[best], factor[best], side))
        play = np.zeros(len(lower))
        np.maximum.at(play, columns, 4 * ROUNDING * size / np.abs(factor))
        if np.any((lower - upper > GRAIN + play + slack)[program.integer]):
            raise Infeasible
        settle(lower, upper, play + slack)
        np.clip(lower, *before, out=lower)
        np.clip(upper, *before, out=upper)


def settle(lower: Floats, upper: Floats, play: Floats | float = 0.0) -> None:
    """Close, in place, bounds that cross by no more than rounding."""
    if not len(crossed := np.flatnonzero(lower > upper)):
        return
    low, high = lower[crossed], upper[crossed]
    allowed = np.broadcast_to(play, lower.shape)[crossed]
    if np.any(low - high > allowed + EXACT * np.minimum(np.abs(low), np.abs(high))):
        raise Infeasible
    lower[crossed] = upper[crossed] = np.where(np.abs(low) < np.abs(high), low, high)


def flattened(program: Program, lower: Floats, upper: Floats, live: Mask) -> tuple[Program, Ints]:
    """Add linear rows for the live cones that the fixed variables have made polyhedral, and mark
    those cones dead. Returns the cones' rows that were copied."""
    cones = program.cones
    g, first, owner, position = cones.matrix, cones.starts, cones.owner, cones.position
    varies = row_sums(g, (lower < upper)[g.indices]) > 0
    fixed = np.where(lower < upper, 0.0, lower)
    values = g @ fixed + cones.shift
    size = row_sums(g, np.abs(g.data * fixed[g.indices])) + np.abs(cones.shift)
    constant = live & (np.bincount(owner, varies, len(cones)) == 0)
    if constant.any() and not contains(cones, values, EXACT * size + program.noise)[constant].all():
        raise Infeasible
    zero, exponential = ~varies & (np.abs(values) <= ROUNDING * size), is_exponential(cones)
    closed = zero[first + 1] | zero[first + 2 * exponential]
    flat = live & ~constant & (closed | ((tail_norms(cones, 1.0 * ~zero) == 0) & ~exponential))
    live &= ~flat & ~constant
    rows = np.flatnonzero(flat[owner] & ~zero)
    if not len(rows):
        return program, rows
    # u, v ≥ 0 and w = 0; or, of an exponential cone, r ≤ 0, s = 0 and t ≥ 0
    curved, place = exponential[owner[rows]], position[rows]
    low = np.where(curved & (place == 0), -np.inf, 0.0) - cones.shift[rows]
    high = np.where(np.where(curved, place < 2, place >= 2), 0.0, np.inf) - cones.shift[rows]
    return program.with_rows(g[rows], low, high), rows


class Restriction:
    """`small` is what is left to solve. Raises Infeasible where nothing is."""

    def __init__(self, program: Program, lower: Floats, upper: Floats) -> None:
        self._source, self._given, slack = program, (lower, upper), program.noise
        lower, upper = lower.copy(), upper.copy()
        self._rows, self._cones = (
            np.ones(len(program.row_lower), bool),
            np.ones(len(program.cones), bool),
        )
        self._moved: list[Moved] = []
        copied: list[Ints] = [np.zeros(0, np.intp)]
        settle(lower, upper, slack)
        while True:
            off = program.switches.variable[upper[program.switches.indicator] <= 0]
            lower[off], upper[off] = np.maximum(lower[off], 0), np.minimum(upper[off], 0)
            settle(lower, upper, slack)
            on = np.count_nonzero(upper[program.switches.indicator] > 0)
            self._moved += bounds_from_rows(program, lower, upper, self._rows, slack)
            rows = copied[0]
            if self._cones.any():
                program, rows = flattened(program, lower, upper, self._cones)
            if not len(rows) and on == np.count_nonzero(upper[program.switches.indicator] > 0):
                break
            copied.append(rows)
            self._rows = np.concatenate([self._rows, np.ones(len(rows), bool)])
        self._program, self._copied = program, np.concatenate(copied)
        self._bounds = lower, upper
        self.small = self._shrink(lower, upper)

    def _shrink(self, lower: Floats, upper: Floats) -> Program:
        program = self._program
        squares, switches = program.squares, program.switches
        a, cones = program.matrix[self._rows], program.cones.select(self._cones)
        used = np.diff(program.quadratic.indptr) > 0
        for columns in (a.indices, cones.matrix.indices, squares.variable, squares.indicator):
            used[columns] = True
        used[switches.variable] = used[switches.indicator] = True
        # A variable in no constraint goes to the end that its cost prefers.
        end = np.where(program.cost > 0, lower, upper)
        end = np.where(program.cost == 0, np.clip(0.0, lower, upper), end)
        free = self._free = (lower < upper) & (used | np.isinf(end))
        self.unconstrained = (lower < upper) & ~free
        fixed = self._fixed = np.where(free, 0.0, end)
        new = np.cumsum(free) - 1

        x, z = squares.variable, squares.indicator
        plain, stays = free[x] & ~free[z], free[z] & (free[x] | (fixed[x] != 0))
        if np.any(stays & ~free[x]):  # a fixed x over a free z stays a column
            free[x[stays]], fixed[x[stays]] = True, 0.0
            new = np.cumsum(free) - 1
        quadratic = program.quadratic[free][:, free]
        if plain.any():
            curvature = 2 * squares.weight[plain] / fixed[z[plain]]
            quadratic += sp.csr_array((curvature, (new[x[plain]],) * 2), quadratic.shape)
        pairs = free[switches.variable] & free[switches.indicator]
        sides = program.row_lower[self._rows], program.row_upper[self._rows]
        shift = shifted(cones.matrix, fixed, cones.shift)
        return Program(
            quadratic,
            (program.cost + program.quadratic @ fixed)[free],
            program.objective(fixed),
            a[:, free],
            *shifted_sides(a, fixed, *sides),
            replace(cones, matrix=cones.matrix[:, free], shift=shift),
            lower[free],
            upper[free],
            program.integer[free],
            Squares(new[x[stays]], new[z[stays]], squares.weight[stays]),
            Switches(new[switches.variable[pairs]], new[switches.indicator[pairs]]),
            noise=program.noise,
        ).with_epigraphs()

    def point(self, small: Floats) -> Floats:
        x = self._fixed.copy()
        x[self._free] = small[: np.count_nonzero(self._free)]
        return x

    def part(self, x: Floats) -> Floats:
        """The point of `small`, for a source without squares."""
        return x[self._free]

    def from_given_bounds(self, reduced: Floats) -> Floats:
        """A reduced cost is charged from the bound that it presses on. Where a row or a switch has
        moved that bound, it says nothing of the distance from the given one."""
        lower, upper = (np.equal(*ends) for ends in zip(self._bounds, self._given, strict=True))
        return np.where(np.where(reduced > 0, lower, upper), reduced, 0.0)

    def closings(self) -> tuple[Mask, Mask]:
        """The cones that were flattened, and their sides that are 0 because of integers alone."""
        cones, m = self._source.cones, len(self._source.row_lower)
        zero = is_signed(cones) & (shifted(cones.matrix, self._fixed, cones.shift) == 0)
        settled = self._source.integer & ~self._free

        def closed() -> Mask:
            return zero & (row_sums(cones.matrix, ~settled[cones.matrix.indices]) == 0)

        for moved in self._moved:
            rows = self._copied[moved.rows[moved.rows >= m] - m]
            by_integers = np.bincount(cones.owner, closed(), len(cones))[cones.owner[rows]] > 0
            columns = moved.columns[moved.rows >= m][by_integers]
            settled[columns] = ~self._free[columns]
        return ~self._cones, closed()

    def duals(self, x: Floats, small: Duals, small_reduced: Floats) -> tuple[Duals, Floats]:
        """The source's duals and reduced costs. A row that became a bound takes, last first, the
        reduced cost that presses on that bound."""
        program, cones = self._program, self._source.cones
        rows, in_cones = np.zeros(len(self._rows)), np.zeros(len(cones.shift))
        rows[self._rows] = small.rows
        live = self._cones[cones.owner]
        in_cones[live] = small.cones[len(small.cones) - np.count_nonzero(live) :]
        reduced = program.quadratic @ x + program.cost - Duals(rows, in_cones).pull(program)
        reduced[self._free] = small_reduced[: np.count_nonzero(self._free)]
        for moved in reversed(self._moved):
            presses = moved.side * reduced[moved.columns] > 0
            if presses.any():
                step = np.zeros(len(rows))
                step[moved.rows[presses]] = (reduced[moved.columns] / moved.coefficients)[presses]
                rows += step
                reduced -= step @ program.matrix
        original = len(self._source.row_lower)
        in_cones[self._copied] = rows[original:]
        return Duals(rows[:original], in_cones), reduced

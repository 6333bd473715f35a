"""Find the variables that a binary pins to a constant, by propagating every binary at once.

A literal is 2 z + value: the binary column z held at 0 or 1. A fact is a pair of bounds that a
literal puts on a column. Facts spread through the rows only where they can pin something, which
keeps the work linear in the nonzeros.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicpersp.clock import Clock
from conicpersp.presolve.bounds import entry_bounds, least_terms, without_dense_definitions
from conicpersp.presolve.postsolve import Postsolve
from conicpersp.program import (
    Floats,
    Ints,
    Mask,
    Program,
    Switches,
    entry_rows,
    row_sums,
    spans,
    unit_rows,
)
from conicpersp.proof.cones import is_exponential
from conicpersp.proof.tolerances import CROSSED, EXACT, SAME

# A chain of rows is followed this far.
ROUNDS = 30
# Facts always spread through a row this short.
SHORT = 4
# The entries that all rounds together may visit, per nonzero, above a flat allowance.
EFFORT, ALLOWANCE = 30, 100_000


@dataclass(frozen=True, eq=False)
class OffValues:
    """x[variable] equals `value` whenever the binary x[indicator] equals `off`.

    A variable's most direct pin comes first, and all its pins have the same value.
    """

    variable: Ints
    indicator: Ints
    off: Ints
    value: Floats


@dataclass(frozen=True, eq=False)
class _Facts:
    key: Ints  # literal * columns + column, ascending
    lower: Floats
    upper: Floats
    round: Ints  # when the fact last changed

    def merged(self, other: "_Facts") -> "_Facts":
        key = np.concatenate([self.key, other.key])
        order = np.argsort(key, kind="stable")
        first = np.flatnonzero(np.diff(key[order], prepend=-1))

        def best(operation: np.ufunc, a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return operation.reduceat(np.concatenate([a, b])[order], first)

        return _Facts(
            key[order[first]],
            best(np.maximum, self.lower, other.lower),
            best(np.minimum, self.upper, other.upper),
            best(np.maximum, self.round, other.round),
        )


def find_off_values(
    program: Program, lower: Floats, upper: Floats, clock: Clock
) -> tuple[OffValues, Ints]:
    """Also returns the literals that no feasible point has. Every such point meets the bounds."""
    n = program.size
    z = np.flatnonzero(program.binary & (lower < upper)).astype(np.int64)
    literal: Ints = np.column_stack([2 * z, 2 * z + 1]).ravel()
    value = 1.0 * (literal % 2)
    facts = _Facts(literal * n + literal // 2, value, value, np.zeros(len(literal), int))
    if len(z):
        facts = facts.merged(_closed_cones(program, lower, upper))
        spreader = _Spreader(without_dense_definitions(program), lower, upper)
        for turn in range(ROUNDS):
            found = None if clock.expired() else spreader.spread(facts, turn)
            if found is None:
                break
            facts = facts.merged(found)

    literal, column = np.divmod(facts.key, max(n, 1))
    width, size = np.abs(facts.upper - facts.lower), np.maximum(abs(facts.lower), abs(facts.upper))
    impossible = np.unique(literal[facts.lower - facts.upper > CROSSED * np.maximum(size, 1)])
    pinned = np.isfinite(width) & (width <= SAME * size) & ~program.binary[column]
    pinned &= ~program.integer[column] | (facts.lower == np.round(facts.lower))
    at = np.flatnonzero(pinned & (lower < upper)[column])
    at = at[np.lexsort((literal[at] % 2, facts.round[at], column[at]))]
    column, literal = column[at], literal[at]
    value = np.clip(facts.lower[at], lower[column], upper[column]) + 0.0
    first = value[np.searchsorted(column, column)]
    agree = np.abs(value - first) <= SAME * np.abs(first)
    return OffValues(
        column[agree], literal[agree] // 2, literal[agree] % 2, first[agree]
    ), impossible


def _closed_cones(program: Program, lower: Floats, upper: Floats) -> _Facts:
    """u v ≥ ‖w‖² leaves w = 0 where a binary makes u or v vanish."""
    cones, n = program.cones, program.size
    g, h, lone = cones.matrix, cones.shift, np.diff(cones.matrix.indptr) == 1
    sides = np.flatnonzero(lone & (cones.position < 2) & ~is_exponential(cones)[cones.owner])
    z, slope = g.indices[g.indptr[sides]].astype(np.int64), g.data[g.indptr[sides]]
    closes = program.binary[z] & ((h[sides] == 0) | (h[sides] == -slope))
    literal, cone = (2 * z + (h[sides] != 0))[closes], cones.owner[sides[closes]]
    rows = spans(cones.starts[cone] + 2, cones.sizes[cone] - 2)
    literal = np.repeat(literal, cones.sizes[cone] - 2)[lone[rows]]
    rows = rows[lone[rows]]
    x, value = g.indices[g.indptr[rows]], -h[rows] / g.data[g.indptr[rows]]
    keep = ~program.binary[x]
    x, value = x[keep], value[keep]
    bounds = np.maximum(value, lower[x]), np.minimum(value, upper[x])
    return _Facts(literal[keep] * n + x, *bounds, np.zeros(len(x), int))


class _Spreader:
    def __init__(self, program: Program, lower: Floats, upper: Floats) -> None:
        a = program.matrix
        mixed = program.keeping_rows(row_sums(a, ~program.binary[a.indices]) > 0)
        self.program, self.lower, self.upper = mixed, lower, upper
        a = mixed.matrix
        self.length, self.by_column = np.diff(a.indptr), a.tocsc()
        rows, positive = self.by_column.indices, self.by_column.data > 0
        above, below = np.isfinite(mixed.row_upper)[rows], np.isfinite(mixed.row_lower)[rows]
        self.presses = np.where(positive, above, below), np.where(positive, below, above)
        self.effort = EFFORT * a.nnz + ALLOWANCE
        self.slack = []  # of each side at the row's least activity, and its count of endless terms
        for sign, side in ((1, mixed.row_upper), (-1, mixed.row_lower)):
            terms = least_terms(sign * a.data, lower[a.indices], upper[a.indices])
            finite = np.where(np.isinf(terms), 0, terms)
            slack = sign * side - row_sums(a, finite) - EXACT * row_sums(a, np.abs(finite))
            self.slack.append((sign, slack, row_sums(a, np.isinf(terms))))

    def spread(self, facts: _Facts, turn: int) -> _Facts | None:
        """The facts that follow in one step from those of round `turn`, if any."""
        program, a, n = self.program, self.program.matrix, self.program.size
        literal, rows = self._promising(facts, turn)
        self.effort -= self.length[rows].sum()
        if self.effort < 0 or not len(rows):
            return None
        at = spans(a.indptr[rows], self.length[rows])
        pair, column = np.repeat(np.arange(len(rows)), self.length[rows]), a.indices[at]
        key = literal[pair] * n + column
        place = np.minimum(np.searchsorted(facts.key, key), len(facts.key) - 1)
        known = facts.key[place] == key
        lower = np.where(known, facts.lower[place], self.lower[column])
        upper = np.where(known, facts.upper[place], self.upper[column])
        low, high = entry_bounds(
            pair, a.data[at], lower, upper, program.row_lower[rows], program.row_upper[rows]
        )
        new = ((low > lower) | (high < upper)) & (lower < upper) & ~program.binary[column]
        if not new.any():
            return None
        low, high = np.maximum(low, lower)[new], np.minimum(high, upper)[new]
        return _Facts(key[new], low, high, np.full(len(low), turn + 1))

    def _promising(self, facts: _Facts, turn: int) -> tuple[Ints, Ints]:
        """The pairs of a literal and a row with a fresh fact in it, where the row is short, has
        facts on all its columns but one, or is left with no slack."""
        columns, n, m = self.by_column, self.program.size, len(self.length)
        literal, column = np.divmod(facts.key, n)
        fresh, active = facts.round == turn, np.zeros(2 * n, bool)
        active[literal[fresh]] = True
        chosen = np.flatnonzero(active[literal])
        count = np.diff(columns.indptr)[column[chosen]]
        self.effort -= count.sum()
        if self.effort < 0:
            return literal[:0], literal[:0]
        at, fact = spans(columns.indptr[column[chosen]], count), np.repeat(chosen, count)
        # A fact matters to a row only if it takes slack from a side that the row has.
        raised, lowered = (
            (facts.lower > self.lower[column])[fact],
            (facts.upper < self.upper[column])[fact],
        )
        matters = (raised & self.presses[0][at]) | (lowered & self.presses[1][at])
        at, fact = at[matters], fact[matters]
        keys, pair = np.unique(literal[fact] * m + columns.indices[at], return_inverse=True)
        literal, rows = np.divmod(keys, max(m, 1))
        promising = (self.length[rows] <= SHORT) | (np.bincount(pair) >= self.length[rows] - 1)

        long = ~promising[pair]
        data, old, new, within = columns.data[at[long]], column[fact[long]], fact[long], pair[long]
        for sign, slack, endless in self.slack:
            before = least_terms(sign * data, self.lower[old], self.upper[old])
            after = least_terms(sign * data, facts.lower[new], facts.upper[new])
            ended = np.bincount(within, np.isinf(before) & np.isfinite(after), len(rows))
            rise = np.where(np.isinf(after), 0, after) - np.where(np.isinf(before), 0, before)
            rise = np.bincount(within, rise, len(rows))
            promising |= (ended == endless[rows]) & (rise >= slack[rows])
        promising &= np.bincount(pair, fresh[fact]) > 0
        return literal[promising], rows[promising]


def _curved(program: Program) -> Mask:
    """The columns in a nonlinear term, and those in a short row with one that is not a binary."""
    a, curved = program.matrix, np.diff(program.quadratic.indptr) > 0
    curved[program.cones.matrix.indices] = True
    near = (row_sums(a, (curved & ~program.binary)[a.indices]) > 0) & (np.diff(a.indptr) < SHORT)
    curved[a.indices[near[entry_rows(a)]]] = True
    return curved


def with_switches(program: Program, off_values: OffValues, postsolve: Postsolve) -> Program:
    """Shift every off value to 0, make every indicator switch on at 1, and list the pairs.

    A binary that switches nonlinear terms on at 1 and others at 0 gets a complement of its own.
    Linear variables are not worth one: they stay switches only on the side that is kept.
    """
    n = program.size
    uses: Mask = np.zeros((2, n), bool)
    if off_values.off.any():
        curved = _curved(program)[off_values.variable]
        uses[off_values.off[curved], off_values.indicator[curved]] = True
        for off in (0, 1):
            z = off_values.indicator[off_values.off == off]
            uses[off, z] |= ~uses[1 - off, z]
        kept = uses[off_values.off, off_values.indicator]
        off_values = OffValues(
            off_values.variable[kept],
            off_values.indicator[kept],
            off_values.off[kept],
            off_values.value[kept],
        )
    flipped, complemented = uses[1] & ~uses[0], np.flatnonzero(uses[1] & uses[0])
    factor, offset = np.where(flipped, -1.0, 1.0), 1.0 * flipped
    offset[off_values.variable] = off_values.value
    if offset.any():
        program = postsolve.rescale(program, factor, offset)
    indicator, k = off_values.indicator, len(complemented)
    if k:
        complement = np.arange(n)
        complement[complemented] = n + np.arange(k)
        program = program.with_columns(np.zeros(k), np.zeros(k), np.ones(k))
        rows: sp.csr_array = unit_rows(complemented, n + k) + unit_rows(
            complement[complemented], n + k
        )
        program = program.with_rows(rows, np.ones(k), np.ones(k))
        program = replace(program, integer=program.integer | (np.arange(n + k) >= n))
        indicator = np.where(off_values.off == 1, complement[indicator], indicator)
    return replace(program, switches=Switches(off_values.variable, indicator))

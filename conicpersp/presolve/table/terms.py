"""A program as rows of linear terms, powers of single columns, and a few dense quadratic forms.

Columns past the program's are new: the names of expressions, and copies of shared indicators.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicpersp.convex.cones import is_norm
from conicpersp.presolve.bounds import activity, implied_bounds
from conicpersp.presolve.locks import column_counts, first_of_each, switched_columns
from conicpersp.presolve.table.cones import read_cones
from conicpersp.presolve.table.table import OBJECTIVE, NoTable, joined
from conicpersp.program import (
    Floats,
    Ints,
    Mask,
    Matrix,
    Program,
    Switches,
    entry_rows,
    row_sums,
    unit_rows,
    widened,
)
from conicpersp.proof.cones import tail_norms
from conicpersp.proof.rounding import product

Fill = Callable[[Floats], None]

FEW_FACTORS = 64  # so many squared expressions can each have a row
SHORT_SUM = 3  # and so many always do
DENSE_ENTRIES = 10_000_000  # a sparse matrix is not filled in beyond this,
FILL = 10  # unless that makes it at most this many times larger
MOST_ROOTS = 2  # norms whose values the search splits
NESTING = 3  # how deep epigraphs may stand in one another


@dataclass(frozen=True, eq=False)
class Quadratic:
    """½ x'Rx over some columns of a row, where R is `dense` plus factors'factors."""

    row: int
    columns: Ints
    dense: Floats | None
    factors: Floats

    def value(self, x: Floats) -> float:
        """Of the factors' part."""
        return float(np.sum((self.factors @ x[self.columns]) ** 2) / 2)


@dataclass(frozen=True, eq=False)
class Powers:
    """|x[column] - centre|^exponent."""

    column: Ints
    centre: Floats
    exponent: Floats

    def values(self, x: Floats) -> Floats:
        return np.abs(x[self.column] - self.centre) ** self.exponent


@dataclass(frozen=True, eq=False)
class Terms:
    """Each row is linear @ x + curved @ powers + its quadratic. The first is the objective."""

    linear: Matrix
    curved: Matrix
    powers: Powers
    quadratics: tuple[Quadratic, ...]
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Ints  # the program's integer column that each is or copies, or -1
    switches: Switches  # which hold though no row may say so
    gone: Mask  # the columns that are in no term any more,
    fills: tuple[Fill, ...]  # and what works them out, the last one first

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def is_curved(self) -> Mask:
        """The rows that are not linear, and the objective."""
        curved = np.diff(self.curved.indptr) > 0
        curved[[OBJECTIVE, *(quadratic.row for quadratic in self.quadratics)]] = True
        return curved

    @property
    def coupled(self) -> Mask:
        coupled = np.zeros(self.size, bool)
        for quadratic in self.quadratics:
            coupled[quadratic.columns] = True
        return coupled

    @property
    def roots(self) -> Ints:
        """The columns t in a row ‖w‖² - t² ≤ 0, whose t² is concave there."""
        return np.unique(self.powers.column[self.curved.indices[self.curved.data < 0]])

    def is_pressed_down(self, allowed: int) -> Mask:
        """The continuous columns that could fall, but for so many rows."""
        stops = _stops(self)
        return (column_counts(self.linear, stops) == allowed) & (self.integer < 0) & ~self.coupled

    def with_columns(self, lower: Floats, upper: Floats, integer: Ints) -> Terms:
        return replace(
            self,
            linear=widened(self.linear, self.size + len(lower)),
            lower=np.concatenate([self.lower, lower]),
            upper=np.concatenate([self.upper, upper]),
            integer=np.concatenate([self.integer, integer]),
            gone=np.concatenate([self.gone, np.zeros(len(lower), bool)]),
        )

    def with_rows(self, matrix: Matrix, lower: Floats, upper: Floats) -> Terms:
        curved = self.curved
        starts = np.pad(curved.indptr, (0, len(lower)), "edge")
        return replace(
            self,
            linear=sp.vstack([self.linear, widened(matrix, self.size)], format="csr"),
            curved=sp.csr_array(
                (curved.data, curved.indices, starts), (len(starts) - 1, curved.shape[1])
            ),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
        )


def as_terms(program: Program, factors_as_rows: bool) -> Terms:
    """Squared columns t = F x + f become factors of the objective, unless they are to keep rows."""
    terms = _without_cones(program, factors_as_rows)
    if len(program.cones):
        terms = _with_squared_roots(_with_cones(terms, program))
        for _ in range(NESTING):
            terms = _without_epigraphs(terms)
        terms = _with_bounded_roots(terms, program)
    return terms


def named_squares(program: Program) -> tuple[Ints, Ints]:
    """Equalities that each define a free column which is squared, and is nowhere else."""
    a, q = program.matrix, program.quadratic
    free = (np.diff(q.indptr) == 1) & np.isinf(program.lower) & np.isinf(program.upper)
    if free.any():
        free &= (column_counts(a) == 1) & (column_counts(program.cones.matrix) == 0)
        free &= (q.diagonal() > 0) & ~program.integer & ~switched_columns(program)
    if not free.any():
        return np.zeros(0, int), np.zeros(0, int)
    entries = np.flatnonzero(free[a.indices] & (a.data != 0))
    rows, first = np.unique(np.searchsorted(a.indptr, entries, "right") - 1, return_index=True)
    # A short row whose columns are in no other such row, as t = long - short, lies within a block.
    length = np.diff(a.indptr)[rows]
    short = a[rows[length <= SHORT_SUM]]
    shared = length > SHORT_SUM
    shared[~shared] = row_sums(short, (column_counts(short) > 1)[short.indices]) > 0
    fit = (program.row_lower == program.row_upper)[rows] & shared
    return rows[fit], a.indices[entries[first[fit]]]


def _without_cones(program: Program, factors_as_rows: bool) -> Terms:
    q, squares, n = program.quadratic, program.squares, program.size
    row, diagonal = entry_rows(q), q.diagonal()
    mixed = np.zeros(n, bool)
    mixed[row[(q.indices != row) & (q.data != 0)]] = True
    defining, named = (part[: 0 if factors_as_rows else None] for part in named_squares(program))
    cost, constant, gone = program.cost.copy(), program.constant, np.zeros(n, bool)
    gone[named] = True
    coupled, factors = np.flatnonzero(mixed), np.zeros((0, mixed.sum()))
    fills: tuple[Fill, ...] = ()
    if len(named):  # ½ q t² + cost t, with t = F x + f, has the factors √q F
        equations = _filled(program.matrix[defining])
        pivot = equations[np.arange(len(named)), named]
        coupled = np.flatnonzero(mixed | (equations.any(axis=0) & ~gone))
        slopes, shift = equations.take(coupled, axis=1), program.row_lower[defining] / pivot
        slopes /= -pivot[:, None]
        cost[coupled] += (diagonal[named] * shift + cost[named]) @ slopes
        constant += (diagonal[named] * shift / 2 + cost[named]) @ shift
        cost[named], factors = 0.0, np.sqrt(diagonal[named])[:, None] * slopes

        def fill(x: Floats) -> None:
            used = np.flatnonzero(x[coupled])
            x[named] = slopes[:, used] @ x[coupled[used]] + shift

        kept = np.ones(len(program.row_lower), bool)
        kept[defining] = False
        program, fills = program.keeping_rows(kept), (fill,)

    own, dense = np.where(mixed | gone, 0.0, diagonal / 2), None
    if mixed.any():
        dense = _filled(q[coupled][:, coupled] if len(coupled) < n / 2 else q[coupled])
        dense = dense if dense.shape[1] == len(coupled) else dense.take(coupled, axis=1)
        dense[np.diag_indices(len(coupled))] -= 2 * own[coupled]
    own[squares.variable] += squares.weight
    squared, a, costly = np.flatnonzero(own > 0), program.matrix, np.flatnonzero(cost)
    k, m = len(squared), a.shape[0] + 1
    linear = sp.csr_array(
        (
            np.concatenate([cost[costly], a.data]),
            np.concatenate([costly, a.indices]),
            np.concatenate([[0], len(costly) + a.indptr]),
        ),
        (m, n),
    )
    linear.eliminate_zeros()
    return Terms(
        linear,
        sp.csr_array((own[squared], np.arange(k), np.append(0, np.full(m, k))), (m, k)),
        Powers(squared, np.zeros(k), np.full(k, 2.0)),
        (Quadratic(OBJECTIVE, coupled, dense, factors),) if len(coupled) else (),
        np.append(-np.inf, program.row_lower),
        np.append(-constant, program.row_upper),
        program.lower,
        program.upper,
        np.where(program.integer, np.arange(n), -1),
        Switches(squares.variable, squares.indicator),
        gone,
        fills,
    )


def _with_cones(terms: Terms, program: Program) -> Terms:
    """A row  Σ weight |argument|^exponent - head ≤ 0  for each head."""
    found, g, h = read_cones(program), program.cones.matrix, program.cones.shift
    argument, weight, exponent = found.powers.argument, found.powers.weight, found.powers.exponent
    heads, row = np.unique(found.powers.head, return_inverse=True)
    length, first_row = np.diff(g.indptr)[argument], len(terms.row_lower)
    switched = np.isin(argument, found.switched)
    long = (length > 1) | (switched & ((h[argument] != 0) | (length == 0)))
    sides = h[heads] - np.bincount(
        row, (length == 0) * ~long * weight * np.abs(h[argument]) ** exponent
    )

    # A row's squared expressions are multiplied out, unless they are few. Any others get names.
    norm = np.isin(heads, found.norms)
    linear = sp.csr_array(sp.diags_array(norm - 1.0) @ g[heads])
    quadratics, named = list(terms.quadratics), long.copy()
    squared = long & ~switched & (exponent == 2)
    for r in np.flatnonzero(np.bincount(row, squared) > SHORT_SUM):
        at = np.flatnonzero(squared & (row == r))
        tail, shift = g[argument[at]], h[argument[at]]
        columns = np.flatnonzero(column_counts(tail))
        if len(at) <= min(FEW_FACTORS, len(columns) / 2):
            continue
        named[at] = False
        factors = _filled(tail[:, columns]) * np.sqrt(2 * weight[at])[:, None]
        quadratics.append(Quadratic(first_row + int(r), columns, None, factors))
        gradient = sp.csr_array((2 * weight[at] * shift @ tail)[None])
        linear += unit_rows(np.array([r]), len(heads)).T @ gradient
        sides[r] -= weight[at] @ shift**2
    terms = terms.with_rows(sp.csr_array(linear), np.full(len(heads), -np.inf), sides)

    n, k, lone = terms.size, int(named.sum()), (length == 1) & ~long
    column, value = np.zeros(len(row), int), np.ones(len(row))
    column[lone], value[lone] = (part[g.indptr[argument[lone]]] for part in (g.indices, g.data))
    column[named] = n + np.arange(k)
    if k:
        rows, shift = g[argument[named]], h[argument[named]]
        least, most = (end + shift for end in activity(rows, program.lower, program.upper))
        least = np.where(np.isin(argument[named], found.signed), 0, least - np.abs(least) - 1)
        terms = terms.with_columns(least, most + np.abs(most) + 1, np.full(k, -1))
        terms = terms.with_rows(
            unit_rows(column[named], n + k) - widened(rows, n + k), shift, shift
        )
    if len(found.signed):
        least = activity(g[found.signed], program.lower, program.upper)[0]
        signed = found.signed[least + h[found.signed] < 0]
        terms = terms.with_rows(g[signed], -h[signed], np.full(len(signed), np.inf))

    at, column_of = np.flatnonzero(lone | named), np.zeros(len(h), int)
    column_of[argument] = column
    powers = Powers(column[at], np.where(lone, -h[argument] / value, 0.0)[at], exponent[at])
    weights = (weight * np.abs(value) ** exponent)[at]
    shape = len(terms.row_lower), len(at)
    curved = sp.csr_array((weights, (first_row + row[at], np.arange(len(at)))), shape)
    t, slope = (part[g.indptr[found.norms]] for part in (g.indices, g.data))
    roots = Powers(t, np.zeros(len(t)), np.full(len(t), 2.0))
    concave = unit_rows(first_row + np.flatnonzero(norm), shape[0], -slope).T
    gone = terms.gone.copy()
    gone[found.inner.columns] = True
    return replace(
        terms,
        curved=sp.hstack([terms.curved, curved, concave], format="csr"),
        powers=joined([terms.powers, powers, roots]),
        quadratics=tuple(quadratics),
        switches=joined([terms.switches, Switches(column_of[found.switched], found.indicator)]),
        gone=gone,
        fills=(lambda x: found.inner.fill(x[: program.size]), *terms.fills),
    )


def _stops(terms: Terms) -> Mask:
    """The linear entries that stand in the way when their column falls."""
    a, rows = terms.linear, entry_rows(terms.linear)
    return np.isfinite(np.where(a.data > 0, terms.row_lower[rows], terms.row_upper[rows]))


def _with_squared_roots(terms: Terms) -> Terms:
    """Where a norm's t is only ever squared, the column stands for t² instead."""
    if not len(terms.roots):
        return terms
    powers, only = terms.powers, np.zeros(terms.size, bool)
    only[terms.roots] = True
    only &= (column_counts(terms.linear) == 0) & (terms.integer < 0) & ~terms.coupled
    only[powers.column[(powers.centre != 0) | (powers.exponent != 2)]] = False
    only[terms.switches.variable] = False
    only &= terms.upper >= 0
    moved = only[powers.column]

    def fill(x: Floats) -> None:
        x[: len(only)][only] = np.sqrt(np.maximum(x[: len(only)][only], 0))

    return replace(
        terms,
        linear=terms.linear + terms.curved @ unit_rows(powers.column, terms.size, 1.0 * moved),
        curved=sp.csr_array(terms.curved @ sp.diags_array(1.0 * ~moved)),
        lower=np.where(only, np.where(terms.lower > 0, terms.lower**2, -np.inf), terms.lower),
        upper=np.where(only, terms.upper**2, terms.upper),
        fills=(*terms.fills, fill),
    )


def _with_bounded_roots(terms: Terms, program: Program) -> Terms:
    """The search must split the range of any other norm's t, which therefore needs an end. Where
    nothing gains by a larger t, that is the largest that the norm can be."""
    if not len(t := terms.roots):
        return terms
    cones, g = program.cones, program.cones.matrix
    heads = g.indices[np.minimum(g.indptr[cones.starts], g.nnz - 1)]
    cones = cones.select(is_norm(cones) & np.isin(heads, t))
    t, slope = (
        part[cones.matrix.indptr[cones.starts]]
        for part in (cones.matrix.indices, cones.matrix.data)
    )
    ends = np.abs(activity(cones.matrix, *implied_bounds(program)) + cones.shift).max(axis=0)
    lower, upper = terms.lower.copy(), terms.upper.copy()
    lower[t] = np.maximum(lower[t], 0)
    largest = lower[t] + 2 * tail_norms(cones, ends) / slope
    upper[t] = np.minimum(upper[t], np.where(terms.is_pressed_down(0)[t], largest, np.inf))
    alone = np.bincount(terms.powers.column[terms.curved.indices], minlength=terms.size)[t] == 1
    alone &= (terms.integer[t] < 0) & ~terms.coupled[t] & ~np.isin(t, program.switches.variable)
    if len(t) > MOST_ROOTS or not (alone & (lower < upper)[t] & np.isfinite(upper[t])).all():
        raise NoTable("the norms are too many, or have no known limit", t)

    def fill(x: Floats) -> None:
        norms = tail_norms(cones, cones.matrix @ x[: program.size] + cones.shift)
        x[t] = np.maximum(x[t], norms / slope)

    return replace(terms, lower=lower, upper=upper, fills=(fill, *terms.fills))


def _without_epigraphs(terms: Terms) -> Terms:
    """Where a column stands above one curved row and all else presses it down, that row is tight.
    It is added to the column's other rows, so that the column leaves them."""
    a, rows, pressed = terms.linear, entry_rows(terms.linear), terms.is_pressed_down(1)
    pressed[terms.powers.column[terms.curved.indices]] = pressed[terms.switches.variable] = False
    usable, dense = terms.is_curved, np.zeros(a.shape[0], bool)
    usable[OBJECTIVE], dense[[quadratic.row for quadratic in terms.quadratics]] = False, True
    copied = (column_counts(a) + np.isfinite(terms.upper) > 2)[a.indices] & dense[rows]
    at = np.flatnonzero(_stops(terms) & pressed[a.indices] & usable[rows] & ~copied)
    row, y, slope = rows[at], a.indices[at], a.data[at]
    alone = np.diff(a.indptr)[row] == 1
    at = at[
        (terms.lower[y] == -np.inf) | (alone & (slope * terms.lower[y] >= terms.row_upper[row]))
    ]
    at = at[first_of_each(rows[at], a.shape[0])]
    leaving = np.zeros(terms.size, bool)
    leaving[a.indices[at]] = True
    at = at[row_sums(a, leaving[a.indices])[rows[at]] == 1]
    if not len(at):
        return terms
    row, y, slope, m = rows[at], a.indices[at], a.data[at], a.shape[0]
    own, curved, side, powers = a[row], terms.curved[row], terms.row_upper[row], terms.powers

    def fill(x: Floats) -> None:
        x[y] = 0.0
        rest = own @ x[: own.shape[1]] + curved @ powers.values(x)
        for quadratic in terms.quadratics:
            if quadratic.row in row:
                rest[row == quadratic.row] += quadratic.value(x)
        x[y] = (side - rest) / slope

    # The tight row gives way to the column's upper bound. A row that holds the column with a
    # minus sign has only a lower side, and is turned round.
    bounded = np.isfinite(terms.upper[y])
    others = a[:, y] + sp.csr_array(
        (np.where(bounded, 1, 0) - slope, (row, np.arange(len(y)))), (m, len(y))
    )
    sign, keep = np.where(row_sums(others, others.data < 0) > 0, -1.0, 1.0), np.ones(m)
    lower, upper, keep[row] = terms.row_lower, terms.row_upper.copy(), 0.0
    upper[row] = terms.upper[y]
    added = sp.diags_array(sign) @ others @ unit_rows(row, m, -1 / slope)
    transform = sp.csr_array(sp.diags_array(sign * keep) + added)
    gone = terms.gone.copy()
    gone[y] = True
    linear = product(transform, a @ sp.diags_array(1.0 * ~gone))
    quadratics = [quadratic for quadratic in terms.quadratics if quadratic.row not in row]
    for moved in (quadratic for quadratic in terms.quadratics if quadratic.row in row):
        shares = transform[:, [moved.row]].toarray()[:, 0]
        for r in np.flatnonzero(shares):
            quadratics.append(replace(moved, row=int(r), factors=moved.factors * shares[r] ** 0.5))
    return replace(
        terms,
        quadratics=tuple(quadratics),
        linear=linear,
        curved=transform @ terms.curved,
        row_lower=np.where(sign < 0, -np.inf, lower),
        row_upper=np.where(sign < 0, -lower, upper) + added @ terms.row_upper,
        gone=gone,
        fills=(*terms.fills, fill),
    )


def _filled(matrix: Matrix) -> Floats:
    if matrix.shape[0] * matrix.shape[1] > max(DENSE_ENTRIES, FILL * matrix.nnz):
        raise NoTable("the quadratic is large and sparse, and would have to be filled in")
    return matrix.toarray()

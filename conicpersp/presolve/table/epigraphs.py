"""The columns that only stand above a curved row: taken out where they can be, or else bounded."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp.convex.cones import is_norm
from conicpersp.presolve.bounds import activity, implied_bounds
from conicpersp.presolve.locks import column_counts, first_of_each
from conicpersp.presolve.table.table import OBJECTIVE, NoTable
from conicpersp.presolve.table.terms import Terms
from conicpersp.program import (
    Floats,
    Program,
    entry_rows,
    row_sums,
    unit_rows,
)
from conicpersp.proof.cones import tail_norms
from conicpersp.proof.rounding import product

MOST_ROOTS = 3  # norms whose values the search splits
NESTING = 3  # how deep epigraphs may stand in one another


def without_heads(terms: Terms, program: Program) -> Terms:
    terms = _with_squared_roots(terms)
    for _ in range(NESTING):
        terms = _without_epigraphs(terms)
    return _with_bounded_roots(terms, program)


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
    at = np.flatnonzero(terms.stops & pressed[a.indices] & usable[rows] & ~copied)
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

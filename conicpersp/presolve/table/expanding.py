"""Write a program's objective and cones as terms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp.presolve.bounds import activity
from conicpersp.presolve.locks import column_counts, switched_columns
from conicpersp.presolve.table.cones import read_cones
from conicpersp.presolve.table.epigraphs import without_heads
from conicpersp.presolve.table.losses import without_losses
from conicpersp.presolve.table.table import OBJECTIVE, NoTable, joined
from conicpersp.presolve.table.terms import Fill, Powers, Quadratic, Terms, filled
from conicpersp.program import (
    Floats,
    Ints,
    Program,
    Switches,
    entry_rows,
    row_sums,
    unit_rows,
    widened,
)

FEW_FACTORS = 64  # so many squared expressions can each have a row
SHORT_SUM = 3  # and so many always do


def as_terms(program: Program, factors_as_rows: bool) -> Terms:
    """Squared columns t = F x + f become factors of the objective, unless they are to keep rows."""
    program, fit = without_losses(program)
    terms = _without_cones(program, factors_as_rows or fit is not None)
    if fit is not None:
        columns = np.flatnonzero(column_counts(fit.design))
        terms.gone[fit.gone] = True
        zeros = Quadratic(OBJECTIVE, columns, None, np.zeros((1, len(columns))))
        quadratics, fills = (*terms.quadratics, zeros), (fit.fill, *terms.fills)
        terms = replace(terms, quadratics=quadratics, fills=fills, fit=fit)
    if len(program.cones):
        terms = without_heads(_with_cones(terms, program), program)
    if (odd := terms.gone & terms.coupled).any():
        raise NoTable("a loss holds a variable that also ties cones together", np.flatnonzero(odd))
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
        equations = filled(program.matrix[defining])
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
        dense = filled(q[coupled][:, coupled] if len(coupled) < n / 2 else q[coupled])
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
        program.noise,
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
        factors = filled(tail[:, columns]) * np.sqrt(2 * weight[at])[:, None]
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

"""Losses of many variables at once: logistic, exponential, hinges and Huber's. Each becomes a
function of a row of a design matrix, which spares its auxiliaries' blocks and rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicpersp.presolve.locks import (
    column_counts,
    is_linear,
    lone_curvature,
    row_blocks,
    switched_columns,
)
from conicpersp.presolve.table.table import (
    CLIPPED,
    EXPONENTIAL,
    KINKED,
    LOGISTIC,
    OBJECTIVE,
    Losses,
    Table,
    sums,
)
from conicpersp.program import Floats, Ints, Matrix, Program, entry_rows, row_sums, unit_rows
from conicpersp.proof.cones import is_exponential
from conicpersp.proof.tolerances import SAME

FULL = 4  # a design is dense if one entry in so many is there


@dataclass(frozen=True, eq=False)
class Fit:
    """The objective has a loss of each design @ x + shift, in place of the columns gone."""

    kind: int
    design: Matrix
    shift: Floats
    weight: Floats
    gone: Ints
    fill: Callable[[Floats], None]

    def losses(self, design: Floats) -> Losses:
        """With the design over the coupled blocks."""
        weight, none = self.weight, np.zeros(len(self.shift))
        if self.kind == KINKED:
            weight = 1 / np.sqrt(np.mean(design**2, axis=1) + self.shift**2)
        steepest = none + (1.0 if self.kind == KINKED else np.inf)
        return Losses(self.kind, design, self.shift, weight, none, steepest)


def without_losses(program: Program) -> tuple[Program, Fit | None]:
    """Those of the first kind that the program has."""
    for read in (_logistic, _exponential, _hinges, _kinks):
        rest, fit = read(program)
        if fit is not None:
            return rest, fit
    return program, None


def _logistic(program: Program) -> tuple[Program, Fit | None]:
    """Two cones exp(A - a t) ≤ α y + β and exp(B - a t) ≤ γ - δ y, with a t and a y of their own,
    say no more than a t ≥ log(exp(A') + exp(B')), where A' and B' are A and B less constants."""
    cones, exponential = program.cones, is_exponential(program.cones)
    r, length = cones.starts[exponential], np.diff(cones.matrix.indptr)
    if not len(r) or np.any((length[r + 1] > 0) | (cones.shift[r + 1] <= 0) | (length[r + 2] != 1)):
        return program, None
    g, h = cones.matrix, cones.shift
    r = r[np.argsort(g.indices[g.indptr[r + 2]], kind="stable")]
    y, slope = g.indices[g.indptr[r + 2]], g.data[g.indptr[r + 2]] / h[r + 1]
    own = (column_counts(g) == 2) & (column_counts(program.matrix) == 0) & is_linear(program)
    own &= ~program.integer & ~switched_columns(program)
    if len(r) % 2 or np.any(y[::2] != y[1::2]) or np.any(slope[::2] * slope[1::2] > 0):
        return program, None
    exponents = sp.csr_array(sp.diags_array(1 / h[r + 1]) @ g[r])
    at = np.flatnonzero((own & (program.cost > 0))[exponents.indices] & (exponents.data < 0))
    t, a = exponents.indices[at], -exponents.data[at]
    total = (h[r + 2] / h[r + 1] / np.abs(slope)).reshape(-1, 2).sum(axis=1)
    if not np.array_equal(entry_rows(exponents)[at], np.arange(len(r))):
        return program, None
    paired = (t[::2] == t[1::2]) & np.isclose(a[::2], a[1::2], SAME, 0) & (total > 0)
    if not (paired & own[y[::2]] & (program.cost[y[::2]] == 0)).all():
        return program, None

    exponents.data[at] = 0.0
    exponents.eliminate_zeros()
    shifts = h[r] / h[r + 1] - np.log(np.abs(slope) * np.repeat(total, 2))
    t, a, first, n = t[::2], a[::2], r[::2], program.size
    weight, cost = program.cost[t] / a, program.cost.copy()
    cost[t] = 0.0

    def fill(x: Floats) -> None:
        both = exponents @ x[:n] + shifts
        x[t] = np.logaddexp(both[::2], both[1::2]) / a
        needed = total * np.abs(slope[::2]) * np.exp(both[::2] - a * x[t])
        x[y[::2]] = (needed - h[first + 2] / h[first + 1]) / slope[::2]

    rest = replace(
        program,
        cost=cost + weight @ exponents[::2],
        constant=program.constant + float(weight @ shifts[::2]),
        cones=cones.select(~exponential),
    )
    design, shift = exponents[1::2] - exponents[::2], shifts[1::2] - shifts[::2]
    return rest, Fit(LOGISTIC, design, shift, weight, np.concatenate([t, y[::2]]), fill)


def _exponential(program: Program) -> tuple[Program, Fit | None]:
    """A cone exp(v) ≤ (slope t + shift) / size, whose t only the objective presses down."""
    cones, exponential = program.cones, is_exponential(program.cones)
    g, h, r, length = (
        cones.matrix,
        cones.shift,
        cones.starts[exponential],
        np.diff(cones.matrix.indptr),
    )
    plain = (length[r] > 1) & (length[r + 1] == 0) & (h[r + 1] > 0) & (length[r + 2] == 1)
    if not len(r) or not plain.all():
        return program, None
    t, slope, size = g.indices[g.indptr[r + 2]], g.data[g.indptr[r + 2]], h[r + 1]
    own = (column_counts(g) == 1) & (column_counts(program.matrix) == 0) & is_linear(program)
    own &= ~program.integer & ~switched_columns(program)
    near, far = np.sort(slope * np.array([program.lower[t], program.upper[t]]) + h[r + 2], axis=0)
    weight = program.cost[t] * size / slope
    design, shift = sp.csr_array(sp.diags_array(1 / size) @ g[r]), h[r] / size
    if not (own[t] & (weight > 0) & (near <= 0) & (far == np.inf)).all() or not _is_design(design):
        return program, None

    def fill(x: Floats) -> None:
        x[t] = (size * np.exp(design @ x[: program.size] + shift) - h[r + 2]) / slope

    cost, constant = program.cost.copy(), program.constant - float(weight @ (h[r + 2] / size))
    cost[t] = 0.0
    rest = replace(program, cost=cost, constant=constant, cones=cones.select(~exponential))
    return rest, Fit(EXPONENTIAL, design, shift, weight, t, fill)


def _hinges(program: Program) -> tuple[Program, Fit | None]:
    """A column t that costs ½ q (t - rest)², and is in one row, stays at `rest` until that row
    pushes it away. Only rows that make a dense and tall design are taken."""
    a, curvature, rows = program.matrix, lone_curvature(program), entry_rows(program.matrix)
    own = (curvature > 0) & (column_counts(a) == 1) & (column_counts(program.cones.matrix) == 0)
    own &= ~program.integer & ~switched_columns(program)
    one_sided = np.isinf(program.row_lower) != np.isinf(program.row_upper)
    at = np.flatnonzero(own[a.indices] & (one_sided & (np.diff(a.indptr) > 2))[rows])
    row, t = rows[at], a.indices[at]
    sign = np.where(np.isinf(program.row_lower[row]), 1.0, -1.0)  # that of a breach
    rest, lower, upper = -program.cost[t] / curvature[t], program.lower[t], program.upper[t]
    fits = (lower <= rest) & (rest <= upper) & (np.bincount(row)[row] == 1) & (a.data[at] != 0)
    fits &= np.isinf(np.where(sign * a.data[at] < 0, upper, lower))
    if not fits.any():
        return program, None
    row, t, sign, rest, slope = (part[fits] for part in (row, t, sign, rest, a.data[at]))
    root, n = np.sqrt(curvature[t]), program.size
    others, scale = a[row] - unit_rows(t, n, slope), sign * root / np.abs(slope)
    if not _is_design(others):
        return program, None
    side = np.where(sign > 0, program.row_upper[row], program.row_lower[row])
    design, shift = sp.csr_array(sp.diags_array(scale) @ others), scale * (slope * rest - side)

    def fill(x: Floats) -> None:
        x[t] = rest - np.sign(sign * slope) * np.maximum(design @ x[:n] + shift, 0) / root

    stays, kept = np.ones(n), np.ones(a.shape[0], bool)
    stays[t], kept[row] = 0.0, False
    quadratic = sp.csr_array(program.quadratic @ sp.diags_array(stays))
    constant = program.constant + float(program.cost[t] @ rest) / 2
    remainder = replace(program, quadratic=quadratic, cost=program.cost * stays, constant=constant)
    return remainder.keeping_rows(kept), Fit(CLIPPED, design, shift, np.ones(len(t)), t, fill)


def _kinks(program: Program) -> tuple[Program, Fit | None]:
    """A column t that costs c t, and has only to exceed A and B, costs c A + max(c B - c A, 0).
    One of the two may be its bound."""
    a, rows, n = program.matrix, entry_rows(program.matrix), program.size
    floors = row_blocks(program, -1) & ~row_blocks(program, 1) & (a.data != 0)
    own = is_linear(program) & (program.cost > 0) & (program.upper == np.inf) & ~program.integer
    own &= (column_counts(program.cones.matrix) == 0) & ~switched_columns(program)
    own &= column_counts(a) + np.isfinite(program.lower) == 2
    own &= column_counts(a, (np.diff(a.indptr) > 3)[rows]) > 0
    alone = (row_sums(a, own[a.indices]) == 1)[rows]
    own &= column_counts(a, floors & alone) == column_counts(a)
    if not own.any():
        return program, None
    at, t = np.flatnonzero(own[a.indices]), np.flatnonzero(own)
    at = at[np.argsort(a.indices[at], kind="stable")]
    row, column, slope = rows[at], a.indices[at], a.data[at]
    bounded = t[np.isfinite(program.lower[t])]
    ends = sp.diags_array(-1 / slope) @ (a[row] - unit_rows(column, n, slope))
    ends = sp.vstack([sp.csr_array((len(bounded), n)), ends], format="csr")
    side = np.where(slope > 0, program.row_lower[row], program.row_upper[row])
    order = np.argsort(np.concatenate([bounded, column]), kind="stable")
    ends, shifts = ends[order], np.concatenate([program.lower[bounded], side / slope])[order]
    c = program.cost[t]
    design = sp.csr_array(sp.diags_array(c) @ (ends[1::2] - ends[::2]))
    if not _is_design(design) or not np.diff(design.indptr).all():
        return program, None

    def fill(x: Floats) -> None:
        x[t] = (ends @ x[:n] + shifts).reshape(-1, 2).max(axis=1)

    kept, constant = np.ones(a.shape[0], bool), program.constant + float(c @ shifts[::2])
    kept[row] = False
    remainder = replace(program, cost=program.cost * ~own + c @ ends[::2], constant=constant)
    shift = c * (shifts[1::2] - shifts[::2])
    return remainder.keeping_rows(kept), Fit(KINKED, design, shift, np.ones(len(t)), t, fill)


def _is_design(matrix: Matrix) -> bool:
    """Whether it is dense and not wide."""
    height, width = matrix.shape[0], np.count_nonzero(column_counts(matrix))
    return bool(width <= 2 * height and height * width <= FULL * matrix.nnz)


@dataclass(frozen=True, eq=False)
class Outliers:
    """The blocks that Huber's losses have absorbed: two pieces each, and their factors' entries."""

    table: Table
    entry: Floats

    def shares(self, losses: Losses, x: Floats) -> tuple[Ints, Floats]:
        """Each one's piece and s, given the other blocks' s."""
        v = losses.design @ x[: losses.design.shape[1]]
        s = (np.clip(v, losses.lower, losses.upper) - v) / self.entry
        return self.table.starts[:-1] + (s > 0), s


def with_huber_losses(table: Table) -> tuple[Table, Outliers | None]:
    """Let a factor ½ (v + φ s)² have a free block s of its own, whose cost is linear on each side
    of 0. The least over s is v p - ½ p², where p is v clipped to the costs' slopes over -φ."""
    if not table.forms or table.forms[0].dense is not None or table.losses is not None:
        return table, None
    form, pieces, e, n = table.forms[0], table.pieces, table.entries, table.coupled
    count, first = len(pieces.block), np.minimum(table.starts[:n], len(pieces.block) - 2)
    odd = sums(e.piece, (e.row != OBJECTIVE) | (e.constant != 0) | (e.square + e.power > 0), count)
    kinked = (np.diff(table.starts)[:n] == 2) & ~table.has_states[:n] & (form.diagonal == 0)
    if len(table.forms) > 1 or not kinked.any():
        return table, None
    kinked &= (
        pieces.continued[first] & (pieces.upper[first] == 0) & (odd[first] + odd[first + 1] == 0)
    )
    kinked &= np.isinf(pieces.lower[first]) & np.isinf(pieces.upper[first + 1])
    slopes = sums(e.piece, e.linear, count)[np.array([first, first + 1])]
    kinked &= (np.count_nonzero(form.factors, axis=0) == 1) & (slopes[0] < slopes[1])
    block = np.flatnonzero(kinked)
    factor = np.abs(form.factors[:, block]).argmax(axis=0)
    if not 0 < len(block) < n or len(np.unique(factor)) < len(block):
        return table, None
    entry, kept, none = form.factors[factor, block], np.ones(len(table), bool), np.zeros(len(block))
    lower, upper = np.sort(-slopes[:, block] / entry, axis=0)
    kept[block] = False
    losses = Losses(CLIPPED, form.factors[factor], none, none + 1, lower, upper)
    plain = np.vstack([np.delete(form.factors, factor, axis=0), np.zeros((1, n))])
    rest = replace(table, forms=(replace(form, factors=plain),), losses=losses).select(kept)
    return rest, Outliers(table.select(~kept), entry)

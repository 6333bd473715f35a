"""Smooth losses of many variables at once: the logistic and Huber's. Each becomes a function of a
row of a design matrix, which spares the blocks and the binding rows of its auxiliaries."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicpersp.presolve.locks import column_counts, is_linear, switched_columns
from conicpersp.presolve.table.table import OBJECTIVE, Losses, Table, sums
from conicpersp.program import Floats, Ints, Matrix, Program, entry_rows
from conicpersp.proof.cones import is_exponential
from conicpersp.proof.tolerances import SAME


@dataclass(frozen=True, eq=False)
class Logistic:
    """The objective has Σ weight log(1 + exp(design @ x + shift)), in place of the columns gone."""

    design: Matrix
    shift: Floats
    weight: Floats
    gone: Ints
    fill: Callable[[Floats], None]


def without_logistic_cones(program: Program) -> tuple[Program, Logistic | None]:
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
    return rest, Logistic(design, shift, weight, np.concatenate([t, y[::2]]), fill)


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
    losses = Losses(form.factors[factor], none, none, lower, upper)
    plain = np.vstack([np.delete(form.factors, factor, axis=0), np.zeros((1, n))])
    rest = replace(table, forms=(replace(form, factors=plain),), losses=losses).select(kept)
    return rest, Outliers(table.select(~kept), entry)

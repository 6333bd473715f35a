"""How much of a form is diagonal, and so counts in the blocks' hulls. That decides the bound.

The bound is concave in the diagonal. Its slope in a block's entry is the variance of that block's
s over its shares, which for an on/off block is x² / z - x².
"""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from conicpersp.clock import Clock
from conicpersp.engines.projected.active.solver import Start
from conicpersp.presolve.diagonal import LARGEST_NEWTON, MARGIN, best_diagonal
from conicpersp.presolve.table import Table
from conicpersp.presolve.table.table import Form
from conicpersp.program import Floats

# A diagonal fitted to the nodes so far starves the blocks that they did not use. So those keep
# some weight, and some of the old diagonal stays, which also keeps each square positive.
LEAST_WEIGHT, STAYS = 0.5, 0.3


def completed(table: Table, clock: Clock) -> Table:
    """With a diagonal for every block that has states. Presolve sees only to those switched,
    and not within a norm."""
    forms, n, e = [], table.coupled, table.entries
    wanted, on_off = table.has_states[:n], table.rests[:n] & (np.diff(table.starts)[:n] == 2)
    for form in table.forms:
        lacking, rank = wanted & (form.diagonal == 0) & (form.own > 0), len(form.factors)
        # A factor of one variable, as the last of a triangle, has become that variable's square.
        needed = max(int(np.sum(form.diagonal == 0)), n // 4) if lacking.any() else n
        if form.dense is None and n <= LARGEST_NEWTON and needed <= rank:
            form = replace(form, dense=form.factors.T @ form.factors, factors=form.factors[:0])
        is_norm = np.any(e.square[e.row == form.row] < 0)
        if form.dense is not None and (lacking & (is_norm | ~on_off)).any():
            form = form.with_diagonal(best_diagonal(form.whole, clock, 1.0 * wanted))
        forms.append(form)
    return replace(table, forms=tuple(forms))


def evened(table: Table, start: Start) -> Table | None:
    """With the same share of its diagonal for each block, if that may bound the root better."""
    if (form := _dearest(table, start)) is None:
        return None
    coupled, shares = np.flatnonzero(form.own > 0), start.shares
    mean, square = (
        np.bincount(shares["block"], shares["weight"] * shares["s"] ** k, len(table))
        for k in (1, 2)
    )
    slopes = np.maximum(square - mean**2, 0)[coupled]
    if not slopes.any() or len(coupled) > 2 * LARGEST_NEWTON:
        return None
    q = form.whole[np.ix_(coupled, coupled)]
    variances = np.diag(q)
    unit = q / np.sqrt(np.outer(variances, variances))
    present = max(float(slopes @ form.diagonal[coupled] / (slopes @ variances)), MARGIN)
    if la.lapack.dpotrf(unit - present * np.eye(len(q)))[1]:
        return None
    even = form.diagonal.copy()
    even[coupled] = (1 - MARGIN) * la.eigvalsh(unit, driver="ev")[0] * variances
    return _with(table, form, even)


def refitted(table: Table, start: Start, unevenness: Floats, clock: Clock) -> Table | None:
    """With the diagonal that suits these sums of the slopes."""
    form, n = _dearest(table, start), table.coupled
    if form is None or n > LARGEST_NEWTON:
        return None
    q, wanted = form.whole, (form.own > 0) & table.has_states[:n]
    weights = unevenness[:n] * np.diag(q) * wanted
    if not weights.any():
        return None
    best = best_diagonal(q, clock, (weights / weights.mean() + LEAST_WEIGHT) * wanted)
    mixed = STAYS * form.diagonal + (1 - STAYS) * best
    return _with(table, form, np.where(form.own > 0, mixed, form.diagonal))


def _dearest(table: Table, start: Start) -> Form | None:
    """The dense form that weighs most at these prices."""
    dense = [form for form in table.forms if form.dense is not None]
    return max(dense, key=lambda f: start.rows["price"][f.row] * f.own.sum(), default=None)


def _with(table: Table, form: Form, diagonal: Floats) -> Table:
    return replace(
        table, forms=tuple(f.with_diagonal(diagonal) if f is form else f for f in table.forms)
    )

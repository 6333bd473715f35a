"""Recover the quadratic objective that a model wrote as cones."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from conicpersp.convex.cones import is_norm, mapped
from conicpersp.presolve.locks import (
    column_counts,
    first_of_each,
    in_curves,
    is_linear,
    lone_curvature,
    switched_columns,
)
from conicpersp.presolve.postsolve import Epigraphs, Postsolve
from conicpersp.program import (
    Floats,
    Mask,
    Program,
    Squares,
    entry_rows,
    row_sums,
    spans,
    unit_rows,
)
from conicpersp.proof.cones import is_rotated
from conicpersp.proof.tolerances import CANCELLED, ROUNDING

# A tall factor is multiplied out only up to this many columns, past which the matrix is too large.
DENSE = 2500
# Nor is it where that could cost more than this share of its value.
MOST_LOSS = 1e-7


def with_denominators_second(program: Program) -> Program:
    """Swap u and v wherever u, and not v, is a constant or holds only binaries."""
    cones, g = program.cones, program.cones.matrix
    weight = np.minimum(np.diff(g.indptr), 1) + (row_sums(g, ~program.binary[g.indices]) > 0)
    u = cones.starts[: len(cones.rotated)]
    u = u[weight[u] < weight[u + 1]]
    if not len(u):
        return program
    order = np.arange(len(cones.shift))
    order[u], order[u + 1] = u + 1, u
    return replace(program, cones=replace(cones, matrix=g[order], shift=cones.shift[order]))


def without_squared_norms(program: Program, postsolve: Postsolve) -> Program:
    """Put ‖w‖ in the place of a variable t ≥ ‖w‖ that is only ever squared.

    An objective that is a multiple of t alone has the same minimisers as its square.
    """
    cones, g, n = program.cones, program.cones.matrix, program.size
    lone = (np.diff(g.indptr) == 1) & (cones.shift == 0)
    cone = np.flatnonzero(is_norm(cones) & lone[cones.starts])
    t, slope = (values[g.indptr[cones.starts[cone]]] for values in (g.indices, g.data))
    squared = np.flatnonzero(lone & (cones.position >= 2) & is_rotated(cones)[cones.owner])
    use = np.full(n, -1)
    use[g.indices[g.indptr[squared]]] = squared
    own = _own_columns(program, postsolve)[t] & (slope > 0)
    own &= (program.lower[t] <= 0) & (program.upper[t] == np.inf)
    others, curvature = column_counts(g)[t] - 2, lone_curvature(program)[t]
    linear, free = is_linear(program)[t], program.cost[t] == 0

    whole = np.count_nonzero(program.cost) == 1 and not (program.quadratic.nnz or program.constant)
    if (
        whole
        and not postsolve.protected.any()
        and (sole := own & (others == 0) & (program.cost[t] > 0)).any()
    ):
        curvature, free, postsolve.exponent = 2 * sole * program.cost[t] ** 2, free | sole, 0.5
        program = replace(program, cost=np.zeros(n))
    in_cost = own & free & (others == 0) & (curvature > 0)
    in_cone = own & free & (others == 1) & linear & (use[t] >= 0)
    leaving = np.zeros(len(cones), bool)
    leaving[cone[in_cost | in_cone]] = True
    in_cone &= ~leaving[cones.owner[use[t]]]
    leaving[cone] = done = in_cost | in_cone
    if not done.any():
        return program
    postsolve.undos.append(
        Epigraphs(t[done], slope[done], cones.select(leaving), np.ones(done.sum(), bool))
    )

    weight = np.zeros(len(cones))
    weight[cone[in_cost]] = (curvature / slope**2 / 2)[in_cost]
    program = _with_squared_tails(program, postsolve, weight)
    cones = program.cones
    start, count = np.arange(len(cones.shift)), 1 * ~leaving[cones.owner]
    factor, rows = np.ones(len(start)), use[t[in_cone]]
    start[rows], count[rows] = cones.starts[cone[in_cone]] + 2, cones.sizes[cone[in_cone]] - 2
    factor[rows] = g.data[g.indptr[rows]] / slope[in_cone]
    sizes = np.bincount(cones.owner, count).astype(np.intp)[is_rotated(cones) & ~leaving]
    transform = unit_rows(spans(start, count), len(start), np.repeat(factor, count))
    return postsolve.drop(replace(program, cones=mapped(cones, transform, sizes)), t[done])


def with_lifted_squares(program: Program, postsolve: Postsolve) -> Program:
    """Move  u v ≥ ‖w‖²  into the objective where u holds a variable that only the objective
    presses down, and v is a constant or the indicator of every w."""
    cones, g, n = program.cones, program.cones.matrix, program.size
    rows, length, h = entry_rows(g), np.diff(g.indptr), cones.shift
    y = _own_columns(program, postsolve) & is_linear(program) & (column_counts(g) == 1)
    at = np.flatnonzero(
        y[g.indices]
        & (program.cost[g.indices] * g.data > 0)
        & ((cones.position == 0) & is_rotated(cones)[cones.owner])[rows]
    )
    u, y, slope = rows[at], g.indices[at], g.data[at]
    near = np.where(slope > 0, program.lower[y], program.upper[y])
    far = np.where(slope > 0, program.upper[y], program.lower[y])
    fits = np.isinf(far) & (np.isinf(near) | ((length[u] == 1) & (slope * near + h[u] <= 0)))
    fits[fits] = first_of_each(u[fits], len(h))
    if not fits.any():
        return program
    u, y, slope = u[fits], y[fits], slope[fits]
    cone, price = cones.owner[u], program.cost[y] / slope

    first = np.minimum(g.indptr[:-1], g.nnz - 1)
    column, value = g.indices[first].astype(np.int64), g.data[first]
    z = column[cones.starts + 1][cones.owner]
    pairs = program.switches.variable.astype(np.int64) * n + program.switches.indicator
    switched = (length == 1) & (h == 0) & np.isin(column * n + z, pairs)
    on_off = np.bincount(cones.owner, (cones.position >= 2) & ~switched)[cone] == 0
    on_off &= (length[u + 1] == 1) & (h[u + 1] == 0) & (value[u + 1] > 0)
    # A variable's square has one indicator: cones that name another stay.
    tail = spans(u[on_off] + 2, cones.sizes[cone[on_off]] - 2)
    indicator = np.full(n, -1)
    indicator[column[tail]] = z[tail]
    on_off &= ~np.isin(cone, cones.owner[tail[indicator[column[tail]] != z[tail]]])
    plain = (length[u + 1] == 0) & (h[u + 1] > 0)
    done = plain | on_off
    if not done.any():
        return program

    leaving, weight = np.zeros(len(cones), bool), np.zeros(len(cones))
    leaving[cone[done]] = True
    postsolve.undos.append(
        Epigraphs(y[done], slope[done], cones.select(leaving), np.zeros(done.sum(), bool))
    )
    weight[cone[on_off]] = price[on_off] / value[u[on_off] + 1]
    tail = tail[leaving[cones.owner[tail]]]
    total = np.zeros(n)
    np.add.at(total, column[tail], weight[cones.owner[tail]] * value[tail] ** 2)
    x = np.flatnonzero(total)
    program = replace(
        program,
        cost=program.cost - price[done] @ g[u[done]],
        constant=program.constant - float(price[done] @ h[u[done]]),
        squares=Squares(x, indicator[x], total[x]),
    )
    weight[:] = 0
    weight[cone[plain]] = price[plain] / h[u[plain] + 1]
    program = _with_squared_tails(program, postsolve, weight)
    return postsolve.drop(replace(program, cones=program.cones.select(~leaving)), y[done])


def with_tall_factors_expanded(program: Program, postsolve: Postsolve) -> Program:
    """‖Fx + f‖² has a diagonal to give only where F has as many rows as columns. There the
    variables t = Fx + f give way to F'F; elsewhere the factor stays, as it is the smaller."""
    a, rows = program.matrix, entry_rows(program.matrix)
    curvature, switched = lone_curvature(program), switched_columns(program)
    named = (curvature > 0) & np.isinf(program.lower) & np.isinf(program.upper) & ~program.integer
    named &= (column_counts(a) == 1) & (column_counts(program.cones.matrix) == 0) & ~switched
    named &= ~in_curves(program)
    at = np.flatnonzero(named[a.indices] & (program.row_lower == program.row_upper)[rows])
    at = at[first_of_each(rows[at], a.shape[0])]
    if not len(at):
        return program
    t, p, defining = a.indices[at], a.data[at], rows[at]
    factor = sp.diags_array(-1 / p) @ (a[defining] - unit_rows(t, program.size, p))
    support = np.flatnonzero(column_counts(factor))
    # A row of one variable has already become that variable's own square, and counts too.
    bare = support[curvature[support] == 0]
    nearly = switched[bare].any() and max(len(bare), len(support) / 4) <= len(t)
    if not switched[support].any() or not (len(support) <= len(t) or nearly):
        return program
    if len(support) > DENSE and np.diff(factor.indptr).max() ** 2 > len(support):
        return program
    offset, weighted = (
        program.row_upper[defining] / p,
        sp.diags_array(np.sqrt(curvature[t])) @ factor,
    )
    square = gram(weighted)
    if (loss := squaring_loss(weighted, square, curvature)) > MOST_LOSS:
        return program
    postsolve.error += loss * float(curvature[t] @ offset**2)
    postsolve.define(program, t, factor, offset)
    gradient = program.cost[t] + curvature[t] * offset
    live = np.ones(a.shape[0], bool)
    live[defining] = False
    program = replace(
        program.keeping_rows(live),
        quadratic=program.quadratic + square,
        cost=program.cost + gradient @ factor,
        constant=program.constant + float((gradient + program.cost[t]) @ offset) / 2,
    )
    return postsolve.drop(program, t)


def gram(factor: sp.csr_array) -> sp.csr_array:
    """F'F, through BLAS where F is dense on its columns."""
    support = np.flatnonzero(column_counts(factor))
    if 10 * factor.nnz < len(support) * factor.shape[0]:
        return sp.csr_array(factor.T @ factor)
    dense, embed = factor[:, support].toarray(), unit_rows(support, factor.shape[1])
    return sp.csr_array(embed.T @ (sp.csr_array(dense.T @ dense) @ embed))


def squaring_loss(factor: sp.csr_array, square: sp.csr_array, ridge: Floats) -> float:
    """The share of ‖Fx‖² + x'(ridge)x that rounding in F'F can amount to, for any x.

    That is the square of F's condition number, in units of rounding. A direction that F itself
    cannot tell from 0 gains nothing from being followed, and does not count.
    """
    support = np.flatnonzero(square.diagonal() > 0)
    scale = (square.diagonal() + ridge)[support] ** -0.5
    unit = sp.diags_array(scale) @ square[support][:, support] @ sp.diags_array(scale)
    least = np.min(2 - row_sums(unit, np.abs(unit.data)) - ridge[support] * scale**2, initial=1)
    least = max(least, np.min(ridge[support] * scale**2, initial=1))
    if least < ROUNDING / MOST_LOSS and len(support) <= DENSE:
        root, failed = lapack.dpotrf(unit.toarray() + np.diag(ridge[support] * scale**2))
        least = 0.0 if failed else lapack.dpocon(root, 1.0)[0]
        if least < ROUNDING / MOST_LOSS:
            whole = np.vstack([factor[:, support].toarray(), np.diag(np.sqrt(ridge[support]))])
            values = np.linalg.svd(whole * scale, compute_uv=False)
            least = values[values > CANCELLED * values[0]][-1] ** 2
    return float(ROUNDING / least) if least > 0 else np.inf


def _own_columns(program: Program, postsolve: Postsolve) -> Mask:
    """Continuous columns that are in no row and switched by nothing."""
    own = ~program.integer & ~postsolve.is_protected(program) & (column_counts(program.matrix) == 0)
    return own & ~switched_columns(program) & ~in_curves(program)


def _with_squared_tails(program: Program, postsolve: Postsolve, weight: Floats) -> Program:
    """Add weight ‖w‖² for each cone. A row of several variables gets a variable of its own."""
    cones = program.cones
    rows = np.flatnonzero((weight > 0)[cones.owner] & (cones.position >= 2))
    if not len(rows):
        return program
    root = np.sqrt(weight[cones.owner[rows]])
    factor, offset = sp.diags_array(root) @ cones.matrix[rows], root * cones.shift[rows]
    long = np.diff(factor.indptr) > 1
    short, k, n = factor[~long], int(long.sum()), program.size
    postsolve.error += 4 * ROUNDING * float(offset[~long] @ offset[~long])
    program = replace(
        program,
        cost=program.cost + 2 * offset[~long] @ short,
        constant=program.constant + float(offset[~long] @ offset[~long]),
    ).with_columns(np.zeros(k), np.full(k, -np.inf), np.full(k, np.inf))
    diagonal = np.concatenate([np.bincount(short.indices, short.data**2, n), np.ones(k)])
    program = replace(program, quadratic=program.quadratic + sp.diags_array(2 * diagonal))
    if not k:
        return program
    names = sp.hstack([-factor[long], sp.eye_array(k)], format="csr")
    return program.with_rows(names, offset[long], offset[long])

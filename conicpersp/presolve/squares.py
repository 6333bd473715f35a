"""Split the diagonal off each quadratic, so that its squares can take their perspective."""

import hashlib
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp.clock import Clock
from conicpersp.convex.cones import is_norm, mapped
from conicpersp.convex.roots import dense_root
from conicpersp.presolve.diagonal import best_diagonal
from conicpersp.presolve.locks import column_counts, lone_curvature, row_blocks
from conicpersp.presolve.postsolve import Postsolve
from conicpersp.presolve.quadratics import DENSE, MOST_LOSS, squaring_loss
from conicpersp.presolve.table.epigraphs import MOST_ROOTS
from conicpersp.program import Floats, Ints, Mask, Program, Squares, row_sums, unit_rows
from conicpersp.proof.cones import is_rotated

# Only so many constraints get a diagonal, the longest first: each is a semidefinite program.
MOST_CONSTRAINTS = 100
# A diagonal entry under this share of the whole one tightens nothing, and would cost a cone.
NEGLIGIBLE = 1e-6
# A solve keeps this many diagonals for the next solve of the same model.
REMEMBERED = 8

Memory = dict[bytes, Floats]


def first_indicators(program: Program) -> Ints:
    """Each column's most direct indicator, or -1."""
    indicator, switches = np.full(program.size, -1), program.switches
    indicator[switches.variable[::-1]] = switches.indicator[::-1]
    indicator[program.squares.variable] = program.squares.indicator
    return indicator


def with_objective_squares(
    program: Program, postsolve: Postsolve, clock: Clock, memory: Memory
) -> Program:
    q, indicator = program.quadratic, first_indicators(program)
    postsolve.note(program, "square", program.squares.variable, program.squares.variable)
    switched, lone, curved = indicator >= 0, lone_curvature(program), np.diff(q.indptr) > 0
    d, coupled = np.where(switched, lone, 0.0), np.flatnonzero(curved & (lone == 0))
    if switched[coupled].any():
        block = q[coupled][:, coupled]
        if len(coupled) <= DENSE:
            d[coupled] = _diagonal(block.toarray(), switched[coupled], clock, memory)
        else:  # what diagonal dominance can spare, where every row has it
            spare = 2 * block.diagonal() - row_sums(block, np.abs(block.data))
            d[coupled] = spare * switched[coupled] * (spare.min() >= 0)

    for kind, among in (("square", lone > 0), ("quadratic form", curved & (lone == 0))):
        for chosen, reason in (
            (d > 0, ""),
            (~switched, "its variable has no indicator, or one that must be on"),
            (switched & (d == 0), "the matrix is singular there, and has no diagonal to give"),
        ):
            columns = np.flatnonzero(among & chosen)
            postsolve.note(
                program, kind, columns if kind == "square" else 0 * columns, columns, reason
            )
    if not d.any():
        return program
    weight = d / 2
    weight[program.squares.variable] += program.squares.weight
    x = np.flatnonzero(weight)
    return replace(
        program, quadratic=q - sp.diags_array(d), squares=Squares(x, indicator[x], weight[x])
    )


def _diagonal(q: Floats, switched: Mask, clock: Clock, memory: Memory) -> Floats:
    """The best diagonal, remembered by the matrix's correlations, which scaling leaves alone."""
    scale = np.sqrt(np.diag(q))
    key = hashlib.sha256((q / np.outer(scale, scale)).tobytes() + switched.tobytes()).digest()
    if key not in memory:
        for old in list(memory)[: 1 - REMEMBERED]:
            del memory[old]
        share = best_diagonal(q, Clock(clock.left() / 4), 1.0 * switched) / np.diag(q)
        memory[key] = np.where(share > NEGLIGIBLE, share, 0.0)
    return memory[key] * np.diag(q)


def with_named_norms(program: Program) -> Program:
    """Write ‖w‖ ≤ u as ‖w‖ ≤ t ≤ u, where w spans many indicators and u is an expression.

    The square of that norm has a diagonal to give, once a search splits the range of t.
    """
    cones, g, n = program.cones, program.cones.matrix, program.size
    length = np.diff(g.indptr)
    found = np.flatnonzero(is_norm(cones) & (cones.sizes > 3) & (length[cones.starts] > 0))
    if not 0 < len(found) <= MOST_ROOTS:
        return program
    u, indicator = cones.starts[found], first_indicators(program)
    held = (column_counts(program.matrix, row_blocks(program, -1)) > 0) | (program.cost < 0)
    unnamed = (length[u] > 1) | (cones.shift[u] != 0) | held[g.indices[g.indptr[u]]]
    tails = zip(g.indptr[u + 2], g.indptr[u + cones.sizes[found]], strict=True)
    many = [len(set(indicator[g.indices[first:last]]) - {-1}) > 1 for first, last in tails]
    if not (k := len(u := u[unnamed & np.array(many)])):
        return program
    program = program.with_columns(np.zeros(k), np.zeros(k), np.full(k, np.inf))
    g, t = program.cones.matrix, unit_rows(n + np.arange(k), n + k)
    order = np.arange(len(cones.shift))
    order[u] = order[u + 1] = len(order) + np.arange(k)
    matrix, shift = sp.vstack([g, t], format="csr"), np.append(cones.shift, np.zeros(k))
    program = program.with_rows(sp.csr_array(g[u] - t), -cones.shift[u], np.full(k, np.inf))
    return replace(program, cones=replace(cones, matrix=matrix[order], shift=shift[order]))


def _quadratic_constraints(program: Program) -> Mask:
    """The rotated cones whose v is a constant."""
    cones = program.cones
    return is_rotated(cones) & (np.diff(cones.matrix.indptr)[cones.starts + 1] == 0)


def with_constraint_diagonals(program: Program, clock: Clock, memory: Memory) -> Program:
    """Write ‖Wx + w‖² ≤ u v, v constant, as ‖(Fx, √d x)‖² ≤ (u - (2 w'Wx + w'w) / v) v."""
    cones, g, switched = program.cones, program.cones.matrix, first_indicators(program) >= 0
    mixed = (np.diff(g.indptr) > 1) & (row_sums(g, switched[g.indices]) > 0) & (cones.position >= 2)
    found = np.flatnonzero(
        _quadratic_constraints(program) & (np.bincount(cones.owner, mixed) > 0) & (cones.sizes > 3)
    )
    keep, matrices, shifts = np.ones(len(cones), bool), [], []
    for cone in found[np.argsort(-cones.sizes[found], kind="stable")[:MOST_CONSTRAINTS]]:
        u, end = cones.starts[cone], cones.starts[cone] + cones.sizes[cone]
        tail, w, v = g[u + 2 : end], cones.shift[u + 2 : end], cones.shift[u + 1]
        support = np.flatnonzero(column_counts(tail))
        if clock.expired() or len(support) > min(DENSE, len(w)) or v <= 0:
            continue
        dense = tail[:, support].toarray()
        q = dense.T @ dense
        loss = squaring_loss(tail[:, support], sp.csr_array(q), np.zeros(len(q)))
        # The error must vanish beside the cap, or beside the terms of a side that varies.
        cap = max(abs(cones.shift[u]), np.abs(g[[u]].data).max(initial=0))
        if loss * max(w @ w / v, cap) > MOST_LOSS * cap:
            continue
        if not (d := _diagonal(q, switched[support], clock, memory)).any():
            continue
        root = sp.csr_array(dense_root(q - np.diag(d))) @ unit_rows(support, program.size)
        own = unit_rows(support[d > 0], program.size, np.sqrt(d[d > 0]))
        head = g[[u]] - sp.csr_array((2 / v * w @ tail)[None])
        matrices.append(sp.vstack([head, g[[u + 1]], root, own], format="csr"))
        shifts.append(
            np.pad([cones.shift[u] - (1 - loss) * w @ w / v, v], (0, matrices[-1].shape[0] - 2))
        )
        keep[cone] = False
    if keep.all():
        return program
    matrix, sizes = sp.vstack(matrices, format="csr"), np.array([len(s) for s in shifts])
    cones = cones.select(keep).with_rotated(matrix, np.concatenate(shifts), sizes)
    return replace(program, cones=cones)


def with_split_cones(program: Program, loose: Mask) -> Program:
    """Give each chosen w of a long quadratic constraint a cone of its own: w² ≤ s v, with s taken
    off u. `loose` marks the rows that one indicator pins."""
    cones, n = program.cones, program.size
    long = _quadratic_constraints(program) & (cones.sizes > 3)
    rows = np.flatnonzero(loose & long[cones.owner] & (cones.position >= 2))
    if not (k := len(rows)):
        return program
    program = program.with_columns(np.zeros(k), np.zeros(k), np.full(k, np.inf))
    cones, s, head = program.cones, n + np.arange(k), cones.starts[cones.owner[rows]]
    total, stays = len(cones.shift), np.ones(len(cones.shift), bool)
    stays[rows] = False
    sizes = np.bincount(cones.owner, stays).astype(np.intp)

    g = cones.matrix - sp.csr_array((np.ones(k), (head, s)), cones.matrix.shape)
    spent = sizes == 2
    u = cones.starts[spent]
    program = program.with_rows(g[u], -cones.shift[u], np.full(len(u), np.inf))
    kept = unit_rows(np.flatnonzero(stays & ~spent[cones.owner]), total)
    rest = mapped(replace(cones, matrix=g), kept, sizes[is_rotated(cones) & ~spent])

    order = np.column_stack([total + np.arange(k), head + 1, rows]).ravel()
    source = sp.vstack([cones.matrix, unit_rows(s, n + k)], format="csr")
    shift = np.concatenate([cones.shift, np.zeros(k)])[order]
    return replace(program, cones=rest.with_rotated(source[order], shift, np.full(k, 3)))

"""An equivalent program that cuts approximate well: a linear objective and small, sparse cones.

The program's own columns stay first, so a point of the lifted program starts with one of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicpersp.convex.roots import square_root
from conicpersp.program import (
    Cones,
    Floats,
    Ints,
    Mask,
    Matrix,
    Program,
    row_sums,
    unit_rows,
    widened,
)

# A cone's row with more entries than this gets a column of its own, or every cut would repeat it.
SHORT = 4
# A cone of no more rows than this is cheap to split, whatever they hold.
LONG = 15


@dataclass(frozen=True, eq=False)
class Lifting:
    program: Program
    norms: Mask  # the cones ‖w‖ ≤ t in which every entry of w depends on one binary at most


def lift(program: Program) -> Lifting:
    program = with_linear_objective(program.with_epigraphs())
    program = _split(_gather_binaries(program))
    program = _nonnegative_sides(_short_rows(program))
    return Lifting(program, _binary_norms(program))


def binary_squares(program: Program) -> tuple[Mask, Ints, Floats, Floats]:
    """The rows w of rotated cones that depend on one binary z at most. For all rows: that z, and
    the numbers with w² = floor + gain z at whole points."""
    cones, g = program.cones, program.cones.matrix
    count = np.diff(g.indptr)
    column, factor = np.zeros(len(count), np.intp), np.zeros(len(count))
    column[count == 1] = g.indices[g.indptr[:-1][count == 1]]
    factor[count == 1] = g.data[g.indptr[:-1][count == 1]]
    simple = (count == 0) | ((count == 1) & program.binary[column])
    return simple & _tails(cones), column, cones.shift**2, factor * (factor + 2 * cones.shift)


def _tails(cones: Cones) -> Mask:
    return (cones.owner < len(cones.rotated)) & (cones.position >= 2)


def _per_cone(cones: Cones, values: Floats | Mask) -> Floats:
    return np.bincount(cones.owner, values, len(cones)).astype(float)


def _binary_norms(program: Program) -> Mask:
    cones = program.cones
    simple, u = binary_squares(program)[0], cones.starts
    same = np.diff((cones.matrix[u] - cones.matrix[u + 1]).indptr) == 0
    same &= cones.shift[u] == cones.shift[u + 1]
    return same & (cones.sizes > 3) & (_per_cone(cones, simple) == cones.sizes - 2)


def _dense_and_switched(program: Program) -> Mask:
    """Long cones over a dense image of switched variables. Few of those are on at once, so whole
    tangents work in a small space, where the split would keep a cut tight for every row."""
    cones, switched = program.cones, np.zeros(program.size, bool)
    switched[program.switches.variable] = True
    entries = _per_cone(cones, row_sums(cones.matrix, switched[cones.matrix.indices]))
    return (cones.sizes > LONG) & (entries > cones.sizes**2 / 4)


def _with_free(program: Program, count: int, lower: float = 0.0) -> tuple[Program, Matrix]:
    """New columns without cost, and the rows that pick them out."""
    wide = program.with_columns(np.zeros(count), np.full(count, lower), np.full(count, np.inf))
    return wide, unit_rows(program.size + np.arange(count), wide.size)


def _with_cones(program: Program, parts: Sequence[tuple[Matrix, Floats, Ints]]) -> Program:
    """More rotated cones. A part is some rows, their shifts, and the cone that each belongs to;
    a cone takes its rows in the order of the parts."""
    matrices, shifts, owners = zip(*parts, strict=True)
    owner = np.concatenate(owners)
    order = np.argsort(owner, kind="stable")
    matrix = sp.vstack([widened(m, program.size) for m in matrices], format="csr")[order]
    sizes = np.unique(owner, return_counts=True)[1]
    cones = program.cones.with_rotated(matrix, np.concatenate(shifts)[order], sizes)
    return replace(program, cones=cones)


def with_linear_objective(program: Program) -> Program:
    """½ ‖Fx‖² becomes ½ Σ y, with (Fx)² ≤ y entry by entry."""
    if not program.quadratic.nnz:
        return program
    factor = square_root(program.quadratic)
    k, n = factor.shape
    program, y = _with_free(replace(program, quadratic=sp.csr_array((n, n))), k)
    program = replace(program, cost=program.cost + 0.5 * y.sum(axis=0))
    each, zeros = np.arange(k), np.zeros(k)
    one = (sp.csr_array((k, n)), np.ones(k), each)
    return _with_cones(program, [(y, zeros, each), one, (factor, zeros, each)])


def _gather_binaries(program: Program) -> Program:
    """Where a long cone mixes rows of one binary with others, those rows become one: their norm."""
    cones = program.cones
    simple = binary_squares(program)[0]
    varying = simple & (np.diff(cones.matrix.indptr) > 0)
    constant = np.diff(cones.matrix.indptr) == 0
    chosen = (_per_cone(cones, varying) >= 2) & ~_binary_norms(program)
    chosen &= ~constant[cones.starts] & ~constant[cones.starts + 1]
    if not chosen.any():
        return program
    which = np.flatnonzero(chosen)
    program, t = _with_free(replace(program, cones=cones.select(~chosen)), len(which))
    zeros, g = np.zeros(len(which)), cones.matrix
    kept, moved = (np.flatnonzero(chosen[cones.owner] & side) for side in (~simple, simple))
    program = _with_cones(
        program, [(g[kept], cones.shift[kept], cones.owner[kept]), (t, zeros, which)]
    )
    head = (t, zeros, which)
    return _with_cones(program, [head, head, (g[moved], cones.shift[moved], cones.owner[moved])])


def _split(program: Program) -> Program:
    """‖w‖² ≤ u v becomes w² ≤ y v entry by entry, and Σ y ≤ u.

    A constant side plays v. Over it the square of a binary is linear, and needs no cone.
    """
    cones, g, shift = program.cones, program.cones.matrix, program.cones.shift
    constant = (np.diff(g.indptr) == 0) & (shift > 0)
    u = cones.starts + constant[cones.starts]
    v = 2 * cones.starts + 1 - u
    simple, column, floor, gain = binary_squares(program)
    linear = simple & constant[v][cones.owner]
    rotated = np.arange(len(cones)) < len(cones.rotated)
    chosen = rotated & (cones.sizes > 3) & ~_binary_norms(program) & ~_dense_and_switched(program)
    chosen |= _per_cone(cones, linear) > 0
    if not chosen.any():
        return program
    place = np.cumsum(chosen) - 1
    curved = np.flatnonzero(chosen[cones.owner] & _tails(cones) & ~linear)
    program, y = _with_free(replace(program, cones=cones.select(~chosen)), len(curved))
    each, side = np.arange(len(curved)), v[cones.owner[curved]]
    parts = [(y, 0.0 * each, each), (g[side], shift[side], each), (g[curved], shift[curved], each)]
    program = _with_cones(program, parts)

    flat = np.flatnonzero(linear)
    over, shape = shift[v[cones.owner[flat]]], (int(chosen.sum()), program.size)
    terms = sp.csr_array((gain[flat] / over, (place[cones.owner[flat]], column[flat])), shape)
    terms += sp.csr_array((np.ones(len(each)), (place[cones.owner[curved]], y.indices)), shape)
    room = shift[u[chosen]] - np.bincount(place[cones.owner[flat]], floor[flat] / over, shape[0])
    rows = terms - widened(g[u[chosen]], program.size)
    return program.with_rows(rows, np.full(len(room), -np.inf), room)


def _short_rows(program: Program) -> Program:
    cones = program.cones
    long = (np.diff(cones.matrix.indptr) > SHORT) & ~_dense_and_switched(program)[cones.owner]
    if not long.any():
        return program
    program, t = _with_free(program, int(long.sum()), -np.inf)
    g, zeros = program.cones.matrix, np.zeros(t.shape[0])
    program = program.with_rows(g[long] - t, zeros - cones.shift[long], zeros - cones.shift[long])
    source = np.where(long, len(long) + np.cumsum(long) - 1, np.arange(len(long)))
    matrix = sp.vstack([g, t], format="csr")[source]
    return replace(program, cones=replace(cones, matrix=matrix, shift=cones.shift * ~long))


def _nonnegative_sides(program: Program) -> Program:
    """The two sides of a cone are never negative: as bounds where they can be, or else as rows."""
    cones, g = program.cones, program.cones.matrix
    first = len(cones.rotated)
    exponential = (cones.owner >= first) & (cones.owner < first + cones.exponential)
    side = np.where(exponential, cones.position > 0, cones.position < 2)
    count = np.diff(g.indptr)
    single = np.flatnonzero(side & (count == 1))
    column, factor = g.indices[g.indptr[single]], g.data[g.indptr[single]]
    lower, upper, end = program.lower.copy(), program.upper.copy(), -cones.shift[single] / factor
    free = ~program.integer[column]
    np.maximum.at(lower, column[free & (factor > 0)], end[free & (factor > 0)])
    np.minimum.at(upper, column[free & (factor < 0)], end[free & (factor < 0)])
    side[single[free]] = False
    least = cones.shift + g.maximum(0) @ lower + g.minimum(0) @ upper
    rows = np.flatnonzero(side & ~(least >= 0))
    program = program.with_rows(g[rows], -cones.shift[rows], np.full(len(rows), np.inf))
    return replace(program, lower=lower, upper=upper)

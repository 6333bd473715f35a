"""Remove the variables that modelling layers and file formats add only to name an expression."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp.presolve.bounds import least_terms, room
from conicpersp.presolve.locks import (
    column_counts,
    cone_blocks,
    far_bound,
    first_of_each,
    is_linear,
    row_blocks,
)
from conicpersp.presolve.postsolve import Postsolve
from conicpersp.program import (
    Floats,
    Ints,
    Mask,
    Program,
    entry_rows,
    row_maxima,
    row_sums,
    unit_rows,
)
from conicpersp.proof.rounding import product, rounded_up, shifted
from conicpersp.proof.tolerances import ROUNDING

# A definition is copied into at most this many rows of cones, so that it does not fill them in.
COPIES = 2


def eliminate_auxiliaries(program: Program, postsolve: Postsolve) -> Program:
    """One round: substitute through rows of two variables, or else through longer ones."""
    a, rows = program.matrix, entry_rows(program.matrix)
    in_rows, in_cones = column_counts(a), column_counts(program.cones.matrix)
    lone, pair = (in_rows == 1)[a.indices], (np.diff(a.indptr) == 2)[rows]
    continuous = ~program.integer[a.indices]
    equal = (program.row_lower == program.row_upper)[rows]
    side = np.where(equal & lone & continuous, program.row_upper[rows], np.nan)
    tight = _tight_sides(program)
    side = np.where(np.isnan(side) & ~equal, tight, side)
    usable = ~np.isnan(side)
    if not usable.any():
        return program

    # Of two candidates in a row, the one with a cost or without bounds goes.
    bounded = (np.isfinite(program.lower) | np.isfinite(program.upper))[a.indices]
    rank = 1.0 * bounded + 2 * (~equal & (program.cost == 0)[a.indices]) + 4 * ~lone
    if (chosen := _one_per_row(program, usable & pair, rank)).size:
        return _aggregated(program, postsolve, chosen, side[chosen])

    usable &= lone & (is_linear(program) & (in_cones <= COPIES))[a.indices]
    # In  t₁ + t₂ + ... ≤ b  over epigraph variables, none names the others.
    crowded = row_sums(a, usable & (in_cones > 0)[a.indices])[rows] > 1
    usable &= equal | ~crowded | (in_cones == 0)[a.indices]
    if (chosen := _one_per_row(program, usable, rank + (in_cones == 0)[a.indices] * equal)).size:
        return _defined(program, postsolve, chosen, side[chosen])
    return program


def _tight_sides(program: Program) -> Floats:
    """For each entry, the side of its row that is all that stops the variable from moving where
    the objective lets it, so that the row may be taken as tight. NaN for the other entries."""
    a, rows = program.matrix, entry_rows(program.matrix)
    movable, sides = is_linear(program) & ~program.integer, np.full(a.nnz, np.nan)
    for direction in (1, -1):
        free = movable & (direction * program.cost <= 0)
        if len(program.cones):
            free &= column_counts(program.cones.matrix, cone_blocks(program, direction)) == 0
        if not free.any():
            continue
        blocks = row_blocks(program, direction)
        stops = blocks & (free & (column_counts(a, blocks) == 1))[a.indices]
        if not stops.any():
            continue
        low, high = program.lower[a.indices], program.upper[a.indices]
        for sign, side in ((1, program.row_upper), (-1, program.row_lower)):
            here = stops & (sign * direction * a.data > 0)
            if here.any():
                reach = room(rows, least_terms(sign * a.data, low, high), sign * side)
                far = direction * far_bound(program, direction)[a.indices]
                here &= reach / np.abs(a.data) <= far
                sides[here] = side[rows[here]]
    return sides


def _one_per_row(program: Program, usable: Mask, rank: Floats) -> Ints:
    """The usable entry of least rank in each row, and no two in one column."""
    a, rows = program.matrix, entry_rows(program.matrix)
    score = np.where(usable, 1 / (1 + rank), 0)
    at = np.flatnonzero(usable & (score == row_maxima(a, score)[rows]))
    at = at[first_of_each(rows[at], a.shape[0])]
    return at[first_of_each(a.indices[at], program.size)]


def _aggregated(program: Program, postsolve: Postsolve, at: Ints, side: Floats) -> Program:
    """p x + q y = side gives x = (side - q y) / p."""
    a = program.matrix
    rows = entry_rows(a)[at]
    other = 2 * a.indptr[rows] + 1 - at
    x, y = a.indices[at], a.indices[other]
    # A column cannot both go and take another's place. Ranks in a fixed shuffle break up chains.
    turn = np.random.default_rng(0).permutation(len(at))
    earliest = np.full(program.size, len(at))
    np.minimum.at(earliest, y, turn)
    leaves = np.full(program.size, len(at))
    leaves[x] = turn
    now = (turn < earliest[x]) & (turn < leaves[y])
    at, other, rows, x, y, side = (v[now] for v in (at, other, rows, x, y, side))

    keep, target = np.ones(program.size, bool), np.arange(program.size)
    factor, offset = np.ones(program.size), np.zeros(program.size)
    keep[x], target[x] = False, y
    factor[x], offset[x] = -a.data[other] / a.data[at], side / a.data[at]
    live = np.ones(a.shape[0], bool)
    live[rows] = False
    return postsolve.substitute(program.keeping_rows(live), keep, target, factor, offset)


def _defined(program: Program, postsolve: Postsolve, at: Ints, side: Floats) -> Program:
    """p x + rest = side gives x = (side - rest) / p, and the bounds of x become the row's sides."""
    a = program.matrix
    rows, x, p = entry_rows(a)[at], a.indices[at], a.data[at]
    rest = sp.diags_array(-1 / p) @ (a[rows] - unit_rows(x, program.size, p))
    definition = postsolve.define(program, x, rest, side / p)
    transform, offset = definition.matrix, definition.offset

    terms = np.sort(p * np.array([program.lower[x], program.upper[x]]), axis=0)
    low, high = program.row_lower.copy(), program.row_upper.copy()
    low[rows] = 0.0 - rounded_up(terms[1] - side, np.abs(side))
    high[rows] = rounded_up(side - terms[0], np.abs(side))
    postsolve.error += ROUNDING * float(np.abs(program.cost) @ np.abs(offset))
    cones = program.cones
    program = replace(
        program,
        cost=program.cost @ transform,
        constant=program.constant + float(program.cost @ offset),
        row_lower=low,
        row_upper=high,
        cones=replace(
            cones,
            matrix=product(cones.matrix, transform),
            shift=shifted(cones.matrix, offset, cones.shift),
        ),
    )
    return postsolve.drop(program, x)

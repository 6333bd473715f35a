"""Move a solver's point until each constraint holds to the rounding of its own terms.

A solver's error is a share of the largest numbers in the model, which can be all of a row of small
ones. The least move that mends such rows is of the size of that error.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from conicpersp.program import Floats, Mask, Matrix, Program, entry_rows, row_maxima, row_sums
from conicpersp.proof.cones import (
    exponents,
    harmless_direction,
    is_exponential,
    is_signed,
    tail_norms,
)
from conicpersp.proof.feasibility import is_solution
from conicpersp.proof.least_change import least_change, stepped
from conicpersp.proof.tolerances import FEASIBLE, ROUNDING

# The effort: how many corrections, and after how many the rows that hold only noise are emptied.
CORRECTIONS, PATIENCE = 10, 4
# A chain of cones is closed through this many levels.
LEVELS = 12
# How freely a variable leaves its bound, or a row its side, as against one that is well inside.
RELUCTANCE = 1e-3
# A tangent of the exponential is taken no further out than this, short of overflow.
STEEPEST = 300.0


def repaired(program: Program, x: Floats, aim: float) -> Floats | None:
    """A solution near x, that holds to `aim` if it can be made to. None where none is found."""
    passable, tries = None, 0
    with np.errstate(all="ignore"):
        for candidate in corrections(program, x):
            if is_solution(program, candidate, aim):
                return candidate
            if aim < FEASIBLE and is_solution(program, candidate):
                passable, tries = candidate, tries + 1
            if tries > PATIENCE:
                break
    return passable


def corrections(program: Program, x: Floats) -> Iterator[Floats]:
    """Points within the bounds that meet the constraints better and better, by Newton's method.

    A row or a bound that a step has crossed is held from then on, or the steps would zigzag.
    """
    x, moves = np.clip(x, program.lower, program.upper), program.lower < program.upper
    held: Mask = np.zeros(1, bool)
    yield x
    for turn in range(CORRECTIONS):
        a, low, high = _linearised(program, x)
        rows, terms = a @ x, row_sums(a, np.abs(a.data * x[a.indices]))
        short = np.clip(rows, low, high) - rows
        short[np.abs(short) <= ROUNDING * terms] = 0
        noise = (np.abs(short) > RELUCTANCE * terms) & (low <= 0) & (high >= 0)
        if turn >= PATIENCE and noise.any():
            x = x.copy()
            x[a.indices[noise[entry_rows(a)]]] = 0
        else:
            slack = np.maximum(np.minimum(rows - low, high - rows), RELUCTANCE * terms)
            held = held | (short != 0) & (turn > 0)
            slack[(short != 0) | (low == high) | held] = 0
            x = stepped(x, _step(program, x, moves, a, short, slack, terms + np.abs(short)))
        moves = moves & (program.lower <= x) & (x <= program.upper)
        x = _raised(program, np.clip(x, program.lower, program.upper))
        yield x


def _raised(program: Program, x: Floats) -> Floats:
    """Close each cone that is far from holding by a side that is one free variable.

    The eighth power of a solver's noise is a chain of such cones, and no tangent can follow it.
    """
    cones, g = program.cones, program.cones.matrix
    if not g.nnz:
        return x
    entry = np.minimum(g.indptr[:-1], g.nnz - 1)
    column, slope, alpha = g.indices[entry], g.data[entry], exponents(cones)
    lone = (np.diff(g.indptr) == 1) & (slope > 0) & (program.upper == np.inf)[column]
    first = lone[cones.starts]
    side, other = cones.starts + ~first, cones.starts + first
    share, able = np.where(first, alpha, 1 - alpha), lone[side] & ~is_exponential(cones)
    for _ in range(LEVELS):
        values = g @ x + cones.shift
        w = tail_norms(cones, values)
        both = lone[other] & (values[other] <= w)  # then neither need exceed w
        needed = np.where(both, w, (w / values[other] ** (1 - share)) ** (1 / share))
        room = np.maximum(values[side], 0) ** share * np.maximum(values[other], 0) ** (1 - share)
        short = able & (room < (1 - RELUCTANCE) * w) & np.isfinite(needed)
        if not short.any():
            break
        x = x.copy()
        for rows in side[short], other[short & both]:
            wanted = needed[cones.owner[rows]]
            np.maximum.at(x, column[rows], (wanted - cones.shift[rows]) / slope[rows])
    return x


def _step(
    program: Program, x: Floats, moves: Mask, a: Matrix, short: Floats, slack: Floats, terms: Floats
) -> Floats:
    """A variable's move is measured by the least that would match the terms of one of its rows.
    One at 0 moves only for a row that needs it."""
    owner, (m, n) = entry_rows(a), a.shape
    at = np.flatnonzero(((short != 0)[owner] | (x != 0)[a.indices]) & (a.data != 0))
    scales = np.full(n, np.inf)
    np.minimum.at(scales, a.indices[at], terms[owner[at]] / np.abs(a.data[at]))
    scales = np.where(np.isinf(scales), 0.0, np.minimum(scales, _straight(program, x)))
    inside = np.minimum(x - program.lower, program.upper - x)
    scales = np.clip(np.where(x != 0, inside, 0), RELUCTANCE * scales, scales)
    scales[~moves] = 0

    counts = (terms > 0) & np.isfinite(slack)
    data = np.append(a.data * scales[a.indices] * counts[owner], np.where(counts, slack, 0))
    places = np.append(owner, np.arange(m)), np.append(a.indices, n + np.arange(m))
    return scales * least_change(sp.csr_array((data, places), (m, n + m)), short)[:n]


def _straight(program: Program, x: Floats) -> Floats:
    """How far each variable can move before the tangent of one of its cones is no guide."""
    cones, g, steps = program.cones, program.cones.matrix, np.full(program.size, np.inf)
    if len(cones):
        values = g @ x + cones.shift
        size = np.where(is_exponential(cones), values[cones.starts + 1], tail_norms(cones, values))
        size = (size[cones.owner] * (harmless_direction(cones) <= 0))[entry_rows(g)]
        np.minimum.at(steps, g.indices[size > 0], (size / np.abs(g.data))[size > 0])
    return steps


def _linearised(program: Program, x: Floats) -> tuple[Matrix, Floats, Floats]:
    """The rows, the signs that the cones demand, and a tangent of each cone near the point."""
    cones, g = program.cones, program.cones.matrix
    if not len(cones):
        return program.matrix, program.row_lower, program.row_upper
    k, count = len(cones.shift), len(cones)
    signed = is_signed(cones)
    at = np.flatnonzero(signed)
    normals = _normals(program, g @ x + cones.shift)
    places = np.append(cones.owner, count + np.arange(len(at))), np.append(np.arange(k), at)
    sums = sp.csr_array((np.append(normals, np.ones(len(at))), places), (count + len(at), k))
    low = np.append(program.row_lower, -(sums @ cones.shift))
    high = np.append(program.row_upper, np.full(sums.shape[0], np.inf))
    return sp.vstack([program.matrix, sums @ g], format="csr"), low, high


def _normals(program: Program, values: Floats) -> Floats:
    """Where one side of a cone is spent or is all that can move, the tangent is taken where that
    side would close the cone. Newton's steps would creep otherwise."""
    cones, g = program.cones, program.cones.matrix
    moves = row_maxima(g, 1.0 * (program.lower < program.upper)[g.indices]) > 0
    first, alpha, w = cones.starts, exponents(cones), tail_norms(cones, values)
    u, v = values[first], values[first + 1]
    short = ~((u > 0) & (v > 0) & (u**alpha * v ** (1 - alpha) >= w))
    raise_u = short & (v > 0) & ((u <= 0) | ~moves[first + 1])
    raise_v = short & (u > 0) & ((v <= 0) | ~moves[first]) & ~raise_u
    # The normal depends on u / v alone.
    ratio = np.select(
        [raise_u, raise_v, (u > 0) & (v > 0)],
        [(w / v) ** (1 / alpha), (u / w) ** (1 / (1 - alpha)), u / v],
        1.0,
    )
    normals = -values / w[cones.owner]
    normals[first], normals[first + 1] = alpha * ratio ** (alpha - 1), (1 - alpha) * ratio**alpha

    # t ≥ exp(p) (r + (1 - p) s)
    at = first[is_exponential(cones)]
    r, s, t = values[at], np.maximum(values[at + 1], 0), values[at + 2]
    by_t = (t > 0) & (moves[at] | ~moves[at + 2] | (s == 0))
    p = np.nan_to_num(np.where(by_t, np.log(t / s), r / s)).clip(-STEEPEST, STEEPEST)
    normals[at], normals[at + 1], normals[at + 2] = -1, p - 1, np.exp(-p)
    return np.where(np.isfinite(normals), normals, 0.0)

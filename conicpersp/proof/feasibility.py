"""Whether a point satisfies a program, judged by the size of each row's own terms."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from conicpersp.program import Floats, Mask, Matrix, Program, row_maxima, row_sums
from conicpersp.proof.cones import contains, exponents, is_exponential, tail_norms
from conicpersp.proof.tolerances import EXACT, FEASIBLE, GRAIN, ROUNDING

# A repair is a few least-squares corrections, each of a few iterations.
CORRECTIONS, ITERATIONS = 4, 100


def exact_play(matrix: Matrix, total: Floats) -> Floats:
    """How far each row of whole or fixed variables may be off, given the sum of its terms."""
    play = EXACT * total
    if np.any(play > GRAIN * np.abs(matrix.data).min(initial=1)):
        inverse = 1 / np.where(matrix.data == 0, 1, np.abs(matrix.data))
        most = GRAIN / np.maximum(row_maxima(matrix, inverse), 1)
        play = np.minimum(play, most + ROUNDING * total)
    return play


def row_play(matrix: Matrix, sizes: Floats, whole: Mask, tolerance: float) -> Floats:
    """How far each row may be off, given the size of each variable."""
    terms, fixed = np.abs(matrix.data) * sizes[matrix.indices], whole[matrix.indices]
    continuous, total = row_maxima(matrix, np.where(fixed, 0, terms)), row_sums(matrix, terms)
    play = tolerance * continuous + ROUNDING * total
    return np.where(continuous > 0, play, exact_play(matrix, total * (continuous == 0)))


def satisfies(
    program: Program, x: Floats, floor: Floats | float = 1.0, tolerance: float = FEASIBLE
) -> bool:
    """A continuous variable counts as at least `floor` in size. Integrality is not tested."""
    if not np.isfinite(x).all():
        return False
    whole = program.integer & (x == np.round(x))
    sizes = np.where(whole, np.abs(x), np.maximum(np.abs(x), floor))
    play = np.where(whole, 0, tolerance * sizes)
    if np.any((x < program.lower - play) | (x > program.upper + play)):
        return False
    rows, play = program.matrix @ x, row_play(program.matrix, sizes, whole, tolerance)
    if np.any((rows < program.row_lower - play) | (rows > program.row_upper + play)):
        return False
    if program.curves and not program.curves.hold(x, sizes, tolerance):
        return False
    cones = program.cones
    if not len(cones):
        return True
    play = row_play(cones.matrix, sizes, whole, tolerance) + ROUNDING * np.abs(cones.shift)
    return bool(contains(cones, cones.matrix @ x + cones.shift, play).all())


def repairs(program: Program, x: Floats, lower: Floats, upper: Floats) -> Iterator[Floats]:
    """Points near x and within the bounds that meet the constraints better and better.

    A solver's error is a share of the largest numbers in the model, which can be too much for a
    row of small ones. The least move that mends such rows is of the size of that error.
    """
    a, held, free = program.matrix, program.row_lower == program.row_upper, lower < upper
    x = np.clip(x, lower, upper)
    yield x
    for _ in range(CORRECTIONS):
        rows = a @ x
        short = np.clip(rows, program.row_lower, program.row_upper) - rows
        held = held | (short != 0)
        part = a[held] @ sp.diags_array(free * np.maximum(np.abs(x), 1))
        size = row_maxima(part, np.abs(part.data))
        weight = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
        part, short = sp.diags_array(weight) @ part, weight * short[held]
        step = lsqr(part, short, atol=EXACT, btol=EXACT, iter_lim=ITERATIONS)[0]
        moved = x + free * np.maximum(np.abs(x), 1) * step
        x = np.clip(moved, lower, upper)
        free = free & (x == moved)
        yield x
    if len(program.cones):
        yield _with_raised_epigraphs(program, x)


def _with_raised_epigraphs(program: Program, x: Floats) -> Floats:
    """Meet each cone whose u is a variable that no other constraint has. A cube of size 1e8 that
    is switched off comes back as 0.1 or so, and may be short by as much."""
    cones, g, n = program.cones, program.cones.matrix, program.size
    uses = np.bincount(np.append(g.indices, program.matrix.indices), minlength=n)
    at = np.flatnonzero((np.diff(g.indptr)[cones.starts] == 1) & ~is_exponential(cones))
    values, u, alpha = g @ x + cones.shift, cones.starts[at], exponents(cones)[at]
    column, factor = g.indices[g.indptr[u]], g.data[g.indptr[u]]
    w = tail_norms(cones, values)[at]
    with np.errstate(all="ignore"):
        short = (w / values[u + 1] ** (1 - alpha)) ** (1 / alpha) - values[u]
    raised = (uses[column] == 1) & ~program.integer[column] & np.isfinite(short) & (short > 0)
    return x + np.bincount(column[raised], (short / factor)[raised], n)

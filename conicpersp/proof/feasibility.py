"""Whether a point satisfies a program, judged by the size of each row's own terms."""

import numpy as np

from conicpersp.program import Floats, Mask, Matrix, Program, row_maxima, row_sums
from conicpersp.proof.cones import contains
from conicpersp.proof.tolerances import EXACT, FEASIBLE, GRAIN, ROUNDING


def is_solution(program: Program, x: Floats, tolerance: float = FEASIBLE) -> bool:
    """The check that every reported point has passed. Integrality is not tested."""
    return satisfies(program, x, 0.0, tolerance)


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
    exact = row_sums(matrix, ~fixed) == 0
    return np.where(exact, exact_play(matrix, total * exact), play)


def satisfies(
    program: Program, x: Floats, floor: Floats | float = 1.0, tolerance: float = FEASIBLE
) -> bool:
    """A continuous variable counts as at least `floor` in size. That forgives a solver's noise
    around 0, and any true value as small, so it can only pick out points worth a repair."""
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

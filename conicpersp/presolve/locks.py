"""Which constraints stand in the way when a variable moves up or down."""

import numpy as np

from conicpersp.program import Floats, Ints, Mask, Matrix, Program, entry_rows
from conicpersp.proof.cones import harmless_direction


def row_blocks(program: Program, direction: int) -> Mask:
    """For each entry of the rows, whether moving its variable this way can break the row."""
    a, rows = program.matrix, entry_rows(program.matrix)
    rises = a.data * direction > 0
    return np.isfinite(np.where(rises, program.row_upper[rows], program.row_lower[rows]))


def cone_blocks(program: Program, direction: int) -> Mask:
    """For each entry of the cones, whether moving its variable this way can leave the cone."""
    g = program.cones.matrix
    return direction * g.data * harmless_direction(program.cones)[entry_rows(g)] <= 0


def column_counts(matrix: Matrix, entries: Mask | None = None) -> Ints:
    columns = matrix.indices if entries is None else matrix.indices[entries]
    return np.bincount(columns, minlength=matrix.shape[1])


def in_curves(program: Program) -> Mask:
    held = np.zeros(program.size, bool)
    if program.curves:
        held[program.curves.columns] = True
    return held


def is_linear(program: Program) -> Mask:
    """The columns that the objective has no curvature in, and that no curve holds."""
    linear = (np.diff(program.quadratic.indptr) == 0) & ~in_curves(program)
    linear[program.squares.variable] = linear[program.squares.indicator] = False
    return linear


def switched_columns(program: Program) -> Mask:
    switched = np.zeros(program.size, bool)
    switched[program.switches.variable] = True
    return switched


def lone_curvature(program: Program) -> Floats:
    """The quadratic's diagonal entry for columns that it couples with no other, and else 0."""
    q = program.quadratic
    return np.where(np.diff(q.indptr) == 1, q.diagonal(), 0.0)


def far_bound(program: Program, direction: int) -> Floats:
    return program.upper if direction > 0 else program.lower


def first_of_each(keys: Ints, size: int) -> Mask:
    """Marks one position for each distinct key: the first."""
    winner = np.full(size, len(keys))
    np.minimum.at(winner, keys, np.arange(len(keys)))
    return winner[keys] == np.arange(len(keys))

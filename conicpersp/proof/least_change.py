"""The shortest step that solves a sparse linear system. It only suggests: its callers check."""

import numpy as np
import scipy.sparse as sp

from conicpersp.program import Floats, Matrix, entry_rows, row_sums

# Keeps the factorisation regular where rows of unit length depend on each other.
RIDGE = 1e-12
# Conjugate residuals remove what the ridge left: at most so many, each of which must gain this
# share of what is missed, until that is this share of the target.
REFINEMENTS, WORTHWHILE, ENOUGH = 8, 0.1, 1e-10
# An entry that a step leaves at this share of what it was has been sent to 0.
VANISHED = 1e-6


def least_change(matrix: Matrix, target: Floats) -> Floats:
    """The least d with matrix @ d = target, or as near to that as the matrix allows."""
    import qdldl

    lengths, step = np.sqrt(row_sums(matrix, matrix.data**2)), np.zeros(matrix.shape[1])
    at, live = np.flatnonzero(matrix.data), lengths > 0
    if not len(at) or not np.isfinite(lengths).all():
        return step
    rows = entry_rows(matrix)[at]
    at, rows = at[live[rows]], rows[live[rows]]
    used = np.bincount(matrix.indices[at], minlength=len(step)) > 0
    i, j = (np.cumsum(live) - 1)[rows], (np.cumsum(used) - 1)[matrix.indices[at]]
    data, m, n = matrix.data[at] / lengths[rows], int(live.sum()), int(used.sum())

    # The upper half of  [I B'; B -ridge]
    own = np.arange(n + m)
    entries = np.concatenate([data, np.ones(n), np.full(m, -RIDGE)])
    system = sp.csc_matrix((entries, (np.append(j, own), np.append(n + i, own))), (n + m, n + m))
    try:
        factor = qdldl.Solver(system, upper=True)
    except (ValueError, RuntimeError):  # a pivot was 0
        return step
    d, missed, earlier = np.zeros(n), target[live] / lengths[live], list[tuple[Floats, Floats]]()
    enough = ENOUGH * np.linalg.norm(missed)
    for _ in range(REFINEMENTS):
        direction = factor.solve(np.concatenate([np.zeros(n), missed]))[:n]
        image = np.bincount(i, data * direction[j], m).astype(float)
        for old, old_image in earlier:
            share = image @ old_image
            direction, image = direction - share * old, image - share * old_image
        length = np.linalg.norm(image)
        gain = image @ missed / length if length > 0 else 0.0
        if not abs(gain) > (WORTHWHILE * np.linalg.norm(missed) if earlier else 0.0):
            break
        earlier.append((direction / length, image / length))
        d, missed = d + gain * earlier[-1][0], missed - gain * earlier[-1][1]
        if np.linalg.norm(missed) <= enough:
            break
    step[used] = d if np.isfinite(d).all() else 0.0
    return step


def stepped(values: Floats, step: Floats) -> Floats:
    """values + step, with an exact 0 where that is what the step was after."""
    moved = values + step
    return np.where(np.abs(moved) <= VANISHED * np.abs(values), 0.0, moved)

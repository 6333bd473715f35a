"""Other spellings of the same cones: combinations of their rows, and the rotation of norms."""

import numpy as np
import scipy.sparse as sp

from conicpersp.program import Cones, Ints, Mask, Matrix
from conicpersp.proof.rounding import product, shifted


def mapped(cones: Cones, transform: Matrix, rotated: Ints) -> Cones:
    """New cones, whose rows are these combinations of the old rows."""
    matrix = product(transform, cones.matrix)
    shift = shifted(transform, cones.shift, np.zeros(transform.shape[0]))
    return Cones(matrix, shift, rotated, cones.exponential, cones.power)


def is_norm(cones: Cones) -> Mask:
    """The rotated cones whose u and v are the same row, and which so say ‖w‖ ≤ u."""
    g, u = cones.matrix, cones.starts[: len(cones.rotated)]
    length = np.diff(g.indptr)
    same = (length[u] == length[u + 1]) & (cones.shift[u] == cones.shift[u + 1])
    if same.any():
        same[same] = np.diff((g[u[same]] - g[u[same] + 1]).indptr) == 0
    return np.concatenate([same, np.zeros(len(cones) - len(same), bool)])


def rotation(cones: Cones) -> tuple[Matrix, Ints] | None:
    """The row combinations and new sizes that undo the disguise of u v ≥ ‖w‖² as a norm.

    ‖(d, w)‖ ≤ t is (t + d)(t - d) ≥ ‖w‖². A cone is rotated on the row d that makes t + d and
    t - d sparsest, if they are sparser than t and d. None where no cone gains.
    """
    candidates = np.flatnonzero(
        (is_norm(cones) & (cones.sizes > 3))[cones.owner] & (cones.position >= 2)
    )
    length = np.diff(cones.matrix.indptr) + (cones.shift != 0)
    heads = cones.starts[cones.owner[candidates]]
    alike = (length[candidates] < 2 * length[heads]) & (length[heads] < 2 * length[candidates])
    candidates, heads = candidates[alike], heads[alike]
    if not len(candidates):
        return None
    t, d = cones.matrix[heads], cones.matrix[candidates]
    t0, d0 = cones.shift[heads], cones.shift[candidates]
    after = np.diff((t + d).indptr) + np.diff((t - d).indptr) + (t0 != -d0) + (t0 != d0)
    gain = length[heads] + length[candidates] - after
    order = np.lexsort((-gain, heads))
    order = order[gain[order] > 0]
    if not len(order):
        return None
    order = order[np.diff(heads[order], prepend=-1) > 0]
    heads, chosen = heads[order], candidates[order]
    kept = np.ones(len(cones.shift), bool)
    kept[chosen] = False
    new, count = np.cumsum(kept) - 1, kept.sum()
    rows = np.concatenate([np.arange(count), new[heads], new[heads + 1]])
    columns = np.concatenate([np.flatnonzero(kept), chosen, chosen])
    signs = np.concatenate([np.ones(count + len(heads)), -np.ones(len(heads))])
    sizes = cones.rotated.copy()
    sizes[cones.owner[heads]] -= 1
    return sp.csr_array((signs, (rows, columns)), (count, len(kept))), sizes

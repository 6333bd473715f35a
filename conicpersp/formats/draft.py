"""The model of an MPS or LP file, while it is being read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicpersp.formats import model
from conicpersp.program import Cones, Floats, Ints, Mask, Matrix, Program


class Batch(NamedTuple):
    """Cones of one kind, whose arguments are the rows of `matrix @ (x, 1)`, cone after cone."""

    matrix: Matrix
    sizes: Ints


@dataclass(frozen=True, eq=False)
class Model:
    """Optimise x'(quadratic)x + cost'x + constant within the rows, cones and bounds.

    The first `declared` columns are the file's variables. A reader added the others.
    """

    maximise: bool
    cost: Floats
    constant: float
    matrix: Matrix
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    declared: int
    names: list[str] | None = None  # of all the columns, if the format has names
    quadratic: Matrix | None = None  # symmetric, and known to have the curvature of the sense
    norms: Batch | None = None  # (t, w...): ‖w‖ ≤ t


def finished(draft: Model) -> model.Model:
    n, sign = len(draft.cost), -1.0 if draft.maximise else 1.0
    cones = Cones.none(n)
    if draft.norms is not None:
        rows, sizes = draft.norms
        copies = np.ones(rows.shape[0], np.intp)
        copies[np.cumsum(sizes) - sizes] = 2
        rows = rows[np.repeat(np.arange(len(copies)), copies)]
        cones = Cones(rows[:, :-1], rows[:, -1:].toarray().ravel(), sizes + 1)
    quadratic = sp.csr_array((n, n)) if draft.quadratic is None else 2 * sign * draft.quadratic
    linear = (sign * draft.cost, sign * draft.constant, draft.matrix)
    bounds = (draft.lower, draft.upper, draft.integer)
    program = Program(quadratic, *linear, draft.row_lower, draft.row_upper, cones, *bounds)
    names = (draft.names or [])[: draft.declared]
    return model.Model(program, draft.maximise, draft.declared, names)

"""Semi-continuous variables of MPS and LP files, as on/off rows."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp.formats.draft import Model
from conicpersp.formats.source import FileError, quoted
from conicpersp.program import widened


def with_semicontinuous(model: Model, lines: dict[int, int]) -> Model:
    """Let each column of `lines` be 0 too: l z ≤ x ≤ u z, with a new binary z."""
    names = model.names or []
    columns = np.array([j for j in lines if not model.lower[j] <= 0 <= model.upper[j]], int)
    if not len(columns):
        return model
    low, high = model.lower[columns], model.upper[columns]
    for j in columns[~np.isfinite(low + high)].tolist():
        cause = f"The semi-continuous variable {quoted(names[j])} needs finite bounds."
        raise FileError(lines[j], cause)
    n, k = len(model.cost), len(columns)
    chosen = sp.eye_array(n, format="csr")[columns]
    links = sp.block_array([[chosen, sp.diags_array(-low)], [chosen, sp.diags_array(-high)]])
    lower, upper = np.append(model.lower, np.zeros(k)), np.append(model.upper, np.ones(k))
    lower[columns], upper[columns] = np.minimum(low, 0), np.maximum(high, 0)
    return replace(
        model,
        cost=np.append(model.cost, np.zeros(k)),
        matrix=sp.vstack([widened(model.matrix, n + k), links], format="csr"),
        row_lower=np.append(model.row_lower, np.repeat([0, -np.inf], k)),
        row_upper=np.append(model.row_upper, np.repeat([np.inf, 0], k)),
        lower=lower,
        upper=upper,
        integer=np.append(model.integer, np.ones(k, bool)),
        names=names + [f"on({names[j]})" for j in columns],
    )

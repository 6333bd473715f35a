"""A file's model as a CVXPY problem."""

from __future__ import annotations

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from conicpersp.bridge.constraints import constraints_of
from conicpersp.formats.model import Model
from conicpersp.program import Mask


def to_problem(model: Model) -> cp.Problem:
    program, n = model.program, model.declared
    x = _variable(program.integer[:n], "x")
    if model.names is not None:
        x.entry_names = model.names
    if program.size > n:
        x = cp.hstack([x, _variable(program.integer[n:], "added")])
    sign = -1 if model.maximise else 1
    objective = (sign * program.cost) @ x + sign * program.constant
    if program.quadratic.nnz:
        used = np.unique(program.quadratic.indices)
        half = sp.csc_array(program.quadratic[used][:, used] / 2)
        objective += sign * cp.quad_form(x[used], half, assume_PSD=True)
    sense = cp.Maximize if model.maximise else cp.Minimize
    return cp.Problem(sense(objective), constraints_of(program, x))


def _variable(integer: Mask, name: str) -> cp.Variable:
    marked = np.nonzero(integer) if integer.any() else False
    return cp.Variable(len(integer), name=name, integer=marked)

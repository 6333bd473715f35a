"""CVXPY's cone data as a `Program`, and a program's duals in CVXPY's order."""

from dataclasses import dataclass
from typing import Any

import cvxpy.settings as s
import numpy as np
import scipy.sparse as sp
from cvxpy.error import SolverError

from conicpersp.bridge.curves import with_curves
from conicpersp.bridge.quadratic import require_semidefinite
from conicpersp.convex.cones import mapped, rotation
from conicpersp.presolve.residues import without_residues
from conicpersp.program import Cones, Floats, Ints, Matrix, Program, unit_rows


@dataclass(frozen=True, eq=False)
class Translation:
    program: Program
    transform: Matrix  # from CVXPY's rows of cones to the program's


def translate(data: dict[str, Any]) -> Translation:
    """CVXPY states b - Ax in zero, nonnegative, second-order, exponential and power cones."""
    dims, n = data["dims"], len(data[s.C])
    if dims.psd:
        raise SolverError(
            "The model has a semidefinite cone, which CONICPERSP does not take. It solves models "
            "with linear, quadratic, second-order, exponential and power cone parts."
        )
    a, b = sp.csr_array(data[s.A]), np.asarray(data[s.B], float)
    a.eliminate_zeros()
    quadratic = sp.csr_array(data.get(s.P, (n, n)))
    m = dims.zero + dims.nonneg
    _require_finite("The objective", data[s.C], data[s.OFFSET], quadratic.data)
    limits = b[dims.zero : m]
    _require_finite("A constraint", a.data, b[: dims.zero], limits[limits != np.inf], b[m:])
    quadratic = sp.csr_array((quadratic + quadratic.T) / 2)
    require_semidefinite(quadratic, "The objective")

    transform, sizes = _as_rotated(np.array(dims.soc, np.intp), len(b) - m)
    power = np.array(dims.p3d, float)
    cones = mapped(Cones(-a[m:], b[m:], exponential=dims.exp, power=power), transform, sizes)
    if turned := rotation(cones):
        cones, transform = mapped(cones, *turned), turned[0] @ transform

    lower, upper = (
        np.full(n, none) if data.get(key) is None else np.array(data[key], float)
        for key, none in ((s.LOWER_BOUNDS, -np.inf), (s.UPPER_BOUNDS, np.inf))
    )
    x = data[s.PARAM_PROB].x
    boolean, whole = (
        np.array([i for (i,) in at], np.intp) for at in (x.boolean_idx, x.integer_idx)
    )
    lower[boolean], upper[boolean] = np.maximum(lower[boolean], 0), np.minimum(upper[boolean], 1)
    integer = np.zeros(n, bool)
    integer[boolean] = integer[whole] = True
    row_lower = np.where(np.arange(m) < dims.zero, b[:m], -np.inf)
    cost, constant = np.asarray(data[s.C], float), float(data[s.OFFSET])
    program = Program(
        quadratic, cost, constant, a[:m], row_lower, b[:m], cones, lower, upper, integer
    )
    return Translation(without_residues(with_curves(program, data[s.PARAM_PROB])), transform)


def _as_rotated(sizes: Ints, rows: int) -> tuple[Matrix, Ints]:
    """‖w‖ ≤ t as t t ≥ ‖w‖²: each first row twice, and an empty w where there is none."""
    heads, copies = np.cumsum(sizes) - sizes, np.ones(rows, np.intp)
    copies[heads] = np.where(sizes == 1, 3, 2)
    factors = np.ones(copies.sum())
    factors[np.cumsum(copies)[heads[sizes == 1]] - 1] = 0
    return unit_rows(np.repeat(np.arange(rows), copies), rows, factors), np.maximum(sizes + 1, 3)


def _require_finite(where: str, *arrays: Floats) -> None:
    for test, what in ((np.isnan, "NaN"), (np.isinf, "an infinite number (inf)")):
        if any(test(values).any() for values in arrays):
            raise ValueError(f"{where} holds {what}. Check the model's constants and parameters.")

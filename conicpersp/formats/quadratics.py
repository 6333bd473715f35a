"""The quadratic parts of MPS and LP files, added to their linear model."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from conicpersp.formats.draft import Batch, Model
from conicpersp.formats.factor import dense_factor, factor
from conicpersp.formats.source import FileError, quoted
from conicpersp.program import Matrix

OBJECTIVE = -1  # in place of a row
ONE = -1  # in place of a column: the constant 1
_SMALL = 50  # variables in a row, up to which building a sparse matrix costs more than it saves

Terms: TypeAlias = dict[tuple[int, int], float]  # the coefficient of x[i] x[j], with i ≤ j
Affine: TypeAlias = list[tuple[int, float]]  # columns with their coefficients


@dataclass
class Quadratic:
    """The quadratic terms of the objective or of one row."""

    line: int
    name: str
    terms: Terms = field(default_factory=dict)

    def add(self, i: int, j: int, value: float) -> None:
        pair = (i, j) if i <= j else (j, i)
        self.terms[pair] = self.terms.get(pair, 0.0) + value


def with_quadratics(model: Model, quadratics: dict[int, Quadratic]) -> Model:
    """Check the objective's curvature, and turn each quadratic row into a cone."""
    objective, arguments, sizes = None, [], []
    linear = np.ones(len(model.row_lower), bool)
    model = _with_definitions_relaxed(model, quadratics)
    for row, quadratic in quadratics.items():
        if not any(quadratic.terms.values()):
            continue
        if row == OBJECTIVE:
            objective = _objective(model, quadratic)
        elif math.isfinite(model.row_lower[row]) or math.isfinite(model.row_upper[row]):
            cone = _cone(model, row, quadratic)
            arguments += cone
            sizes.append(len(cone))
            linear[row] = False
    return replace(
        model,
        matrix=model.matrix[linear],
        row_lower=model.row_lower[linear],
        row_upper=model.row_upper[linear],
        quadratic=objective,
        norms=Batch(_stacked(arguments, len(model.cost) + 1), np.array(sizes)) if sizes else None,
    )


def _with_definitions_relaxed(model: Model, quadratics: dict[int, Quadratic]) -> Model:
    """Of a row such as v = x'Qx that defines a cost v, keep the side that the optimum presses on.

    That is exact if v is continuous and in no other row, and if no bound stops it first.
    """
    lower, upper = model.row_lower.copy(), model.row_upper.copy()
    cost = -model.cost if model.maximise else model.cost
    alone = np.bincount(model.matrix.indices, minlength=len(cost)) == 1
    alone &= ~model.integer & (cost != 0)
    alone[[j for quadratic in quadratics.values() for pair in quadratic.terms for j in pair]] = (
        False
    )
    for row, quadratic in quadratics.items():
        two_sided = row != OBJECTIVE and math.isfinite(lower[row]) and math.isfinite(upper[row])
        if not two_sided or not any(quadratic.terms.values()):
            continue
        entries = _linear_part(model, row)
        for j, value in ((j, value) for j, value in entries if alone[j]):
            falls = (cost[j] > 0) == (value > 0)  # the objective pushes the row's value down
            stop = model.lower[j] if cost[j] > 0 else model.upper[j]
            # With no other linear term, the convex side holds v beyond limit / value.
            reach = float((lower if falls else upper)[row]) / value
            if math.isinf(stop) or (len(entries) == 1 and np.sign(cost[j]) * (reach - stop) >= 0):
                (upper if falls else lower)[row] = np.inf if falls else -np.inf
                break
    return replace(model, row_lower=lower, row_upper=upper)


def _linear_part(model: Model, row: int) -> Affine:
    span = slice(*model.matrix.indptr[row : row + 2])
    pairs = zip(model.matrix.indices[span].tolist(), model.matrix.data[span].tolist(), strict=True)
    return [(j, value) for j, value in pairs if value]


def _objective(model: Model, quadratic: Quadratic) -> Matrix:
    places = np.array(list(quadratic.terms))
    matrix = _symmetric(places, list(quadratic.terms.values()), len(model.cost))
    if factor(-matrix if model.maximise else matrix) is None:
        shape, sign = ("concave", "negative") if model.maximise else ("convex", "positive")
        raise FileError(
            quadratic.line,
            f"The problem is nonconvex: the quadratic objective must be {shape}, "
            f"but its matrix is not {sign} semidefinite.",
        )
    return matrix


def _cone(model: Model, row: int, quadratic: Quadratic) -> list[Affine]:
    """The (t, w...) for which ‖w‖ ≤ t says the same as the row."""

    def nonconvex(cause: str) -> FileError:
        named = f" {quoted(quadratic.name)}" if quadratic.name else ""
        return FileError(quadratic.line, f"The quadratic row{named} is nonconvex: {cause}")

    lower, upper = float(model.row_lower[row]), float(model.row_upper[row])
    if math.isfinite(lower) and math.isfinite(upper):
        raise nonconvex("it is an equality or a range. Keep only the side that is convex.")
    sign, limit = (1.0, upper) if math.isfinite(upper) else (-1.0, -lower)
    terms = {pair: sign * value for pair, value in quadratic.terms.items() if value}
    slack = [(j, -sign * value) for j, value in _linear_part(model, row)] + [(ONE, limit)]

    # The row is now terms ≤ slack. Only a cone can have a term that no square holds up.
    lone = [
        (i, j)
        for (i, j), value in terms.items()
        if (value < 0 if i == j else (i, i) not in terms and (j, j) not in terms)
    ]
    if not lone and (roots := _roots(terms)) is not None:
        if len(slack) == 1 and limit >= 0:
            return [[(ONE, math.sqrt(limit))], *roots]
        return _rotated(slack, [(ONE, 1.0)], roots)
    if len(lone) == 1:
        ((i, j),) = lone
        weight = -terms.pop((i, j))
        terms |= {(ONE, k): -value for k, value in slack if value}
        if (roots := _roots(terms)) is not None:  # ‖roots‖² ≤ weight x[i] x[j]
            first, second = _sign(model, i), _sign(model, j)
            if first * second * weight <= 0:
                names = " and ".join(quoted((model.names or [])[k]) for k in sorted({i, j}))
                raise nonconvex(f"it is a cone only if bounds fix the right sign of {names}.")
            if i == j:
                return [[(i, first * math.sqrt(weight))], *(roots or [[]])]
            return _rotated([(i, first * abs(weight))], [(j, second)], roots)
    raise nonconvex("it is neither a convex quadratic below a limit nor a second-order cone.")


def _sign(model: Model, column: int) -> float:
    return 1.0 if model.lower[column] >= 0 else -1.0 if model.upper[column] <= 0 else 0.0


def _rotated(u: Affine, v: Affine, roots: list[Affine]) -> list[Affine]:
    """u v ≥ ‖w‖² as ‖(u - v, 2w)‖ ≤ u + v."""
    doubled = [[(j, 2 * value) for j, value in root] for root in roots]
    return [u + v, u + [(j, -value) for j, value in v], *doubled]


def _roots(terms: Terms) -> list[Affine] | None:
    """Affine functions whose squares add up to the terms, if there are any."""
    if all(i == j and value > 0 for (i, j), value in terms.items()):
        return [[(i, math.sqrt(value))] for (i, _), value in terms.items()]
    columns, places = np.unique(list(terms), return_inverse=True)
    places, size = places.reshape(-1, 2), len(columns)
    if size <= _SMALL:
        half = np.zeros((size, size))
        half[tuple(places.T)] = [value / 2 for value in terms.values()]
        if (dense := dense_factor(half + half.T)) is None:
            return None
        pairs = (zip(columns.tolist(), row, strict=True) for row in dense.tolist())
        return [[(j, value) for j, value in row if value] for row in pairs]
    if (rows := factor(_symmetric(places, list(terms.values()), size))) is None:
        return None
    entries = list(zip(columns[rows.indices].tolist(), rows.data.tolist(), strict=True))
    return [entries[start:stop] for start, stop in pairwise(rows.indptr)]


def _symmetric(places: np.ndarray, values: list[float], size: int) -> Matrix:
    half = sp.csr_array((np.array(values) / 2, tuple(places.T)), (size, size))
    return sp.csr_array(half + half.T)


def _stacked(rows: list[Affine], width: int) -> Matrix:
    entries = np.array([entry for row in rows for entry in row])
    owners = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    columns = entries[:, 0].astype(np.intp) % width  # ONE becomes the last column
    return sp.csr_array((entries[:, 1], (owners, columns)), (len(rows), width))

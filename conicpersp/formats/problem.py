"""A file's model as a CVXPY problem."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from conicpersp.atoms import switched_cost
from conicpersp.bridge.constraints import Names, constraints_of
from conicpersp.curves import Curves
from conicpersp.curves.formulas import Formula
from conicpersp.formats.algebra.original import Original
from conicpersp.formats.model import Model
from conicpersp.program import Floats, Mask


class FileProblem(cp.Problem):
    """Checks each solution in the expressions that the file wrote."""

    original: Original | None = None  # which a copy made by CVXPY lacks

    def unpack(self, solution: Any) -> None:
        super().unpack(solution)
        if self.original is None or self.status not in cp.settings.SOLUTION_PRESENT:
            return
        x = self.var_dict["x"]
        x.save_value(self.original.restored(x.value))
        self._value = self.objective.value
        if fault := self.original.fault(x.value, float(self._value)):
            warnings.warn(fault, stacklevel=2)
            if self.status == cp.OPTIMAL:
                self._status = cp.OPTIMAL_INACCURATE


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
    goal = (cp.Maximize if model.maximise else cp.Minimize)(objective)
    names = Names(model.row_names, model.cone_names, model.names)
    constraints = constraints_of(program, x, names)
    constraints += _curves(program.curves, x) if program.curves else []
    if model.original is None or not model.original.statement.expressions:
        return cp.Problem(goal, constraints)
    problem = FileProblem(goal, constraints)
    problem.original = model.original
    return problem


def _variable(integer: Mask, name: str) -> cp.Variable:
    marked = np.nonzero(integer) if integer.any() else False
    return cp.Variable(len(integer), name=name, integer=marked)


def _curves(curves: Curves, x: cp.Expression) -> list[cp.Constraint]:
    y, z, t = (
        cp.multiply(factor, x[np.maximum(column, 0)]) + offset
        for column, factor, offset in zip(curves.column, curves.factor, curves.offset, strict=True)
    )
    on = cp.Variable(len(curves), name="on", boolean=True)
    constraints = [on == z]
    for formula, at, coefficients in curves.functions.groups(curves.terms):
        ends = curves.lower[at], curves.upper[at], curves.off[at]
        cost = switched_cost(partial(_written, formula, coefficients), y[at], on[at], *ends)
        constraints.append(cost <= t[at])
    return constraints


def _written(formula: Formula, coefficients: Floats, y: cp.Expression) -> cp.Expression:
    kind, *parts = formula
    if kind in ("y", "coefficient"):
        return y if kind == "y" else cp.Constant(coefficients[parts[0]])
    first = _written(parts[0], coefficients, y)
    if kind == "power":
        return cp.power(first, parts[1], approx=False)
    if kind in ("log", "exp"):
        return cp.log(first) if kind == "log" else cp.exp(first)
    second = _written(parts[1], coefficients, y)
    return first + second if kind == "+" else cp.multiply(first, second)

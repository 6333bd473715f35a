"""A last check of "optimal": that the user's own objective has the value that was proven.

The program's objective rests on rows and cones that hold only to a tolerance, which a steep term
can magnify.
"""

import math
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions import Dgp2Dcp

from conicpersp.bridge.compiled import placed_variables
from conicpersp.options import Options
from conicpersp.program import Floats, Program
from conicpersp.proof.gap import objective_size
from conicpersp.proof.tolerances import AGREEMENT, SAME
from conicpersp.result import Result


def confirmed(
    result: Result, x: Floats, program: Program, problem: cp.Problem, data: Any, options: Options
) -> Result:
    """The result of the minimised form, as `numerical` if the two values differ by more than the
    gap. A value that was proven only to be 0 has no digits to compare."""
    share = max(options.rel_gap, AGREEMENT)
    if result.status != "optimal" or not result.objective or result.gap > share:
        return result
    placed = list(placed_variables(problem, data))
    geometric = any(isinstance(step, Dgp2Dcp) for step in problem._cache.solving_chain.reductions)
    if (
        geometric
        or len(placed) < len(problem.variables())
        or any(v.is_complex() for v, _ in placed)
    ):
        return result
    value = _value(problem, placed, x)
    allowed = share * abs(value) + (options.abs_gap or 0) + SAME * objective_size(program, x)
    if not abs(value - result.objective) > allowed:
        return result
    # What the last digits of the point alone do to the value is rounding.
    nudged = x * (1 + SAME * np.random.default_rng(0).uniform(-1, 1, len(x)) * ~program.integer)
    allowed += abs(_value(problem, placed, nudged) - value)
    return (
        replace(result, status="numerical") if abs(value - result.objective) > allowed else result
    )


def _value(problem: cp.Problem, placed: list[tuple[cp.Variable, slice]], x: Floats) -> float:
    """NaN where the point is just outside an atom's domain. The variables keep their values."""
    before = [variable._value for variable, _ in placed]
    try:
        for variable, columns in placed:
            variable._value = x[columns].reshape(variable.shape, order="F")
        with np.errstate(all="ignore"):
            value = float(problem.objective.value)
    finally:
        for (variable, _), kept in zip(placed, before, strict=True):
            variable._value = kept
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
    return sign * value if math.isfinite(value) else math.nan

"""Solve a file's model without CVXPY."""

from __future__ import annotations

import warnings
from dataclasses import replace

from conicpersp import pipeline
from conicpersp.clock import Clock
from conicpersp.formats.model import Model
from conicpersp.options import Options
from conicpersp.program import Floats
from conicpersp.result import negated, relative_gap


def solve_model(model: Model, options: Options, start: Floats | None = None) -> pipeline.Outcome:
    """The result in the file's own sense, and the values of all the program's columns.

    An answer that fails in the file's own expressions is `numerical`, with a warning that says why.
    """
    program, clock = model.program, Clock(options.time_limit)
    outcome = pipeline.solve_program(program, options, clock, start, maximise=model.maximise)
    result, x = outcome.result, outcome.x
    if x is not None and model.original is not None:
        objective = program.objective(x := model.original.restored(x))
        bound = min(result.bound, objective)
        result = replace(
            result, objective=objective, bound=bound, gap=relative_gap(objective, bound)
        )
        if fault := model.original.fault(x, -objective if model.maximise else objective):
            warnings.warn(fault, stacklevel=2)
            result = replace(result, status="numerical")
    return pipeline.Outcome(negated(result) if model.maximise else result, x)

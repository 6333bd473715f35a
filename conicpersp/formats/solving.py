"""Solve a file's model without CVXPY."""

from __future__ import annotations

from conicpersp import pipeline
from conicpersp.clock import Clock
from conicpersp.formats.model import Model
from conicpersp.options import Options
from conicpersp.result import negated


def solve_model(model: Model, options: Options) -> pipeline.Outcome:
    """The result in the file's own sense, and the values of all the program's columns."""
    clock = Clock(options.time_limit)
    outcome = pipeline.solve_program(model.program, options, clock, maximise=model.maximise)
    result = negated(outcome.result) if model.maximise else outcome.result
    return pipeline.Outcome(result, outcome.x)

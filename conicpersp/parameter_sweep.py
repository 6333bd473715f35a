"""Solve a series of like programs, each with what the one before has left."""

from collections.abc import Sequence

import numpy as np

from conicpersp.clock import Clock
from conicpersp.options import Options
from conicpersp.pipeline import Outcome, solve_program
from conicpersp.presolve.squares import Memory
from conicpersp.program import Floats, Program


class Series:
    def __init__(self, options: Options, maximise: bool = False) -> None:
        self._options, self._maximise = options, maximise
        self._memory: Memory = {}
        self._last: Floats | None = None

    def solve(self, program: Program | Exception, start: Floats | None) -> Outcome | Exception:
        """An error, given or raised, is returned, so that the series goes on."""
        if isinstance(program, Exception):
            return program
        if self._last is not None and len(self._last) == program.size:
            start = np.where(program.integer, self._last, np.nan)
        clock = Clock(self._options.time_limit)
        try:
            outcome = solve_program(
                program, self._options, clock, start, self._memory, self._maximise
            )
        except Exception as error:
            return error
        self._last = self._last if outcome.x is None else outcome.x
        return outcome


def solve_run(
    programs: Sequence[Program | Exception], start: Floats | None, options: Options
) -> list[Outcome | Exception]:
    series = Series(options)
    return [series.solve(program, start) for program in programs]

"""Solve one model at each of a parameter's values."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from conicpersp.bridge.compiled import compile_problem, require_problem, start_of, with_a_variable
from conicpersp.bridge.solver import Answer
from conicpersp.bridge.translation import translate
from conicpersp.bridge.valuation import confirmed
from conicpersp.options import Options
from conicpersp.parameter_sweep import Series, solve_run
from conicpersp.pipeline import Outcome
from conicpersp.program import Floats, Program
from conicpersp.result import Result, negated
from conicpersp.search.team import executor_width

if TYPE_CHECKING:
    import pandas


# On an executor, neighbouring values go out in runs of at most this many.
RUN = 8
COLUMNS = ("status", "objective", "bound", "gap", "nodes", "seconds")


@dataclass(frozen=True, eq=False)
class Point:
    value: Any
    result: Result | None  # None where the solve raised `error`
    solution: dict[str, np.ndarray] | None  # by variable name; None where there is none
    error: Exception | None = None


class Sweep(tuple[Point, ...]):
    """One point per value, in the order given."""

    def __repr__(self) -> str:
        statuses = Counter(point.result.status if point.result else "error" for point in self)
        counts = "".join(f", {count} {status}" for status, count in statuses.items())
        return f"<Sweep of {len(self)} points{counts}>"

    def to_pandas(self) -> "pandas.DataFrame":
        """A row per point: the value, the result's numbers, the error, and each variable."""
        import pandas

        rows = []
        for point in self:
            row = {name: getattr(point.result, name, None) for name in COLUMNS}
            row = {"value": point.value} | row | {"error": point.error and str(point.error)}
            row["status"] = row["status"] or "error"
            for name, value in (point.solution or {}).items():
                row[f"{name} (variable)" if name in row else name] = (
                    value if value.ndim else value.item()
                )
            rows.append(row)
        return pandas.DataFrame(rows, columns=None if rows else ["value", *COLUMNS, "error"])


def sweep(
    problem: cp.Problem, parameter: cp.Parameter, values: Iterable[Any], **options: Any
) -> Sweep:
    """Solve at each value, starting from the solution at the one before.

    Takes the options of `solve`; limits hold for each point, and `verbose` shows a progress bar.
    A point that fails is recorded and the others go on. Ctrl-C returns the points so far. The
    parameter and the variables keep the values that they had.
    """
    from tqdm import tqdm

    parsed, values = Options.parse(options), list(values)
    require_problem(problem)
    if not any(parameter is known for known in problem.parameters()):
        raise ValueError(f"{parameter!r} is not a Parameter of this problem.")
    points: list[Point] = []
    bar = tqdm(total=len(values), disable=not parsed.verbose, unit="solve")
    runner = _Runner(problem, parameter, replace(parsed, verbose=False))
    with _restoring(parameter), bar, closing(runner.points(values)) as solved:
        try:
            for point in solved:
                points.append(point)
                bar.update()
                if point.result is not None and point.result.status == "interrupted":
                    break
        except KeyboardInterrupt:
            pass
    return Sweep(points)


@contextmanager
def _restoring(parameter: cp.Parameter) -> Iterator[None]:
    before = parameter.value
    try:
        yield
    finally:
        parameter.value = before


@dataclass(frozen=True, eq=False)
class _Compiled:
    value: Any
    program: Program | Exception
    start: Floats | None = None
    chain: Any = None
    inverse: Any = None
    data: Any = None


class _Runner:
    def __init__(self, problem: cp.Problem, parameter: cp.Parameter, options: Options) -> None:
        self._problem, self._variables = with_a_variable(problem), problem.variables()
        self._parameter, self._options = parameter, options
        self._maximise = isinstance(problem.objective, cp.Maximize)

    def points(self, values: Sequence[Any]) -> Any:

        if self._options.executor is not None:
            yield from self._points_elsewhere(values)
            return
        series = Series(self._options, self._maximise)
        for value in values:
            compiled = self._compile(value)
            yield self._point(compiled, series.solve(compiled.program, compiled.start))

    def _points_elsewhere(self, values: Sequence[Any]) -> Iterator[Point]:

        executor, options = (
            self._options.executor,
            replace(self._options, executor=None, callback=None),
        )
        options, width = replace(options, threads=options.threads or 1), executor_width(executor)
        size = max(1, min(RUN, math.ceil(len(values) / width)))
        runs = [values[first : first + size] for first in range(0, len(values), size)]
        waiting: list[tuple[list[_Compiled], tuple[Any, ...], Any]] = []
        try:
            while runs or waiting:
                while runs and len(waiting) < 2 * width:
                    run = [self._compile(value) for value in runs.pop(0)]
                    job = ([each.program for each in run], run[0].start, options)
                    try:
                        waiting.append((run, job, executor.submit(solve_run, *job)))
                    except Exception:
                        waiting.append((run, job, None))
                run, job, future = waiting[0]
                try:
                    outcomes = future.result() if future else solve_run(*job)
                except (Exception, CancelledError):  # the worker died, not the solve
                    outcomes = solve_run(*job)
                waiting.pop(0)
                yield from map(self._point, run, outcomes)
        finally:
            for *_, future in waiting:
                if future:
                    future.cancel()

    def _compile(self, value: Any) -> _Compiled:
        try:
            self._parameter.value = value
            data, chain, inverse = compile_problem(self._problem)
            start = start_of(self._problem, data) if self._options.warm_start else None
            return _Compiled(value, translate(data).program, start, chain, inverse, data)
        except (ValueError, TypeError, cp.DCPError) as error:
            return _Compiled(value, error)

    def _point(self, compiled: _Compiled, outcome: Outcome | Exception) -> Point:
        if isinstance(outcome, Exception):
            return Point(compiled.value, None, None, outcome)
        result = outcome.result
        if outcome.x is not None and isinstance(program := compiled.program, Program):
            self._parameter.value = compiled.value  # later ones may have been compiled since
            result = confirmed(
                result, outcome.x, program, self._problem, compiled.data, self._options
            )
        result = negated(result) if self._maximise else result
        if outcome.x is None:
            return Point(compiled.value, result, None)
        answer = Answer(outcome.result, outcome.x)
        found, solution = compiled.chain.invert(answer, compiled.inverse).primal_vars, {}
        for variable in self._variables:
            name = variable.name()
            name += f"#{variable.id}" if name in solution else ""
            value = found[variable.id]  # CVXPY gives a diagonal matrix as a sparse one
            solution[name] = value.toarray() if sp.issparse(value) else np.array(value)
        return Point(compiled.value, result, solution)

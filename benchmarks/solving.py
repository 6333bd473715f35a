"""Timed and checked solves with conicpersp."""

import math
import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp

import conicpersp
from benchmarks.answers import GAP, Run, checked_value, sense
from benchmarks.instances import Generated, Instance, network
from benchmarks.tables import ours, with_nodes
from conicpersp.engines.base import Unfit

# A short solve is repeated this often, or until this many seconds have gone to it.
REPEATS, ENOUGH = 5, 2.0
# A quick instance for each set of compiled kernels.
KERNELS = {
    "active set": Generated("portfolio", (100,)),
    "flow": network(100, "hh"),
    "benders": Generated("facility", (30, 100)),
    "routing": Generated("congestion", (10,)),
    "cuts": Generated("scheduling", (5, 50)),
}
ENGINES: dict[str, dict[str, Any]] = {
    "benders": {"engine": "benders"},
    "projected": {"engine": "projected"},
    "cuts": {"engine": "cuts"},
    "conic": {"engine": "conic"},
    "No perspective": {"engine": "conic", "perspective": False},
}


def load_kernels() -> None:
    """Compile or load them, so that no measurement waits for the compiler."""
    for instance in KERNELS.values():
        conicpersp.solve(instance.build(), threads=1)


def solve_once(
    problem: cp.Problem,
    limit: float,
    check: Callable[[cp.Problem], float] = checked_value,
    **options: Any,
) -> Run:
    """The time is that of the whole call, CVXPY's compilation included."""
    start = time.perf_counter()
    try:
        result = conicpersp.solve(
            problem, rel_gap=GAP, time_limit=limit, **{"threads": 1} | options
        )
    except Unfit:
        return Run(failure="-")
    seconds, sign = time.perf_counter() - start, sense(problem)
    if result.status in ("infeasible", "unbounded"):
        return Run(bound=sign * result.bound, failure=result.status)
    found = result.objective is not None
    return Run(
        solved=result.status == "optimal",
        seconds=seconds,
        nodes=result.nodes,
        bound=sign * result.bound,
        claimed=sign * result.objective if found else math.inf,
        checked=check(problem) if found else math.inf,
        engine=result.engine,
        compiling=problem.compilation_time,
    )


def solve(instance: Instance, limit: float, **options: Any) -> Run:
    """The median run. Each has a newly built problem, so that none reuses another's work."""
    runs: list[Run] = []
    while len(runs) < REPEATS and sum(run.seconds for run in runs) < ENOUGH:
        runs.append(solve_once(instance.build(), limit, **options))
        if not runs[-1].is_sound():
            return runs[-1]
        if runs[-1].seconds >= limit and len(runs) > 1:
            break
    middle = statistics.median_low(run.seconds for run in runs)
    return next(run for run in runs if run.seconds == middle)


def side_by_side(instance: Instance, engines: Sequence[str], limit: float) -> list[str]:
    """A cell for each engine, checked against the others' points."""
    runs = [solve(instance, limit, **ENGINES[engine]) for engine in engines]
    return [with_nodes(ours(run, runs), run) for run in runs]

"""What a new process pays: the import, a first solve, and compiling or loading the kernels."""

import statistics
import tempfile
from collections.abc import Iterator
from functools import partial

from benchmarks.answers import Run
from benchmarks.instances import Instance
from benchmarks.isolation import isolated, python
from benchmarks.solving import KERNELS, REPEATS, solve, solve_once
from benchmarks.tables import Table, figure, ours

IMPORTS = """
from time import perf_counter as now
start = now()
import cvxpy
middle = now()
import conicpersp
print(middle - start, now() - middle)
"""


def tables(limit: float = 300) -> Iterator[Table]:
    times = [map(float, python("-c", IMPORTS).split()) for _ in range(REPEATS)]
    row = [figure(statistics.median(column)) for column in zip(*times, strict=True)]
    header = ["`import cvxpy`", "Then `import conicpersp`"]
    yield Table("imports", f"Seconds, the median of {REPEATS} processes.", header, [row])

    header = ["Kernels", "Instance", "Empty cache", "Empty cache, waiting", "Warm cache"]
    rows = ([name, each, *_starts(each, limit)] for name, each in KERNELS.items())
    caption = (
        "Seconds for a process's first solve, and for a later one. With `threads=1`, a solve waits "
        "for the compiler."
    )
    yield Table("cold", caption, [*header, "Later in the process"], rows)


def _starts(instance: Instance, limit: float) -> list[str]:
    def first(cache: str, threads: int | None) -> Run:
        call = partial(_first_solve, instance, limit, threads)
        return isolated(call, limit, NUMBA_CACHE_DIR=cache, CONICPERSP_WAIT="")

    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        runs = [first(one, None), first(other, 1), first(other, None), solve(instance, limit)]
    return [ours(run, runs) for run in runs]


def _first_solve(instance: Instance, limit: float, threads: int | None) -> Run:
    return solve_once(instance.build(), limit, threads=threads)

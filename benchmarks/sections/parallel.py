"""Threads, a Dask cluster, the tasks that they share, and sweeps."""

import importlib.util
import pickle
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from typing import Any

from benchmarks.answers import Run
from benchmarks.instances import Generated, Instance
from benchmarks.sections import sweeps
from benchmarks.solving import load_kernels, solve_once
from benchmarks.tables import Table, figure, ours, ratio, with_nodes
from conicpersp.search.workers import Context, Report, Task

INSTANCES = (
    Generated("factor", (300, 40)),
    Generated("regression", (60, 400)),
    Generated("regression", (70, 500)),
    Generated("congestion", (14,)),
)
WORKERS = 2


def tables(limit: float = 30, instances: Sequence[Instance] = INSTANCES) -> Iterator[Table]:
    caption = f"Seconds (nodes) to the optimum, or the gap after {limit:g} s."
    header = ["Instance", "Optimum", "1 thread", f"{WORKERS} threads", "Speed-up"]
    if importlib.util.find_spec("distributed"):
        from distributed import Client

        settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with Client(n_workers=WORKERS, **settings) as client:
            client.run(load_kernels)
            header += [f"Dask, {WORKERS} workers", "Speed-up", "Dask's optimum"]
            rows = (_speed_row(each, limit, client) for each in instances)
            yield Table("threads", caption, header, rows)
    else:
        yield Table("threads", caption, header, (_speed_row(each, limit) for each in instances))

    header = ["Instance", "Tasks", "Mean task, ms", "Longest, ms", "Caller, ms a task"]
    header += ["Model, KB", "Task, KB", "Report, KB"]
    caption = "Times of the subtree tasks, and mean sizes of their pickled messages."
    yield Table("tasks", caption, header, (_tasks_row(each, limit) for each in instances))
    if instances is INSTANCES:
        yield sweeps.table(limit)


def _speed_row(instance: Instance, limit: float, client: Any = None) -> list[object]:
    def cell(run: Run) -> str:
        return with_nodes(ours(run, runs), run)

    ways = [{}, {"threads": WORKERS}, *[{"executor": client}] * (client is not None)]
    one, two, *dask = runs = [solve_once(instance.build(), limit, **way) for way in ways]
    row = [instance, f"{one.checked:.7g}", cell(one), cell(two), ratio(one, two)]
    for run in dask:
        row += [cell(run), ratio(one, run), f"{run.checked:.7g}"]
    return row


class _Recorder(Executor):
    """Runs each task as it is submitted. The time between two is the caller's own."""

    def __init__(self) -> None:
        self.seconds: list[float] = []
        self.between: list[float] = []
        self.sizes: dict[type, list[int]] = {Context: [], Task: [], Report: []}
        self._ended: float | None = None

    def submit(self, function: Callable[..., Any], /, *arguments: Any) -> Future:
        start, future = time.perf_counter(), Future()
        future.set_result(report := function(*arguments))
        self.seconds.append(time.perf_counter() - start)
        self.between += [start - self._ended] if self._ended else []
        for message in (*arguments, report):
            if type(message) in self.sizes:
                self.sizes[type(message)].append(len(pickle.dumps(message)))
        self._ended = time.perf_counter()
        return future


def _tasks_row(instance: Instance, limit: float) -> list[object]:
    solve_once(instance.build(), limit, executor=(recorder := _Recorder()))
    if not recorder.between:
        return [instance, len(recorder.seconds), *"-" * 6]
    times = statistics.mean(recorder.seconds), max(recorder.seconds)
    numbers = [1000 * seconds for seconds in (*times, statistics.mean(recorder.between))]
    numbers += [statistics.mean(sizes) / 1000 for sizes in recorder.sizes.values()]
    return [instance, len(recorder.seconds), *map(figure, numbers)]

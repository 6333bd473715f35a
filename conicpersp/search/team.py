"""Lend the open nodes of one tree to several workers, and take back what they leave.

A lent node counts as open until its report is in, so the bound is valid throughout and a worker
that dies loses nothing.
"""

import logging
import math
import os
import time
import uuid
from collections import deque
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines.compiling import WarmUp
from conicpersp.search.branching import copied
from conicpersp.search.nodes import box_of, packed
from conicpersp.search.tree import Tree
from conicpersp.search.workers import Context, Report, Task, Worker, run_remotely

# The work of a task.
TASK = 1e8
# A task has at most this many nodes, enough that those which close at once leave no worker idle.
BATCH = 16
# A task elsewhere cannot be stopped, so it ends by itself: after this many seconds, or this share
# of the time so far, which lets even a very slow node finish in the end.
SLICE_SECONDS, SLICE_SHARE = 2.0, 0.25
# After this many failures in a row an executor is given up, and the search goes on here.
MOST_FAILURES = 8
POLL = 0.002


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def executor_width(executor: Any) -> int:
    """How many tasks it runs at once, as far as it tells."""
    with suppress(Exception):  # only a Dask client has them, and only while it is open
        return max(1, sum(executor.nthreads().values()))
    return int(getattr(executor, "_max_workers", 0) or available_cores())


@dataclass(frozen=True, eq=False)
class _Loan:
    task: Task
    seat: int
    future: Any


class Threads:
    """Each worker has two seats, so that it need not wait for another's report. It takes its tasks
    in turn, and reports are taken in the order of the tasks, so a run repeats."""

    ordered, share = True, 0.4  # of TASK: nothing is sent, and short tasks end a search evenly

    def __init__(self, context: Context, tree: Tree) -> None:
        count = context.options.threads or available_cores()
        self.seats, self._context, self._clock = 2 * count, context, Clock(tree.engine.clock.left())
        self._pools = [ThreadPoolExecutor(1, "conicpersp") for _ in range(count)]
        clones = [tree.engine.clone(self._clock) for _ in range(count)]
        self._workers = [clone and Worker(context, clone) for clone in clones]

    def submit(self, seat: int, task: Task, again: bool) -> Future[Report]:
        number = seat % len(self._pools)
        return self._pools[number].submit(self._run, number, task)

    def _run(self, number: int, task: Task) -> Report:
        worker = self._workers[number] or Worker.build(self._context, self._clock)
        self._workers[number] = worker
        return worker.run(task)

    def close(self) -> None:
        self._clock.allow(0)
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)


class Elsewhere:
    """A Dask client, which moves the context to each worker once, or any other executor, whose
    processes are sent it with their first tasks and whenever one asks."""

    ordered, share = False, 1.0

    def __init__(self, context: Context, tree: Tree) -> None:
        self._executor, self._clock = tree.engine.options.executor, tree.engine.clock
        self._key, self._width = uuid.uuid4().hex, executor_width(self._executor)
        self.seats = self._width + math.ceil(self._width / 2)  # some wait, so that none is idle
        self._is_dask, self._sent = hasattr(self._executor, "scatter"), 0
        self._context: Any = context

    def submit(self, seat: int, task: Task, again: bool) -> Any:
        if self._is_dask and not self._sent:  # as a task, not scattered, to outlive any worker
            key = f"conicpersp-{self._key}"
            self._context = self._executor.submit(_same, self._context, key=key)
        self._sent += 1
        context = self._context if self._is_dask or again or self._sent <= self._width else None
        task = replace(task, seconds=max(SLICE_SECONDS, SLICE_SHARE * self._clock.elapsed()))
        extra = {"pure": False} if self._is_dask else {}
        return self._executor.submit(
            run_remotely, self._key, context, task, self._clock.left(), **extra
        )

    def close(self) -> None:
        if self._is_dask and self._sent:
            self._context.cancel()


def _same(context: Context) -> Context:
    return context


class Team:
    """Stands in for the tree in the driver's loop."""

    def __init__(self, tree: Tree, kernels: WarmUp) -> None:
        self._tree, engine, primal = tree, tree.engine, tree.primal
        options = replace(engine.options, executor=None, callback=None, verbose=False)
        wanted = kernels if tree.explorer is tree.compiled else None
        context = Context(
            primal.original, primal.presolved, options, type(engine), wanted, copied(tree.costs)
        )
        self._crew = (Threads if engine.options.executor is None else Elsewhere)(context, tree)
        self._free, self._loans = deque(range(self._crew.seats)), deque[_Loan]()
        self._box, self._failures = box_of(tree.program.lower, tree.program.upper), 0
        self._stuck = False

    def bound(self) -> float:
        lent = (node.bound for loan in self._loans for node in loan.task.nodes)
        return min(self._tree.bound(), min(lent, default=math.inf))

    def is_done(self) -> bool:
        return self._stuck or (self._tree.is_done() and not self._loans)

    def step(self, most_nodes: float) -> None:
        """Fill the free seats, then wait a moment for a report."""
        tree = self._tree
        if self._failures >= MOST_FAILURES and not self._loans:
            tree.step(most_nodes)
            return
        while self._free and not tree.is_done() and self._failures < MOST_FAILURES:
            room = most_nodes - sum(loan.task.most_nodes for loan in self._loans)
            if room <= 0:
                break
            share = math.ceil(min(room / len(self._free), TASK))
            self._lend(self._next_task(share), self._free.popleft())
        if loan := self._finished():
            self._take_back(loan)

    def close(self) -> None:
        """Give the lent nodes back to the tree, whatever has been done on them."""
        for loan in self._loans:
            self._tree.give(loan.task.nodes)
            with suppress(Exception):
                loan.future.cancel()
        with suppress(Exception):
            self._crew.close()

    def _next_task(self, most_nodes: float) -> Task:
        tree, best = self._tree, self._tree.primal.best
        # The best nodes have the largest subtrees, so they are dealt out as cards are.
        pack, hands = tree.take(BATCH * self._crew.seats), self._crew.seats
        nodes = pack[::hands]
        tree.give([node for place, node in enumerate(pack) if place % hands])
        slots = np.flatnonzero(tree.box != self._box)
        # While seats stay empty for want of nodes, tasks are short, to make some.
        work = TASK * self._crew.share * (1 if len(tree.open) >= len(self._free) - 1 else 0.1)
        value, terms = (best.value, best.terms) if best else (math.inf, 0.0)
        return Task(nodes, packed(slots, tree.box[slots]), value, terms, work, most_nodes)

    def _lend(self, task: Task, seat: int, again: bool = False) -> None:
        try:
            self._loans.append(_Loan(task, seat, self._crew.submit(seat, task, again)))
        except Exception as error:
            self._fail(task, seat, error)

    def _finished(self) -> _Loan | None:
        watched = list(self._loans)[: 1 if self._crew.ordered else None]
        for _ in range(round(0.05 / POLL) if watched else 0):
            for loan in watched:
                if loan.future.done():
                    return loan
            if self._crew.ordered:
                with suppress(TimeoutError):
                    watched[0].future.exception(POLL)
            else:
                time.sleep(POLL)
        return None

    def _take_back(self, loan: _Loan) -> None:
        self._loans.remove(loan)
        try:
            report = loan.future.result()
        except (Exception, CancelledError) as error:
            if self._crew.ordered:
                raise
            self._fail(loan.task, loan.seat, error)
            return
        if report is None:
            self._lend(loan.task, loan.seat, again=True)
            return
        self._free.append(loan.seat)
        self._failures, self._stuck = 0, self._stuck or report.stuck
        if report.best is not None:
            self._tree.primal.accept(report.best)
        self._tree.give(report.open, report.closed, report.nodes, report.work)
        self._tree.improve()

    def _fail(self, task: Task, seat: int, error: BaseException) -> None:
        self._failures += 1
        self._free.append(seat)
        self._tree.give(task.nodes)
        if self._failures == MOST_FAILURES:
            message = "The executor keeps failing (%r), so the search goes on in this process."
            logging.getLogger("conicpersp").warning(message, error)

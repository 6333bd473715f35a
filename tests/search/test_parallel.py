"""Threads, processes and a Dask cluster on loopback search the same tree."""

import itertools
import math
import os
import signal
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from enumeration import assert_optimal

import conicpersp
from conicpersp.search import policy, team

N, HELD = 16, 4
FACTOR = np.random.default_rng(3).normal(size=(N + 1, N))
COVARIANCE = FACTOR.T @ FACTOR
# With short sales allowed, the least variance on a support is 1 / (1' Σ⁻¹ 1).
OPTIMUM = min(
    1 / np.linalg.inv(COVARIANCE[np.ix_(held, held)]).sum()
    for held in itertools.combinations(range(N), HELD)
)


def portfolio():
    w, z = cp.Variable(N, name="w"), cp.Variable(N, boolean=True)
    rows = [cp.sum(w) == 1, cp.abs(w) <= z, cp.sum(z) <= HELD]
    return cp.Problem(cp.Minimize(cp.quad_form(w, COVARIANCE)), rows)


@pytest.fixture(autouse=True)
def small_tasks():
    """Share the search from its start, in pieces small enough for a tiny model."""
    with (
        mock.patch.object(policy, "LARGE", 0),
        mock.patch.object(team, "TASK", 2e7),
        mock.patch.multiple("conicpersp.search.tree", LEAST_BUDGET=10, MOST_BUDGET=10),
    ):
        yield


@pytest.mark.parametrize("engine", ["conic", "cuts", "projected"])
def test_threads_find_the_optimum_and_repeat_exactly(engine):
    runs = []
    for _ in range(2):
        problem = portfolio()
        result = conicpersp.solve(problem, threads=2, engine=engine)
        assert_optimal(problem, result, OPTIMUM)
        runs.append((result.nodes, result.bound, problem.var_dict["w"].value.tolist()))
    assert runs[0] == runs[1]


def test_a_short_search_starts_no_thread():
    with mock.patch.object(policy, "LARGE", 1e15), mock.patch.object(team, "Threads") as threads:
        conicpersp.solve(portfolio(), threads=2)
    threads.assert_not_called()


@pytest.mark.parametrize("threads", [1, 3])
def test_the_node_limit_holds_across_workers(threads):
    result = conicpersp.solve(portfolio(), threads=threads, engine="conic", node_limit=30)
    assert (result.status, result.nodes) == ("node_limit", 30)
    assert result.bound <= OPTIMUM


class Counting(ProcessPoolExecutor):
    tasks = programs = 0

    def submit(self, function, key, context, *rest):
        self.tasks, self.programs = self.tasks + 1, self.programs + (context is not None)
        return super().submit(function, key, context, *rest)


def test_processes_find_the_optimum_and_keep_the_program():
    problem = portfolio()
    with Counting(2, get_context("spawn")) as pool:
        assert_optimal(problem, conicpersp.solve(problem, executor=pool, engine="conic"), OPTIMUM)
    assert 2 <= pool.programs < pool.tasks / 2


@pytest.mark.parametrize("period", [1, 3])
def test_lost_tasks_are_done_again(period):
    class Lossy(ThreadPoolExecutor):
        count = itertools.count()

        def submit(self, *job):
            if next(self.count) % period:
                return super().submit(*job)
            future = Future()
            future.set_exception(ConnectionError("The worker is gone."))
            return future

    problem = portfolio()
    with Lossy(2) as pool:
        assert_optimal(problem, conicpersp.solve(problem, executor=pool), OPTIMUM)


def test_a_stop_cancels_outstanding_work_and_counts_it_in_the_bound():
    class Idle:
        futures = ()

        def submit(self, *_):
            self.futures += (Future(),)
            return self.futures[-1]

    pool = Idle()
    result = conicpersp.solve(portfolio(), executor=pool, callback=lambda _: pool.futures)
    assert result.status == "interrupted"
    assert -math.inf < result.bound < OPTIMUM
    assert all(future.cancelled() for future in pool.futures)


def test_a_dask_worker_killed_in_mid_search_loses_no_subtree():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster, cluster.get_client() as client:
        victims, bounds = list(client.run(os.getpid).values())[:1], []

        def kill_one(progress):
            bounds.append(progress.bound)
            if progress.nodes > 40 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        problem = portfolio()
        result = conicpersp.solve(problem, executor=client, engine="conic", callback=kill_one)
        assert not victims
        assert_optimal(problem, result, OPTIMUM)
        assert max(bounds) <= OPTIMUM + 1e-6
        assert any("run_remotely" in name for name in cluster.scheduler.task_prefixes)

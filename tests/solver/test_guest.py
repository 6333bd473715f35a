"""The solver in a user's process: beside their HiGHS, in their threads, and after their exit."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import highspy
import numpy as np
import pytest

import conicpersp

ROUNDING = """
import cvxpy as cp, numpy as np
import conicpersp

def solve(size, **options):
    target, k = np.random.default_rng(size).random(size), cp.Variable(size, integer=True)
    nearest = target > np.sort(target)[-1 - size // 3]
    problem = cp.Problem(cp.Minimize(cp.norm(k - target)), [cp.sum(k) == size // 3])
    result = conicpersp.solve(problem, **options)
    best = np.linalg.norm(nearest - target)
    return result.status == "optimal" and abs(result.objective - best) < 1e-3
"""
exec(ROUNDING, shared := {})
solve = shared["solve"]


def highs_runs(threads):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    x = highs.addBinaries(2)
    highs.addConstr(x.sum() <= 1)
    highs.maximize(x.sum())
    return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal


@pytest.mark.parametrize("before", [False, True])
@pytest.mark.parametrize("threads", [1, 3, 4])
def test_the_users_highs_takes_any_thread_count(before, threads):
    def session():
        first = highs_runs(threads) if before else True
        return first, solve(10, engine="cuts"), highs_runs(threads)

    with ThreadPoolExecutor(1) as fresh:  # HiGHS has a pool for each thread that calls it
        assert fresh.submit(session).result() == (True, True, True)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("solver", ["ecos", "scs"])
def test_ctrl_c_works_after_solves_in_two_threads(solver):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread hears signals")
    heard, x = [], cp.Variable(300)
    data = np.random.default_rng(0).normal(size=(40, 300))
    problems = [cp.Problem(cp.Minimize(cp.norm1(x)), [data @ x == k]) for k in range(1, 7)]
    former = signal.signal(signal.SIGINT, lambda *_: heard.append(True))
    try:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda each: conicpersp.solve(each, conic_solver=solver), problems))
        signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, former)
    assert heard


def test_a_thread_solves_after_the_main_one_has_ended():
    code = """
import threading
from conicpersp.convex import backends

def late():
    threading.main_thread().join()
    backends.LONG = 0
    k, weight = cp.Variable(30, boolean=True), np.arange(30) * 2 + 20
    knapsack = cp.Problem(cp.Maximize(weight @ k), [weight @ k <= 501])
    print(solve(5), conicpersp.solve(knapsack).objective)

threading.Thread(target=late).start()
"""
    done = subprocess.run([sys.executable, "-c", ROUNDING + code], capture_output=True, text=True)
    assert (done.stdout.split()[-2:], done.stderr) == (["True", "500.0"], "")


def test_a_closed_dask_client_costs_a_warning_and_no_answer(caplog):
    distributed = pytest.importorskip("dask.distributed")
    with distributed.Client(processes=False, dashboard_address=None) as client:
        pass
    assert solve(7, executor=client)
    size = cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.square(cp.Variable(integer=True) - size)))
    points = conicpersp.sweep(problem, size, [0.25, 2], executor=client)
    assert [point.result.objective for point in points] == pytest.approx([1 / 16, 0], abs=1e-6)
    assert "in this process" in caplog.text

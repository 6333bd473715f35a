"""The engine's three ways to search agree with enumeration, and with other solvers."""

import functools
import itertools
import math
import subprocess
import sys
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from cuts_models import MODELS, big_m, design, presolved
from enumeration import assert_optimal, enumerate_binaries

import conicpersp
from conicpersp import convex
from conicpersp.bridge import to_program
from conicpersp.clock import Clock
from conicpersp.engines import pools
from conicpersp.engines.base import Goal
from conicpersp.engines.cuts import Cuts, highs
from conicpersp.options import Options
from conicpersp.search import master, milp, policy

COUNTED = 10**6  # with a node limit the engine waits for the compiler


@pytest.fixture(params=["tree", "compiled", "master"])
def searcher(request, monkeypatch):
    """Hand every model, however small, to one of the three."""
    if request.param == "tree":
        monkeypatch.setattr(policy, "rows_are_resolved", lambda program: False)
    elif request.param == "compiled":
        monkeypatch.setattr(policy, "PATIENCE", ((0, 0, 0),))
        monkeypatch.setattr(policy, "CURVED", -1)
    else:
        monkeypatch.setattr(policy, "DENSE", -1)
    return request.param


def solve(problem, **options):
    return conicpersp.solve(problem, engine="cuts", **{"node_limit": COUNTED} | options)


@functools.cache
def optimum(build, count=6):
    return enumerate_binaries(build, count)[0]


@pytest.mark.parametrize("name", MODELS)
def test_each_kind_of_cone_agrees_with_enumeration(searcher, name):
    problem = MODELS[name](cp.Variable(6, boolean=True))
    assert_optimal(problem, solve(problem), optimum(MODELS[name]))


def test_network_design_agrees_with_enumeration(searcher):
    problem = design(cp.Variable(9, boolean=True))
    assert_optimal(problem, solve(problem), optimum(design, 9))


def test_a_huge_big_m_does_not_leak():
    problem = big_m(cp.Variable(6, boolean=True))
    target = problem.objective.args[0].args[0].args[0].args[1].value
    fixed = problem.objective.args[0].args[1].args[0].value
    corners = np.array(list(itertools.product((0, 1), repeat=6)))
    best = min(np.linalg.norm((1 - corners) * target, axis=1) + corners @ fixed)
    assert_optimal(problem, solve(problem), best)


@pytest.mark.parametrize("seed", range(4))
def test_a_milp_agrees_with_highs(searcher, seed):
    rng = np.random.default_rng(seed)
    k, x = cp.Variable(8, integer=True), cp.Variable(4)
    rows = [rng.uniform(0, 1, (5, 8)) @ k + rng.normal(size=(5, 4)) @ x <= 6, k >= -1, k <= 4]
    rows += [cp.sum(x) == k[0], cp.abs(x) <= 3]
    problem = cp.Problem(cp.Maximize(rng.uniform(0, 1, 8) @ k + x[0]), rows)
    best = problem.solve(solver="HIGHS", mip_rel_gap=1e-9)
    assert_optimal(problem, solve(problem), best)


def test_integers_without_bounds_reach_the_nearest_lattice_point(searcher):
    rng = np.random.default_rng(0)
    a, centre, k = rng.normal(size=(7, 4)), rng.normal(0, 20, 4), cp.Variable(4, integer=True)
    near = np.round(centre) + np.array(list(itertools.product(range(-3, 4), repeat=4)))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(a @ k - a @ centre)))
    assert_optimal(
        problem, solve(problem), np.square((near - centre) @ a.T).sum(axis=1).min(), 1e-5
    )


def test_a_cone_with_no_whole_point_is_infeasible(searcher):
    k = cp.Variable(3, integer=True)
    mixed = np.array([[1, 1, 0], [0, 1, 1], [0, 0, 1]]) @ k
    assert (
        solve(cp.Problem(cp.Minimize(k[0]), [cp.norm(mixed - 0.5) <= 0.8])).status == "infeasible"
    )


def test_squares_of_binaries_need_no_branching():
    ball = cp.norm(cp.Variable(20, boolean=True) - 0.5) <= 19**0.5 / 2
    result = solve(cp.Problem(cp.Minimize(0), [ball]))
    assert result.status == "infeasible" and result.nodes <= 1


def test_an_unbounded_model_is_called_so():
    x, z = cp.Variable(2), cp.Variable(boolean=True)
    assert solve(cp.Problem(cp.Minimize(x[0]), [cp.square(x[1]) <= z - x[0]])).status == "unbounded"


@pytest.mark.parametrize("name", MODELS)
def test_the_root_reaches_the_conic_relaxation(name):
    program = presolved(MODELS[name](cp.Variable(6, boolean=True)))
    box = program.lower, program.upper
    conic = convex.solve(program, *box).bound
    assert Cuts(program, Options(), Clock()).relax(*box, math.inf).bound >= conic - 1e-5 * abs(
        conic
    )


def test_without_perspective_the_root_is_the_plain_relaxation():
    z = cp.Variable(9, bounds=[0, 1])
    plain = design(z).solve(solver="CLARABEL")
    result = solve(design(cp.Variable(9, boolean=True)), perspective=False)
    assert result.root_bound == pytest.approx(plain, rel=1e-5)
    assert result.objective == pytest.approx(optimum(design, 9), rel=1e-4)


def test_a_whole_node_returns_a_solution_that_meets_its_bound():
    program = presolved(MODELS["logistic"](cp.Variable(6, boolean=True)))
    lower = np.where(program.integer, 1.0, program.lower)
    found = Cuts(program, Options(), Clock()).relax(lower, program.upper, math.inf)
    exact = convex.solve(program, lower, program.upper).bound
    assert (found.bound, program.objective(found.x)) == pytest.approx((exact, exact), rel=2e-5)


def test_a_clone_bounds_a_node_as_its_original_does():
    program = presolved(MODELS["norms"](cp.Variable(6, boolean=True)))
    clone = Cuts(program, Options(), Clock()).primed().clone(Clock())
    lower = np.where(program.integer, 1.0, program.lower)
    exact = convex.solve(program, lower, program.upper).bound
    assert clone.relax(lower, program.upper, math.inf).bound == pytest.approx(exact, rel=2e-5)


def test_a_false_bound_from_highs_is_dropped_once_a_solution_refutes_it(monkeypatch):
    answer = milp.Milp.answer

    def boastful(self, *arguments):
        true = answer(self, *arguments)
        return milp.Answer(true.bound + 10, true.points, true.nodes, true.final)

    monkeypatch.setattr(milp.Milp, "answer", boastful)
    program = presolved(MODELS["linear"](cp.Variable(6, boolean=True)))
    engine = Cuts(program, Options(), Clock())
    explorer = master.Master(engine.outer, engine.root)
    subtree = explorer.explore(program.lower, program.upper, Goal(), 1000)
    assert subtree.remainders[0].bound <= program.objective(subtree.points[0])


def test_a_callback_can_stop_a_long_milp(monkeypatch):
    monkeypatch.setattr(master, "REPORT", 0.01)
    a, z = np.random.default_rng(0).integers(0, 100, (5, 45)), cp.Variable(45, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.norm1(a @ z - a.sum(axis=1) // 2)))
    result = conicpersp.solve(problem, engine="cuts", callback=lambda now: now.nodes > 3)
    assert result.status == "interrupted" and result.bound <= result.objective


def test_a_small_model_never_imports_the_compiler():
    script = """
import sys, cvxpy as cp, conicpersp
k = cp.Variable(10, integer=True)
conicpersp.solve(cp.Problem(cp.Minimize(cp.norm(k - 0.3) + k[0] / 9)), engine="cuts")
sys.exit("numba" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_guessed_big_ms_lead_to_the_only_bars_that_carry_the_load():
    """No cut can hold the unbounded force in a bar that is not built at 0."""
    bars = np.random.default_rng(0).normal(size=(8, 16)) * np.where(np.arange(16) < 3, 0.3, 1)
    force, z = cp.Variable(16), cp.Variable(16, boolean=True)
    energy = cp.Minimize(cp.sum(conicpersp.perspective_quad(force, z)))
    rules = [bars @ force == bars[:, :3] @ [1, -1, 1], cp.sum(z) <= 3]
    engine = Cuts(presolved(cp.Problem(energy, rules)), Options(), Clock())
    lifted = engine.outer.lifted
    guessed, built = master._with_big_ms(lifted, engine.root.x), []
    for program in (lifted, guessed):
        x = milp.Milp(program, Goal(), Clock(), 10_000, milp.Effort.SEARCH).answer().points[0]
        built.append(np.flatnonzero(x[lifted.integer] > 0.5).tolist())
    assert built[0] != built[1] == [0, 1, 2]


def test_a_run_in_the_background_has_a_pool_of_one_thread():
    """HiGHS refuses to run with any size but that of the calling thread's pool."""
    accepted = []
    solver = SimpleNamespace(run=lambda: accepted.extend(map(pools._highs_runs, (2, 1))))
    silent = SimpleNamespace(subscribe=id, unsubscribe=id)
    assert highs.Run(solver, silent).wait(Clock())
    assert accepted == [False, True]


@pytest.mark.parametrize("start", [[0, 0, 0, 1], [1, 1, 1, 1], [0, 1, 1, 0]])
def test_no_start_lifts_the_bound_over_the_optimum(start):
    """A poor start, one that breaks the row, and the best: 4 + 5 fills the knapsack for 13."""
    z = cp.Variable(4, boolean=True)
    program = to_program(cp.Problem(cp.Minimize(-z @ [4, 6, 7, 8]), [z @ [3, 4, 5, 7] <= 9]))
    given = Goal(rel_gap=1e-4), Clock(), math.inf, milp.Effort.PROOF, np.array(start, float)
    assert -13.001 <= milp.Milp(program, *given).answer().bound <= -13

"""Which engine takes a model, who searches, and what a change of either keeps."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
from cuts_models import MODELS, presolved
from enumeration import assert_optimal, enumerate_binaries

import conicpersp
from conicpersp import models
from conicpersp.clock import Clock
from conicpersp.options import Options
from conicpersp.search import policy
from conicpersp.search.master import Master
from conicpersp.search.milp import Effort


def test_the_plan_gives_a_reason_for_each_engine_passed_over():
    program = presolved(models.commitment.generate(units=5, seed=1).build())
    engine, passed = policy.plan(program, Options(), Clock())
    assert engine.name == "cuts"
    assert list(dict(passed)) == ["benders", "projected"]
    assert "too few variables" in str(dict(passed)["benders"])


def test_highs_rounds_the_root_before_a_sluggish_compiled_search(monkeypatch):
    monkeypatch.setattr(policy, "SLUGGISH", 0)
    efforts, start = [], Master._start
    monkeypatch.setattr(Master, "_start", lambda *given: efforts.append(given[-1]) or start(*given))
    monkeypatch.setattr("conicpersp.search.heuristics.THRESHOLDS", ())
    problem = MODELS["norms"](cp.Variable(6, boolean=True))
    result = conicpersp.solve(problem, engine="cuts")
    assert_optimal(problem, result, enumerate_binaries(MODELS["norms"], 6)[0])
    assert efforts == [Effort.SEARCH]


def test_dear_nodes_change_the_engine_and_the_bound_never_falls(monkeypatch):
    for name, value in {"LONG": 0, "DEAR": 0, "FEW_INTEGERS": 0, "PATIENCE": ((0, 0, 0),)}.items():
        monkeypatch.setattr(policy, name, value)
    monkeypatch.setattr(policy, "STRONGER", 1)
    best, bounds = enumerate_binaries(MODELS["norms"], 6)[0], []
    problem = MODELS["norms"](cp.Variable(6, boolean=True))
    monkeypatch.setattr("conicpersp.search.tree.MOST_BUDGET", 1)
    result = conicpersp.solve(problem, callback=lambda now: bounds.append(now.bound))
    assert_optimal(problem, result, best)
    assert result.engine == "conic" and bounds == sorted(bounds)
    assert conicpersp.solve(problem, engine="cuts").engine == "cuts"


@pytest.mark.parametrize(("polls", "engine"), [(2, "benders"), (10**9, "cuts")])
def test_another_engine_stands_in_until_the_kernels_are_loaded(monkeypatch, polls, engine):
    problem = models.facility.generate(sites=10, customers=30, seed=1).build()
    best = conicpersp.solve(problem, engine="conic").objective
    asked, at_hand = itertools.count(), policy.at_hand
    monkeypatch.setattr(policy, "at_hand", lambda *given: next(asked) >= polls and at_hand(*given))
    result = conicpersp.solve(problem)
    assert (result.status, result.engine) == ("optimal", engine)
    assert result.objective == pytest.approx(best, rel=2e-4)


@pytest.mark.parametrize("penalty", [1e2, 1e8, 1e11])
def test_highs_is_not_believed_on_costs_that_it_cannot_see(penalty):
    rng = np.random.default_rng(12)
    member, price = 1 * (rng.random((25, 12)) < 0.3), rng.integers(1, 10, 12)
    choices = np.array(list(itertools.product([0, 1], repeat=12)))
    best = np.min(choices @ price + penalty * np.sum(choices @ member.T == 0, axis=1))
    z, missed = cp.Variable(12, boolean=True), cp.Variable(25, nonneg=True)
    cost = cp.Minimize(price @ z + penalty * cp.sum(missed))
    result = conicpersp.solve(cp.Problem(cost, [member @ z + missed >= 1]))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))
    assert result.bound <= best * (1 + 1e-9)


@pytest.mark.parametrize(
    ("convincing", "second_chance", "turns"),
    [(2, math.inf, "cHc"), (-1, math.inf, "cH"), (2, 2, "cH")],
)
def test_a_linear_program_is_searched_in_turns(monkeypatch, convincing, second_chance, turns):
    """A knapsack in several dimensions, which neither searcher finishes in its first turn."""
    given = {"HEAD_START": 1, "CONVINCING": convincing, "SECOND_CHANCE": second_chance}
    for name, value in given.items():
        monkeypatch.setattr(policy, name, value)
    monkeypatch.setattr("conicpersp.search.master.SHORT", 1)
    seen, explorer = [], policy.Policy.explorer

    def noted(self, tree):
        chosen = explorer(self, tree)
        seen.append("c" if chosen is tree.compiled else "H")
        return chosen

    monkeypatch.setattr(policy.Policy, "explorer", noted)
    rng, z = np.random.default_rng(0), cp.Variable(36, boolean=True)
    weights = rng.integers(1, 1000, (5, 36))
    worth = weights.mean(axis=0) + 300 * rng.random(36)
    problem = cp.Problem(cp.Maximize(worth @ z), [weights @ z <= weights.sum(axis=1) / 2])
    best = problem.solve(solver="HIGHS", mip_rel_gap=1e-9)
    result = conicpersp.solve(problem, engine="cuts", threads=1, node_limit=10**6)
    assert_optimal(problem, result, best)
    assert "".join(turn for turn, _ in itertools.groupby(seen)) == turns

"""The pump gives a solution before the root is solved, and changes no verdict."""

import cvxpy as cp
import numpy as np
import pytest
from cuts_models import MODELS, presolved
from enumeration import assert_optimal, enumerate_binaries

import conicpersp
from conicpersp import models
from conicpersp.clock import Clock
from conicpersp.engines.cuts.pump import pumped


@pytest.fixture(autouse=True)
def every_root_is_slow(monkeypatch):
    monkeypatch.setattr("conicpersp.engines.cuts.engine.SLOW_ROOT", 0)


def test_a_solution_is_shown_before_the_first_node():
    problem, seen = models.commitment.generate(units=10, seed=1).build(ramps=True), []
    conicpersp.solve(problem, callback=lambda now: seen.append(now) or now.objective is not None)
    assert seen[-1].nodes == 0 and seen[-1].objective == pytest.approx(
        problem.objective.value, 1e-5
    )
    assert max(np.max(rule.violation()) for rule in problem.constraints) < 1e-3


@pytest.mark.parametrize("name", MODELS)
def test_the_optimum_is_still_that_of_enumeration(name):
    best = enumerate_binaries(MODELS[name], 6)[0]
    problem = MODELS[name](cp.Variable(6, boolean=True))
    assert_optimal(problem, conicpersp.solve(problem, engine="cuts"), best)


def test_the_point_is_the_rounding_that_the_rows_allow():
    """All would go up. The LP stops at (2, 2, 10 / 7), where only 1 keeps 2a + 3b + 7c ≤ 20."""
    k = cp.Variable(3, integer=True, bounds=[0, 9])
    program = presolved(cp.Problem(cp.Maximize(cp.sum(k)), [k @ [2, 3, 7] <= 20]))
    assert pumped(program, np.full(3, 1.5), Clock()) == pytest.approx([2, 2, 1])
    assert pumped(program, np.array([3.5, 2.5, 2.0]), Clock()) is None

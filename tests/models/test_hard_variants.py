"""Commitment with ramps, and congestion as its paper draws it."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import conicpersp
from conicpersp import models


@pytest.mark.parametrize("engine", ["conic", "cuts"])
def test_commitment_with_ramps_matches_every_schedule(engine):
    # The first unit must always run. The second is dear, and needed for the peak.
    demand, lower, upper = np.array([100.0, 150, 200, 160, 115]), np.array([20.0, 40]), 200
    quadratic, linear, fixed, ramp = np.array([0.05, 0.02]), np.array([10, 30]), 100, [35, 30]
    costs = []
    for second in itertools.product((0, 1), repeat=5):
        on, x = np.array([[1] * 5, second]), cp.Variable((2, 5))
        rows = [cp.sum(x, axis=0) == demand, x >= lower[:, None] * on, x <= upper * on]
        for unit, hour in itertools.product(range(2), range(4)):
            most = ramp[unit] if on[unit, hour : hour + 2].all() else lower[unit]
            rows.append(cp.abs(x[unit, hour + 1] - x[unit, hour]) <= most)
        cost = cp.sum(quadratic @ x**2 + linear @ x) + fixed * on.sum()
        costs.append(cp.Problem(cp.Minimize(cost), rows).solve(solver="CLARABEL"))
    given = demand, quadratic, linear, fixed, lower, upper
    result = conicpersp.solve(models.commitment.build(*given, ramp=ramp), engine=engine)
    assert result.objective == pytest.approx(min(costs), rel=1e-4)
    assert conicpersp.solve(models.commitment.build(*given)).objective < 0.999 * min(costs)


def test_lifted_rows_raise_the_root_above_the_conic_bound():
    data = models.commitment.generate(units=10, periods=24, seed=1)
    problem = data._replace(quadratic=data.quadratic / 10).build(ramps=True)
    result, conic = conicpersp.solve(problem, rel_gap=0.01), conicpersp.explain(problem).bound_after
    assert 1.001 * conic < result.root_bound <= result.objective


def test_the_papers_budget_is_the_least_feasible_multiple_of_the_demand():
    data = models.congestion.generate(15, seed=1, tight=True)
    total, nodes = data.demand.clip(0).sum(), np.eye(15)
    x = cp.Variable((len(data.tail), 15), nonneg=True)
    delay = data.capacity @ (cp.inv_pos(1 - cp.sum(x, axis=1) / data.capacity) - 1)
    balance = (nodes[data.head] - nodes[data.tail]).T @ x == data.demand
    least = cp.Problem(cp.Minimize(delay), [balance]).solve(solver="CLARABEL")
    assert data.budget / total == pytest.approx(np.ceil(least / total))
    assert data.capacity.mean() == pytest.approx(3 * total / len(data.tail), rel=0.2)


def test_the_papers_recipe_is_refused_for_a_small_network():
    with pytest.raises(ValueError, match="nodes must be an integer of at least 15"):
        models.congestion.generate(8, tight=True)

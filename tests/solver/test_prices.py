"""Dual values are those of the user's own model with the integers fixed."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest

import conicpersp


def dispatch(z, demand=3.0):
    p = cp.Variable(3, nonneg=True)
    rows = [cp.sum(p) == demand, p <= cp.multiply([1, 10, 10], z), cp.norm(p[:2] - [1, 0]) <= 4]
    rows += [cp.exp(p[1]) <= 50]
    cost = [1, 2, 1] @ cp.square(p) + np.array([1, 1, 50]) @ z
    return cp.Problem(cp.Minimize(cost), rows)


@pytest.mark.parametrize("through_cvxpy", [False, True])
def test_prices_follow_the_marginal_unit(through_cvxpy):
    problem = dispatch(cp.Variable(3, boolean=True))
    problem.solve(solver="CONICPERSP") if through_cvxpy else conicpersp.solve(problem)
    balance, capacity, ball, _ = problem.constraints
    # p = (1, 2, 0): the second unit's slope is 8, and the first would gain 8 - 2 from more room.
    assert balance.dual_value == pytest.approx(-8, abs=1e-5)
    assert capacity.dual_value == pytest.approx([6, 0, 8], abs=1e-5)
    assert ball.dual_value == pytest.approx(0, abs=1e-5)


def test_a_cone_has_the_duals_that_clarabel_gives_with_the_integers_fixed():
    def build(z):
        x, t = cp.Variable(2), cp.Variable()
        rows = [cp.SOC(t + z, cp.hstack([t - z, 2 * x])), x >= [1, 2]]
        return cp.Problem(cp.Maximize(-t - z), rows)

    ours, theirs = build(cp.Variable(boolean=True)), build(1.0)
    conicpersp.solve(ours)
    theirs.solve(solver="CLARABEL")
    for mine, known in zip(
        ours.constraints[0].dual_value, theirs.constraints[0].dual_value, strict=True
    ):
        assert mine == pytest.approx(known, abs=1e-3)
    assert ours.constraints[1].dual_value == pytest.approx([2, 4], abs=1e-3)


def test_prices_belong_to_the_solve_and_not_to_a_later_parameter():
    demand = cp.Parameter(value=3.0)
    problem = dispatch(cp.Variable(3, boolean=True), demand)
    conicpersp.solve(problem)
    demand.value = 3.5
    assert problem.constraints[0].dual_value == pytest.approx(-8, abs=1e-5)
    conicpersp.solve(problem)
    assert problem.constraints[0].dual_value == pytest.approx(-10, abs=1e-5)
    demand.value = 100
    conicpersp.solve(problem)
    assert problem.constraints[0].dual_value is None


def test_another_solver_overwrites_prices_that_were_never_read():
    x, k = cp.Variable(), cp.Variable(integer=True)
    floor, ceiling = x >= 1, x <= 9
    conicpersp.solve(cp.Problem(cp.Minimize(2 * x + k), [floor, ceiling, k >= 0.5]))
    cp.Problem(cp.Minimize(5 * x), [floor]).solve(solver="CLARABEL")
    assert ceiling.dual_value == pytest.approx(0, abs=1e-6)
    assert floor.dual_value == pytest.approx(5)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_solved_problem_can_be_copied(clone):
    problem = dispatch(cp.Variable(3, boolean=True))
    conicpersp.solve(problem)
    assert clone(problem).constraints[0].dual_value == pytest.approx(-8, abs=1e-5)


@pytest.mark.parametrize("utility", [cp.sqrt, cp.entr, lambda x: x**0.7])
def test_an_infinite_slope_at_a_unit_that_is_off_has_no_price(utility):
    x, z = cp.Variable(2, nonneg=True), cp.Variable(2, boolean=True)
    link = x <= 4 * z
    gain = cp.sum(utility(x)) - np.array([0.1, 5]) @ z
    conicpersp.solve(cp.Problem(cp.Maximize(gain), [link, cp.sum(x) <= 3]))
    with pytest.warns(UserWarning, match="dual_value is None"):
        assert link.dual_value is None


def test_a_square_that_is_held_at_zero_has_no_price():
    x, z = cp.Variable(), cp.Variable(boolean=True)
    rule = cp.square(x) <= 4 * z
    conicpersp.solve(cp.Problem(cp.Minimize(5 * z - x), [rule]))
    with pytest.warns(UserWarning, match="dual_value is None"):
        assert rule.dual_value is None


@pytest.mark.parametrize("p", [1.5, 2, 3])
def test_an_atom_that_is_off_leaves_the_other_prices(p):
    x, z = cp.Variable(2), cp.Variable(2, boolean=True)
    demand = cp.sum(x) >= 2
    cost = cp.sum(conicpersp.perspective_power(x, z, p)) + np.array([1, 50]) @ z
    conicpersp.solve(cp.Problem(cp.Minimize(cost), [demand]))
    assert demand.dual_value == pytest.approx(p * 2 ** (p - 1), rel=1e-3)


def test_a_link_that_is_built_and_idle_has_a_price():
    x, z = cp.Variable(2), cp.Variable(2, boolean=True)
    floor = x >= 0
    delay = conicpersp.perspective_congestion(x, z, np.array([3.3, 3.0]))
    cost = 1.5 * cp.sum(z) + 1.9 * cp.sum(delay) + 0.4 * cp.sum(x) + cp.sum_squares(x)
    conicpersp.solve(cp.Problem(cp.Minimize(cost), [floor, x <= 2.8 * z, z[0] >= 1]))
    assert -1e-6 <= floor.dual_value[0] <= 0.4 + 1.9 + 1e-6  # at most the cost's slope at 0

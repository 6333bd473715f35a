"""Each model against its optimum, found by enumeration from the data alone."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar, nnls

import conicpersp
from conicpersp import models


def subsets(count):
    """Every mask of this length, the empty one first."""
    return map(np.array, itertools.product([False, True], repeat=count))


def assert_optimum(problem, expected):
    result = conicpersp.solve(problem, rel_gap=1e-6)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(expected, rel=1e-5)
    assert result.bound == pytest.approx(expected, rel=1e-5)
    assert set(np.unique(problem.var_dict["z"].value)) <= {0, 1}


def least_split(weights):
    """The least Σ w x² with Σ x = 1, down each column."""
    return 1 / (1 / weights).sum(axis=0) if len(weights) else np.inf


def dispatch(demand, quadratic, linear, lower, upper):
    """The least Σ a x² + b x with Σ x = demand, within bounds: where marginal costs agree."""
    if not lower.sum() <= demand <= upper.sum():
        return np.inf

    def output(price):
        return np.clip((price - linear) / (2 * quadratic), lower, upper)

    x = output(brentq(lambda price: output(price).sum() - demand, -1e6, 1e6))
    return quadratic @ x**2 + linear @ x


def least_variance(covariance, data):
    on, x = cp.Parameter(len(data.mean)), cp.Variable(len(data.mean))
    rows = [cp.sum(x) == 1, data.mean @ x >= data.target]
    rows += [x >= cp.multiply(data.lower, on), x <= cp.multiply(data.upper, on)]
    problem, values = cp.Problem(cp.Minimize(cp.quad_form(x, covariance)), rows), []
    for mask in subsets(len(data.mean)):
        if mask.sum() <= data.at_most and (data.upper * mask).sum() >= 1:
            on.value = mask.astype(float)
            values.append(problem.solve(solver="CLARABEL"))
    return min(values)


def test_facility_matches_every_set_of_sites():
    data = models.facility.generate(6, 20, seed=1)
    costs = (data.fixed[on].sum() + np.sum(least_split(data.shipping[on])) for on in subsets(6))
    assert_optimum(data.build(), min(costs))


@pytest.mark.parametrize("high_quadratic", [True, False])
def test_sensor_matches_every_set_of_sensors(high_quadratic):
    data = models.sensor.generate(9, seed=1, high_quadratic=high_quadratic)
    costs = (data.fixed[on].sum() + least_split(data.quadratic[on]) for on in subsets(9))
    assert_optimum(data.build(), min(costs))


def test_portfolio_matches_every_set_of_assets():
    data = models.portfolio.generate(7, seed=1)._replace(at_most=4)
    assert_optimum(data.build(), least_variance(data.covariance, data))


def test_factor_portfolio_matches_every_set_of_assets():
    data = models.factor.generate(8, factors=2, seed=1)._replace(at_most=3, upper=0.5)
    covariance = data.exposure @ data.exposure.T + np.diag(data.specific)
    assert_optimum(data.build(), least_variance(covariance, data))


def test_network_matches_every_set_of_parallel_routes():
    # Node 0 sends 10 to node 2 by two direct arcs, or through node 1. Arc 4 points back.
    tail, head = [0, 0, 0, 1, 2], [2, 2, 1, 2, 0]
    capacity, quadratic = np.array([4.0, 10, 10, 7, 10]), np.array([1.0, 3, 0.5, 0.5, 0.1])
    linear, fixed = np.array([2.0, 1, 1, 1, 0]), np.array([10.0, 40, 5, 5, 1])
    routes = np.array([[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 1, 1, 0]])
    most = np.array([4.0, 10, 7])
    costs = (
        (routes[on] @ fixed).sum()
        + dispatch(10, routes[on] @ quadratic, routes[on] @ linear, 0 * most[on], most[on])
        for on in subsets(3)
    )
    problem = models.network.build(tail, head, [-10, 0, 10], capacity, quadratic, linear, fixed)
    assert_optimum(problem, min(costs))


@pytest.mark.parametrize("cut_sets", [True, False])
def test_congestion_matches_every_set_of_arcs(cut_sets):
    data = models.congestion.generate(4, seed=3)
    arcs, nodes = len(data.tail), np.eye(4)
    on, x = cp.Parameter(arcs), cp.Variable((arcs, 4), nonneg=True)
    flow = cp.sum(x, axis=1)
    rows = [(nodes[data.head] - nodes[data.tail]).T @ x == data.demand, flow <= 1e3 * on]
    delay = data.capacity @ (cp.inv_pos(1 - flow / data.capacity) - 1)
    routing = cp.Problem(cp.Minimize(0), [*rows, delay <= data.budget])
    for mask in sorted(subsets(arcs), key=lambda mask: data.fixed @ mask):
        on.value = mask.astype(float)
        if len(set(data.tail[mask])) == 4 and routing.solve(solver="CLARABEL") == 0:
            break
    assert not mask.all()
    assert_optimum(data.build(cut_sets=cut_sets), data.fixed @ mask)


def test_cut_sets_count_the_arcs_that_a_node_needs():
    problem = models.congestion.build([0] * 4, [1] * 4, [[-6], [6]], [1, 4, 2, 3], 1, 100)
    leaving, entering = problem.constraints[-2:]
    assert leaving.args[0].value.tolist() == [2, 0]
    assert entering.args[0].value.tolist() == [0, 2]


def lasts(schedule, min_up, min_down):
    """Whether each run is long enough. The first and the last are cut short by the horizon."""
    runs = [(state, len(list(run))) for state, run in itertools.groupby(schedule)]
    return all(length >= (min_up if state else min_down) for state, length in runs[1:-1])


@pytest.mark.parametrize(("min_up", "min_down"), [(1, 1), (2, 1), (1, 2), (9, 9)])
def test_commitment_matches_every_schedule(min_up, min_down):
    demand = np.array([100.0, 260, 110, 270, 90])
    quadratic, linear, fixed = np.array([0.05, 0.02]), np.array([10.0, 14]), np.array([100.0, 300])
    lower, upper, start_cost = np.array([20.0, 40]), np.full(2, 200.0), np.array([50.0, 30])

    def period(load, on):
        return fixed @ on + dispatch(load, quadratic[on], linear[on], lower[on], upper[on])

    running = {(load, *on): period(load, on) for load in demand for on in subsets(2)}
    allowed = [each for each in subsets(5) if lasts(each, min_up, min_down)]
    costs = (
        sum(running[load, *on] for load, on in zip(demand, plan.T, strict=True))
        + start_cost @ (plan[:, 1:] > plan[:, :-1]).sum(axis=1)
        for plan in map(np.array, itertools.product(allowed, repeat=2))
    )
    costs_and_limits = quadratic, linear, fixed, lower, upper, min_up, min_down, start_cost
    assert_optimum(models.commitment.build(demand, *costs_and_limits), min(costs))


def test_commitment_of_one_period_runs_the_cheaper_unit():
    assert_optimum(models.commitment.build([2], [1, 2], 0, 10, 1, 3), 10 + 2**2)


def test_scheduling_matches_every_assignment():
    data = models.scheduling.generate(2, 5, seed=1)._replace(available=np.array([2.5, 3]))

    def gain(i, jobs):
        need = data.duration[i, jobs].sum() - data.available[i]
        most, cost = data.most_cut[i, jobs], data.cut_cost[i, jobs]
        if need > most.sum():
            return -np.inf

        def dual(price):
            cut = np.minimum(np.sqrt(price / (3 * cost)), most)
            return -(cost @ cut**3 + price * (need - cut.sum()))

        return (
            data.profit[i, jobs].sum()
            + minimize_scalar(dual, bounds=(0, 100), options={"xatol": 1e-10}).fun
        )

    gains = {(i, *jobs): gain(i, jobs) for i in range(2) for jobs in subsets(5)}
    plans = map(np.array, itertools.product(range(3), repeat=5))
    assert_optimum(data.build(), max(gains[0, *(p == 0)] + gains[1, *(p == 1)] for p in plans))


@pytest.mark.parametrize("at_most", [None, 1])
def test_regression_matches_every_set_of_features(at_most):
    data = models.regression.generate(30, 9, seed=1)._replace(at_most=at_most)

    def loss(on):
        a, y = data.design[:, on], data.response
        fit = np.linalg.solve(a.T @ a + data.ridge * np.eye(on.sum()), a.T @ y)
        return y @ (y - a @ fit) + data.penalty * on.sum()

    assert_optimum(data.build(), min(loss(on) for on in subsets(9) if on.sum() <= (at_most or 9)))


def test_segmentation_matches_every_foreground():
    image = np.array([[0.9, 0.7, -0.1], [0.45, 0.3, 0.1], [0.0, 0.2, 0.6]])
    step = np.diff(np.eye(3), axis=0) * 0.25**0.5
    rows = np.vstack([np.eye(9), np.kron(step, np.eye(3)), np.kron(np.eye(3), step)])
    target = np.r_[image.ravel(), np.zeros(12)]
    costs = (nnls(rows * on, target)[1] ** 2 + 0.1 * on.sum() for on in subsets(9))
    assert_optimum(models.segmentation.build(image, 0.25, 0.1), min(costs))


def test_rebalance_matches_every_choice_of_buying_selling_and_holding():
    data = models.rebalance.generate(8, seed=1)
    data = data._replace(
        **{name: getattr(data, name)[:4] for name in (*data._fields[:4], "impact")}
    )
    data = data._replace(least_trade=0.03, turnover=0.15)
    trade, side, values = cp.Variable(4), cp.Parameter(4), []
    w, size = data.held + trade, cp.abs(trade)
    risk = cp.sum_squares(data.exposure.T @ w) + data.specific @ cp.square(w)
    utility = data.mean @ w - data.aversion * risk - data.linear_cost * cp.sum(size)
    rows = [cp.sum(trade) == 0, w >= 0, w <= data.upper, cp.sum(size) <= data.turnover]
    rows += [cp.multiply(side, trade) >= 0.03 * (used := cp.Parameter(4)), size <= used]
    problem = cp.Problem(cp.Maximize(utility - data.impact @ size**1.5), rows)
    for side.value in map(np.array, itertools.product([-1, 0, 1], repeat=4)):
        used.value = np.abs(side.value)
        values.append(problem.solve(solver="CLARABEL") - data.fixed_cost * used.value.sum())
    assert_optimum(data.build(), max(values))

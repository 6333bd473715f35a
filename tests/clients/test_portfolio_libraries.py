"""skfolio and PyPortfolioOpt with only the solver's name changed, against enumeration."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import conicpersp  # noqa: F401

datasets = pytest.importorskip("skfolio.datasets")
optimization = pytest.importorskip("skfolio.optimization")
pypfopt = pytest.importorskip("pypfopt")

RETURNS = datasets.load_sp500_dataset().iloc[-1000:, :8].pct_change().dropna()
MEAN, COVARIANCE, N = RETURNS.mean().to_numpy(), RETURNS.cov().to_numpy(), RETURNS.shape[1]


def best_by_enumeration(sharpe, most, threshold):
    """The least variance, or the least variance per squared return, over every support."""
    y, held = cp.Variable(N, nonneg=True), cp.Parameter(N)
    total = cp.sum(y)
    rows = [y >= threshold * held * total, cp.multiply(1 - held, y) == 0]
    rows.append(1e3 * MEAN @ y == 1 if sharpe else total == 1)
    problem, values = cp.Problem(cp.Minimize(cp.quad_form(y, 1e4 * COVARIANCE)), rows), []
    for size in range(1, most + 1):
        for support in itertools.combinations(range(N), size):
            held.value = np.isin(range(N), support).astype(float)
            values.append(problem.solve(solver="CLARABEL"))
    return min(values) * (1e2 if sharpe else 1e-4)


@pytest.mark.parametrize("sharpe", [False, True])
@pytest.mark.parametrize(("most", "threshold"), [(3, None), (None, 0.25), (3, 0.3)])
def test_skfolio_finds_the_best_support(sharpe, most, threshold):
    goal = optimization.ObjectiveFunction
    model = optimization.MeanRisk(
        objective_function=goal.MAXIMIZE_RATIO if sharpe else goal.MINIMIZE_RISK,
        cardinality=most,
        threshold_long=threshold,
        solver="CONICPERSP",
    )
    w = model.fit(RETURNS).weights_
    assert np.count_nonzero(w) <= (most or N)
    assert w[w != 0].min() >= (threshold or 0) - 1e-7
    value = w @ COVARIANCE @ w / ((MEAN @ w) ** 2 if sharpe else 1)
    assert value == pytest.approx(
        best_by_enumeration(sharpe, most or 4, threshold or 0), rel=2.1e-4
    )


def test_pyportfolioopt_finds_the_best_support():
    frontier = pypfopt.EfficientFrontier(MEAN, COVARIANCE, solver="CONICPERSP")
    held = cp.Variable(N, boolean=True)
    frontier.add_constraint(lambda w: w <= held)
    frontier.add_constraint(lambda w: cp.sum(held) <= 3)
    w = np.array(list(frontier.min_volatility().values()))
    assert np.count_nonzero(w) == 3
    assert w @ COVARIANCE @ w == pytest.approx(best_by_enumeration(False, 3, 0), rel=1e-4)


def least_over_supports(objective, rows, w):
    """With at most three assets held."""
    held = cp.Parameter(N)
    problem, values = cp.Problem(cp.Minimize(objective), [*rows, w >= 0, w <= held]), []
    for support in itertools.combinations(range(N), 3):
        held.value = np.isin(range(N), support).astype(float)
        values.append(problem.solve(solver="CLARABEL"))
    return min(values)


def test_skfolio_with_costs_groups_and_a_risk_limit_stays_with_the_active_set():
    before, cost, cap = np.full(N, 1 / N), 2e-4, 0.019
    model = optimization.MeanRisk(
        objective_function=optimization.ObjectiveFunction.MAXIMIZE_RETURN,
        cardinality=3,
        transaction_costs=cost,
        previous_weights=before,
        max_turnover=0.4,
        groups=[["a"] * 4 + ["b"] * 4],
        linear_constraints=["a <= 0.6"],
        max_standard_deviation=cap,
        solver="CONICPERSP",
        solver_params={"engine": "projected"},
    )
    w = cp.Variable(N)
    loss = 1e3 * (cost * cp.norm1(w - before) - MEAN @ w)
    rows = [cp.sum(w) == 1, cp.abs(w - before) <= 0.4, cp.sum(w[:4]) <= 0.6]
    best = least_over_supports(loss, [*rows, cp.quad_form(w, COVARIANCE / cap**2) <= 1], w)
    w.value = model.fit(RETURNS).weights_
    assert loss.value == pytest.approx(best, rel=2e-4)


def test_pyportfolioopt_with_costs_and_turnover_stays_with_the_active_set():
    options, before = {"engine": "projected"}, np.full(N, 1 / N)
    frontier = pypfopt.EfficientFrontier(
        252 * MEAN, 252 * COVARIANCE, solver="CONICPERSP", solver_options=options
    )
    held, w = cp.Variable(N, boolean=True), cp.Variable(N)
    frontier.add_constraint(lambda w: w <= held)
    frontier.add_constraint(lambda w: cp.sum(held) <= 3)
    frontier.add_constraint(lambda w: cp.norm1(w - before) <= 1.3)
    frontier.add_objective(pypfopt.objective_functions.transaction_cost, w_prev=before, k=0.01)
    loss = 252 * (2 * cp.quad_form(w, COVARIANCE) - MEAN @ w) + 0.01 * cp.norm1(w - before)
    best = least_over_supports(loss, [cp.sum(w) == 1, cp.norm1(w - before) <= 1.3], w)
    w.value = np.array(list(frontier.max_quadratic_utility(risk_aversion=4).values()))
    assert loss.value == pytest.approx(best, rel=2e-4)

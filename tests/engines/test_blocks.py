"""Blocks with several states, kinks, powers and caps, against Clarabel on every choice."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import trading_models
from enumeration import assert_optimal, enumerate_binaries
from trading_models import HOLDINGS, TERMS

import conicpersp
from conicpersp.bridge.compiled import to_program
from conicpersp.clock import Clock
from conicpersp.engines.projected.active import ActiveSet
from conicpersp.options import Options
from conicpersp.presolve import presolve
from conicpersp.presolve.table import NoTable, tabulate

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

# Each term is paid for and capped, and each kind of holding meets three of them.
RECIPES = [
    (seed, HOLDINGS[(seed + seed // 6) % 6], term, capped)
    for seed, (term, capped) in enumerate(itertools.product(TERMS, (False, True)))
]


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda r: f"{r[1].__name__}-{r[2]}-{r[3]}")
def test_a_portfolio_with_one_more_line_has_the_enumerated_optimum(recipe):
    problem, best = trading_models.portfolio(*recipe)[0], trading_models.enumerated(*recipe)
    result = conicpersp.solve(problem, engine="projected")
    if best == np.inf:
        assert result.status == "infeasible"
    else:
        assert_optimal(problem, result, best)


def table_of(problem):
    return tabulate(presolve(to_program(problem), Options(), Clock()).program)[0]


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("term", ["norm1", "pos", "huber", "impact", "cube", "legs"])
def test_a_function_of_each_trade_adds_no_block_and_at_most_its_own_row(term, capped):
    table = table_of(trading_models.portfolio(1, trading_models.cardinality, term, capped)[0])
    assert len(table) == 4
    assert len(table.row_lower) <= 4 + capped  # the objective, two budgets and the count


def test_legs_over_a_factor_model_are_one_block_each():
    rng, n, factors = np.random.default_rng(0), 80, 6
    long, short = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True)
    buys, sells, w = cp.Variable(n, boolean=True), cp.Variable(n, boolean=True), long - short
    risk = cp.sum_squares(rng.normal(size=(factors, n)) @ w) + cp.sum_squares(w)
    rules = [long <= buys, short <= sells, buys + sells <= 1, cp.sum(buys + sells) <= 5]
    table = table_of(cp.Problem(cp.Minimize(risk), [*rules, cp.sum(w) == 1]))
    assert (len(table), len(table.row_lower)) == (n + factors, 3 + factors)


def test_an_exponential_is_refused_with_its_columns():
    k = cp.Variable(3, integer=True)
    with pytest.raises(NoTable, match="exponential") as refusal:
        table_of(cp.Problem(cp.Minimize(cp.sum(cp.exp(k)) - 2 * cp.sum(k))))
    assert len(refusal.value.columns) >= 3


@pytest.mark.parametrize("seed", range(3))
def test_integer_least_squares_finds_the_nearest_lattice_point(seed):
    rng = np.random.default_rng(seed)
    a, k = rng.normal(size=(9, 5)), cp.Variable(5, integer=True)
    centre = rng.uniform(-1000, 1000, 5)
    near = np.round(centre) + np.array(list(itertools.product(range(-3, 4), repeat=5)))
    best = np.sum(((near - centre) @ a.T) ** 2, axis=1).min()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(a @ k - a @ centre)))
    assert_optimal(problem, conicpersp.solve(problem, engine="projected"), best)


def test_a_thousand_rows_that_never_bind_leave_the_optimum_and_the_engine():
    rng, n = np.random.default_rng(0), 30
    root, w, z = rng.normal(size=(60, n)), cp.Variable(n), cp.Variable(n, boolean=True)
    covariance = root.T @ root
    pairs = np.array(list(itertools.combinations(range(n), 2)))
    best = 1 / np.linalg.inv(covariance[pairs[:, :, None], pairs[:, None]]).sum(axis=(1, 2)).max()
    rules = [cp.sum(w) == 1, cp.abs(w) <= 2 * z, cp.sum(z) <= 2, rng.random((1000, n)) @ w <= 3]
    problem = cp.Problem(cp.Minimize(cp.quad_form(w, covariance)), rules)
    result = conicpersp.solve(problem)
    assert result.engine == "projected"
    assert_optimal(problem, result, best)


def test_a_wide_root_from_the_smoothed_dual_meets_the_closed_form():
    """Two budgets over like blocks: m that share one cost m + budget² / m, at best 2 budget."""
    n = 2000
    x, z = cp.Variable(n, nonneg=True), cp.Variable(n, boolean=True)
    scale = np.linspace(1, 2, n)
    rules = [x <= cp.multiply(9 * scale, z)]
    rules += [cp.sum((x / scale)[: n // 2]) == 400, cp.sum((x / scale)[n // 2 :]) == 700]
    problem = cp.Problem(cp.Minimize(scale**-2 @ cp.square(x) + cp.sum(z)), rules)
    result = conicpersp.solve(problem, engine="projected", node_limit=1)
    assert result.root_bound == pytest.approx(2 * (400 + 700), rel=1e-6)


LOSSES = {
    "logistic": lambda fit, y: cp.sum(cp.logistic(-cp.multiply(np.sign(y), fit))),
    "likelihood": lambda fit, y: np.abs(y) @ (cp.logistic(fit) - cp.multiply(1.0 * (y > 0), fit)),
    "huber": lambda fit, y: (1 + np.abs(y)) @ cp.huber(fit - y, 0.5),
    "poisson": lambda fit, y: cp.sum(cp.exp(fit)) - np.round(np.exp(y / 4)) @ fit,
    "absolute": lambda fit, y: cp.norm1(fit - y),
    "quantile": lambda fit, y: cp.sum(cp.maximum(0.2 * (fit - y), 0.8 * (y - fit))),
    "margin": lambda fit, y: np.abs(y) @ cp.pos(1 - cp.multiply(np.sign(y), fit)),
    "hinge": lambda fit, y: cp.sum_squares(cp.pos(1 - cp.multiply(np.sign(y), fit))),
    "downside": lambda fit, y: np.abs(y) @ cp.square(cp.neg(fit - y)) + cp.sum(fit),
}


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_loss_is_read_as_one_and_gives_the_best_subset(loss, intercept):
    rng = np.random.default_rng(1)
    features = rng.normal(size=(40, 6))
    y = features @ rng.normal(size=6) + 2 * rng.standard_t(3, 40)

    def build(z):
        b = cp.Variable(6)
        fit = features @ b + (cp.Variable() if intercept else 0)
        cost = LOSSES[loss](fit, y) + 0.3 * cp.sum_squares(b) + 0.2 * cp.norm1(b) + 1.5 * cp.sum(z)
        return cp.Problem(cp.Minimize(cost), [cp.abs(b) <= 4 * z])

    problem = build(cp.Variable(6, boolean=True))
    assert len(table_of(problem)) == 6 + intercept
    result = conicpersp.solve(problem, engine="projected")
    assert_optimal(problem, result, enumerate_binaries(build, 6)[0])


def test_a_path_round_a_box_is_the_best_of_its_sides():
    """Four steps from (0, 0) to (4, 0), with the three points between outside a box."""

    def build(side):
        p, side = cp.Variable((5, 2)), cp.reshape(side, (3, 2), order="C")
        rules = [p[0] == 0, p[4] == [4, 0], cp.abs(p) <= 5, cp.sum(side, axis=1) >= 1]
        rules += [p[1:4, 0] <= 1.5 + 9 * (1 - side[:, 0]), p[1:4, 1] >= 1 - 9 * (1 - side[:, 1])]
        return cp.Problem(cp.Minimize(cp.sum_squares(cp.diff(p))), rules)

    problem = build(cp.Variable(6, boolean=True))
    result = conicpersp.solve(problem, engine="projected")
    assert_optimal(problem, result, enumerate_binaries(build, 6)[0])


@pytest.mark.parametrize("seed", range(8))
def test_a_long_chain_past_two_obstacles_is_the_best_of_their_sides(seed):
    """The chain's equations, in any order, make a band. Each obstacle has a selector a side."""
    rng, n = np.random.default_rng(seed), 45
    at, centre = np.sort(rng.choice(np.arange(5, n), 2, replace=False)), rng.normal(0, 0.3, 2)
    order = rng.permutation(n)

    def build(side):
        p, push = cp.Variable(n + 1), cp.Variable(n)
        rules = [p[0] == 0, (p[1:] - 0.97 * p[:-1] - push)[order] == 0, cp.abs(p) <= 4]
        rules += [p[at] <= centre - 1 + 9 * (1 - side[:2]), side[:2] + side[2:] >= 1]
        rules += [p[at] >= centre + 1 - 9 * (1 - side[2:])]
        return cp.Problem(cp.Minimize(cp.sum_squares(push) + 0.01 * cp.sum_squares(p)), rules)

    problem = build(cp.Variable(4, boolean=True))
    result = conicpersp.solve(problem, engine="projected")
    assert_optimal(problem, result, enumerate_binaries(build, 4)[0])


@pytest.mark.parametrize(("price", "selectors"), [(0, 12), (0.5, 0)])
def test_only_costless_binaries_of_big_m_rows_are_selectors(price, selectors):
    x, side = cp.Variable((3, 2), bounds=[-5, 5]), cp.Variable((3, 4), boolean=True)
    turned = x @ np.array([[0.8, -0.6], [0.6, 0.8]])
    rules = [turned <= -1 + 9 * (1 - side[:, :2]), turned >= 1 - 9 * (1 - side[:, 2:])]
    rules += [cp.sum(side, axis=1) >= 1]
    cost = cp.sum_squares(x - 0.1) + price * cp.sum(side)
    assert table_of(cp.Problem(cp.Minimize(cost), rules)).blocks.selects.sum() == selectors


def test_a_shared_allowance_may_be_split_within_a_state():
    """Each y lies anywhere in [0, 1] while its z is on, so half a unit goes to the best one."""
    n = 12
    x, y, z = cp.Variable(n), cp.Variable(n, nonneg=True), cp.Variable(n, boolean=True)
    cost = cp.quad_form(x, np.eye(n) + 0.1) - np.linspace(1, 2, n) @ y + 0.1 * cp.sum(z)
    rules = [y <= z, cp.abs(x) <= z, cp.sum(y) <= 0.5]
    problem = cp.Problem(cp.Minimize(cost), rules)
    assert_optimal(problem, conicpersp.solve(problem, engine="projected"), 0.1 - 1)


@pytest.mark.parametrize("seed", range(3))
def test_an_indicator_with_two_squares_in_one_block_is_priced_once(seed):
    n, rng = 6, np.random.default_rng(seed)
    top, weights, fixed = rng.uniform(2, 6, n), rng.uniform(0.1, 1, (2, n)), rng.uniform(3, 15, n)

    def build(z):
        x, y, cap = cp.Variable(n, nonneg=True), cp.Variable(n, nonneg=True), cp.multiply(top, z)
        rules = [x <= cap, y <= cap, x + y >= cap, cp.sum(x) >= 0.3 * top.sum()]
        return cp.Problem(cp.Minimize(weights[0] @ x**2 + weights[1] @ y**2 + fixed @ z), rules)

    program = presolve(to_program(build(cp.Variable(n, boolean=True))), Options(), Clock()).program
    engine = ActiveSet(program, Options(), Clock())
    solver, root = engine._whole.solver, engine._whole.root
    for column, anchor, rate in zip(solver.columns, root.anchor, root.down + root.up, strict=True):
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[column] = upper[column] = 1 - anchor
        assert root.bound + rate <= engine.relax(lower, upper, np.inf).bound + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_a_norm_may_be_bounded_by_an_expression(seed):
    rng = np.random.default_rng(seed)
    root, mean = rng.normal(size=(12, 6)), rng.uniform(1, 3, 6)

    def build(z):
        w = cp.Variable(6, nonneg=True)
        rules = [w <= z, cp.sum(z) <= 3, cp.sum(w) <= 1, 1.65 * cp.norm(root @ w) <= mean @ w + 1]
        return cp.Problem(cp.Maximize(mean @ w), rules)

    problem = build(cp.Variable(6, boolean=True))
    result = conicpersp.solve(problem, engine="projected")
    assert_optimal(problem, result, enumerate_binaries(build, 6)[0])


def test_a_squared_norm_may_be_both_paid_for_and_capped():
    root, mean = np.random.default_rng(0).normal(size=(8, 5)), np.linspace(1, 3, 5)

    def build(z):
        w = cp.Variable(5)
        risk = cp.norm(root @ w) ** 2
        rules = [cp.abs(w) <= z, cp.sum(z) <= 2, risk <= 0.3]
        return cp.Problem(cp.Minimize(risk - mean @ w), rules)

    problem = build(cp.Variable(5, boolean=True))
    result = conicpersp.solve(problem, engine="projected")
    supports = map(list, itertools.combinations(range(5), 2))
    gain = max(mean[s] @ np.linalg.solve(root[:, s].T @ root[:, s], mean[s]) for s in supports)
    deviation = min(np.sqrt(gain) / 2, np.sqrt(0.3))
    assert_optimal(problem, result, deviation**2 - deviation * np.sqrt(gain))

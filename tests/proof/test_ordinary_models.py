"""Small models in the units that users bring. Each value is a closed form or an enumeration."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from enumeration import assert_optimal

import conicpersp

pytestmark = pytest.mark.parametrize("engine", ["conic", "cuts"])


def binary(*shape):
    return cp.Variable(shape, boolean=True)


def check(engine, optimum, objective, constraints):
    problem = cp.Problem(objective, constraints)
    assert_optimal(problem, conicpersp.solve(problem, engine=engine, time_limit=60), optimum)


def test_whole_lots_with_setup_costs(engine):
    x, z = cp.Variable(3, integer=True), binary(3)
    cost = np.array([42, 214, 62]) @ z - np.array([9, 18, 14]) @ x
    rules = [x >= 0, x <= cp.multiply([11, 19, 18], z), np.array([4, 7, 7]) @ x <= 82]
    check(engine, 62 - 14 * 11, cp.Minimize(cost), rules)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e7])
def test_a_decimal_budget_that_is_met_exactly(engine, unit):
    z = binary(3)
    rule = unit * np.array([8.3, 7.1, 8.3]) @ z <= unit * 23.7
    check(engine, 21, cp.Maximize(np.array([6, 3, 12]) @ z), [rule])


@pytest.mark.parametrize("big", [1e3, 1e6, 1e9])
def test_a_decimal_tie_behind_a_big_m(engine, big):
    x, y, z = cp.Variable(nonneg=True), cp.Variable(nonneg=True), binary()
    for side in 0.3, 3.3, 7.7, 23.9:
        check(engine, 1, cp.Maximize(z), [x + y >= side - big * (1 - z), x + 2 * y <= side])


@pytest.mark.parametrize("penalty", [1e4, 1e8, 1e12])
def test_a_set_cover_with_a_steep_penalty(engine, penalty):
    rng = np.random.default_rng(12)
    member, price = 1 * (rng.random((25, 12)) < 0.3), rng.integers(1, 10, 12)
    choices = np.array(list(itertools.product([0, 1], repeat=12)))
    best = np.min(choices @ price + penalty * np.sum(choices @ member.T == 0, axis=1))
    z, missed = binary(12), cp.Variable(25, nonneg=True)
    check(
        engine, best, cp.Minimize(price @ z + penalty * cp.sum(missed)), [member @ z + missed >= 1]
    )


def test_jobs_in_unix_seconds_follow_smiths_rule(engine):
    now, length, weight = 1.7e9, np.array([8400, 4800, 4800, 10800]), np.array([1, 5, 5, 2])
    start, rules = cp.Variable(4, bounds=[now, now + length.sum()]), []
    end, order = start + length, np.argsort(length / weight)
    for a, b in itertools.combinations(range(4), 2):
        rules += conicpersp.disjunction([[end[a] <= start[b]], [end[b] <= start[a]]])
    check(
        engine, weight[order] @ np.cumsum(length[order]), cp.Minimize(weight @ (end - now)), rules
    )


def test_income_in_billions(engine):
    x, z = cp.Variable(2, nonneg=True), binary(2)
    income = np.array([0.011, 0.016]) @ cp.minimum(x, cp.multiply([16e9, 17e9], z))
    cost = np.array([120e6, 110e6]) @ z - income
    check(engine, 110e6 - 0.016 * 16.5e9, cp.Minimize(cost), [cp.sum(x) <= 16.5e9])


def test_a_year_and_its_square_as_features(engine):
    t = np.arange(-10.0, 11)
    year, y = 2010 + t, 0.1 * t**2 + 0.1 * (-1) ** t
    beta, z = cp.Variable(4), binary(3)
    fit = np.column_stack([np.ones(21), year, year**2, np.abs(t)]) @ beta
    rules = [cp.abs(beta[1:]) <= 1000 * z, cp.sum(z) <= 2]
    best = np.linalg.lstsq(np.vander(t, 3), y)[1][0]
    check(engine, best, cp.Minimize(cp.sum_squares(fit - y)), rules)


@pytest.mark.parametrize("wealth", [1e-6, 1, 1e6, 1e9])
@pytest.mark.parametrize("utility", ["root", "log"])
def test_a_budget_and_its_price(engine, wealth, utility):
    x, loan, funds, weight = cp.Variable(2, nonneg=True), binary(), 1.5 * wealth, np.array([1, 3])
    budget = cp.sum(x) <= wealth * (1 + 0.5 * loan)
    if utility == "root":
        gain = weight @ cp.sqrt(x) - 0.1 * wealth**0.5 * loan
        best, price = (10 * funds) ** 0.5 - 0.1 * wealth**0.5, (10 / funds) ** 0.5 / 2
    else:
        gain, best, price = (
            weight @ cp.log(x) - loan,
            weight @ np.log(funds * weight / 4) - 1,
            4 / funds,
        )
    check(engine, best, cp.Maximize(gain), [budget])
    assert budget.dual_value == pytest.approx(price, rel=1e-3)


def test_a_small_part_beside_a_large_one_has_its_own_price(engine):
    x, y, z = cp.Variable(nonneg=True), cp.Variable(nonneg=True), binary()
    rules = [x >= 1e5 * (1 + z), y >= 3]
    check(engine, 1e10 + 9, cp.Minimize(cp.square(x) + cp.square(y) + z), rules)
    assert [rule.dual_value for rule in rules] == pytest.approx([2e5, 6], rel=1e-3)


def test_compound_growth_is_bounded(engine):
    stock, z = cp.Variable(201, nonneg=True), binary()
    rules = [stock[0] <= 1 + z, stock[1:] == 1.1 * stock[:-1]]
    check(engine, 1 - 2 * 1.1**200, cp.Minimize(z - stock[-1]), rules)


def test_compound_growth_is_feasible(engine):
    stock, first = cp.Variable(301, nonneg=True), cp.Variable(integer=True)
    rules = [stock[0] == first, stock[1:] <= 1.07 * stock[:-1], stock[-1] >= 1e9]
    check(engine, np.ceil(1e9 / 1.07**300), cp.Minimize(first), rules)


def test_order_quantities_in_the_hundred_thousands(engine):
    x = cp.Variable(3, integer=True)
    ordering, holding = np.array([2.5e10, 2.3e10, 9.1e10]), np.array([0.2, 0.3, 1.4])
    cost = ordering @ cp.inv_pos(x) + holding @ x
    check(engine, 2 * np.sqrt(ordering * holding).sum(), cp.Minimize(cost), [x >= 1])


def test_the_logarithm_of_power_over_tiny_noise(engine):
    power, z = cp.Variable(2, nonneg=True), binary(2)
    gain = cp.sum(cp.log(1 + power / np.array([1e-13, 4e-13]))) - np.array([26, 29]) @ z
    check(engine, np.log(1e13) - 26, cp.Maximize(gain), [cp.sum(power) <= 1, power <= z])


@pytest.mark.parametrize("p", [4, 8, 12])
def test_a_high_power_needs_no_rescaling_by_the_user(engine, p):
    """x^p - g x is least where p x^(p - 1) = g, which is at 300 here."""
    x, z, gain = cp.Variable(2, nonneg=True), binary(2), p * 300.0 ** (p - 1)
    fixed = 300.0**p * np.array([1, 2 * p])
    cost = cp.sum(x**p) - gain * cp.sum(x) + fixed @ z
    check(engine, (2 - p) * 300.0**p, cp.Minimize(cost), [x <= 1e4 * z])


def test_a_tiny_demand_through_a_chain_needs_its_link(engine):
    flow, z = cp.Variable(3, nonneg=True), binary(2)
    rules = [flow[0] + flow[1] == flow[2], flow[2] >= 1e-11, flow[:2] <= 1e3 * z]
    check(engine, 2, cp.Minimize(np.array([2, 3]) @ z + cp.sum_squares(flow)), rules)


@pytest.mark.parametrize("wealth", [1, 1e6])
def test_holdings_that_miss_their_total_by_rounding_force_no_trade(engine, wealth):
    held = np.random.default_rng(3).dirichlet(np.ones(5)) * wealth
    total = np.nextafter(held.sum(), 0)
    trade, z = cp.Variable(5), binary(5)
    rules = [cp.sum(trade) + held.sum() == total, cp.abs(trade) <= 0.1 * wealth * z]
    check(engine, 1, cp.Minimize(1 + cp.sum(z) + cp.sum_squares(trade / wealth)), rules)


@pytest.mark.parametrize(("target", "step", "penalty"), [(1e5, 0.1, 1e9), (1e3, 0.005, 1e6)])
def test_a_small_miss_beside_an_unused_penalty_is_not_zero(engine, target, step, penalty):
    x, z, second = cp.Variable(), binary(6), binary()
    parts = target + step * np.array([3.0, -4, 1, 5, -2, 4.5])
    cost = cp.square(x - target) + penalty * second
    problem = cp.Problem(cp.Minimize(cost), [x == parts @ z, cp.sum(z) == 1 + second])
    assert conicpersp.solve(problem, engine=engine).status == "optimal"
    assert problem.value == pytest.approx(step**2, rel=1e-4)


@pytest.mark.parametrize("big", [86400, 1e8])
def test_two_jobs_in_unix_time_never_overlap(engine, big):
    """Each takes 600 s, so in any shorter window than 1200 s one is late."""
    start, first, late, due = cp.Variable(2), binary(), binary(2), cp.Parameter()
    end = start + 600
    rules = [start >= 1.7e9, end <= due + big * late]
    rules += [end[0] <= start[1] + big * (1 - first), end[1] <= start[0] + big * first]
    problem = cp.Problem(cp.Minimize(cp.sum(late)), rules)
    for window in 1200, 1080, 1200, 1199:  # each solve starts from the one before
        due.value = 1.7e9 + window
        assert problem.solve(solver="CONICPERSP", engine=engine) == (window < 1200)


def test_whole_numbers_beside_huge_and_tiny_ones(engine):
    k = cp.Variable(integer=True)
    check(engine, 1, cp.Minimize(k), [1e10 * k >= 1])
    crossed = cp.Problem(cp.Minimize(k), [k >= 1.7e9 + 1, k <= 1.7e9])
    assert conicpersp.solve(crossed, engine=engine).status == "infeasible"


def test_a_relative_entropy_that_is_switched_off(engine):
    x, y, z = cp.Variable(nonneg=True), cp.Variable(), binary()
    check(engine, 1, cp.Minimize(1 - x + 5 * z), [cp.rel_entr(x, y) <= 1, y <= z])


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 0.1, 1e5])
def test_a_tie_through_two_offsets_leaves_its_units_free_to_rest(engine, unit):
    x, feed, z = cp.Variable(3), cp.Variable(3), binary(3)
    used, fed = x - 1700 * unit, feed - 1.7e6 * unit
    rules = [used >= 0, 2 * used <= fed, fed <= cp.multiply([5.4, 3.2, 4.2], z) * unit]
    check(
        engine,
        1 - 0.7,
        cp.Minimize(1 + 2 * cp.sum(z) - cp.sum(used) / unit),
        [*rules, cp.sum(z) <= 1],
    )

"""Statuses at the edges."""

import itertools
import math
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest

import conicpersp
from conicpersp.convex import backends


def binary(*shape):
    return cp.Variable(shape, boolean=True)


def infeasible_models():
    k, j, y, z = cp.Variable(integer=True), cp.Variable(integer=True), cp.Variable(), binary(3)
    yield "empty row", 0, [np.zeros((2, 2)) @ binary(2) <= -1]
    yield "crossed bounds", y, [y >= 2, y <= 1]
    yield "unbounded relaxation", -y, [2 * k == 1]
    yield "parity", -y, [2 * k - 4 * j == 1]
    yield "unbounded relaxation with a cone", -y, [cp.norm(z - 0.5) <= 0.8]
    yield "thresholds", y, [cp.sum(z) == 1, y >= 2 * cp.sum(z), cp.square(y) <= 3]
    yield "continuous", y, [cp.norm(cp.hstack([y, 1])) <= 0.9]


def unbounded_models():
    k, x, z = cp.Variable(integer=True), cp.Variable(5), binary()
    yield "continuous ray", cp.sum(x), [x <= z]
    yield "integer ray", -k, [k >= 0]
    yield "ray within a cone", -k, [cp.norm(x) <= k, x[0] >= z]
    yield "flat direction of a quadratic", cp.square(x[0] - x[1]) - x[0], [x[2] <= z]


@pytest.mark.parametrize("engine", ["conic", "cuts"])
@pytest.mark.parametrize(
    ("verdict", "objective", "constraints"),
    [pytest.param("infeasible", *model, id=name) for name, *model in infeasible_models()]
    + [pytest.param("unbounded", *model, id=name) for name, *model in unbounded_models()],
)
def test_verdict_and_its_infinite_value(verdict, objective, constraints, engine):
    infinity = math.inf if verdict == "infeasible" else -math.inf
    for sign, sense in ((1, cp.Minimize), (-1, cp.Maximize)):
        problem = cp.Problem(sense(sign * objective), constraints)
        result = conicpersp.solve(problem, engine=engine)
        assert (result.status, result.objective, result.gap) == (verdict, None, math.inf)
        assert problem.status == verdict
        assert result.bound == problem.value == sign * infinity
        assert all(variable.value is None for variable in problem.variables())


def test_ball_that_misses_every_corner_is_infeasible():
    problem = cp.Problem(cp.Minimize(0), [cp.norm(binary(20) - 0.5) <= 19**0.5 / 2])
    assert conicpersp.solve(problem).status == "infeasible"


def test_a_problem_without_variables_has_its_constant_value():
    assert conicpersp.solve(cp.Problem(cp.Maximize(3))).objective == 3


def test_solvers_that_all_fail_give_no_verdict_and_no_bound():
    def broken(*_):
        raise RuntimeError("The solver crashed.")

    x, z = cp.Variable(2), binary(2)
    rows = [cp.sum(x) == 1, cp.norm(x) <= 1 + cp.sum(z)]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + cp.sum(z)), rows)
    with mock.patch.dict(backends.BACKENDS, dict.fromkeys(backends.BACKENDS, broken)):
        result = conicpersp.solve(problem, engine="conic")
    assert (result.status, result.bound) == ("numerical", -math.inf)


def test_inaccurate_duals_leave_the_gap_open_and_the_bound_honest():
    def blunt(problem, clock):
        x, y = backends.clarabel(problem, clock)
        return x, 0.9 * y

    x, z = cp.Variable(2, bounds=[0, 5]), binary()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + z), [cp.sum(x) == 2 + z])
    with mock.patch.dict(backends.BACKENDS, dict.fromkeys(backends.BACKENDS, blunt)):
        result = conicpersp.solve(problem, engine="conic")
    assert result.status == "numerical"
    assert result.bound < 2 == pytest.approx(result.objective)
    assert problem.status == cp.OPTIMAL_INACCURATE


@pytest.mark.parametrize("engine", ["auto", "conic", "cuts"])
def test_free_integers_far_from_zero_get_their_optimum(engine):
    q = np.array([[6.354901, 1.4431, -0.9228], [1.4431, 2.3946, 0.0613], [-0.9228, 0.0613, 2.5494]])
    gain, x = np.array([20.3202, -6.9618, -18.4944]), cp.Variable(3, integer=True)
    near = np.array(list(itertools.product(range(-6, 7), repeat=3)))
    best = np.max(near @ gain - np.einsum("ki,ij,kj->k", near, q, near))
    problem = cp.Problem(cp.Maximize(gain @ (x - 1.7e6) - cp.quad_form(x - 1.7e6, q)))
    result = conicpersp.solve(problem, engine=engine)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-4))


@pytest.mark.parametrize("row_unit", [1, 1e-2, 1e6, None])
def test_what_rounding_left_of_zero_forces_no_trade(row_unit):
    left, z = 1 - (0.7 + 0.2 + 0.1), binary()
    assert left > 0
    x = cp.Variable(bounds=[left, 1] if row_unit is None else [0, 1])
    rules = [] if row_unit is None else [row_unit * (1e5 * x) >= row_unit * left]
    result = conicpersp.solve(cp.Problem(cp.Minimize(1 + x + z), [x <= z, *rules]))
    assert result.objective == pytest.approx(1)

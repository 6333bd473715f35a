"""An optimum of 0 closes no relative gap, and a small one beside an offset is not 0."""

import cvxpy as cp
import numpy as np
import pytest

import conicpersp

LOSSES = {
    "squares": cp.sum_squares,
    "norm": cp.norm,
    "abs": cp.norm1,
    "max": cp.norm_inf,
    "huber": lambda r: cp.sum(cp.huber(r)),
    "cubes": lambda r: cp.sum(cp.abs(r) ** 3),
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_perfect_fit_is_optimal(loss, unit):
    design = np.random.default_rng(0).normal(size=(8, 4))
    x, z = cp.Variable(4), cp.Variable(4, boolean=True)
    residual = design @ (x / unit - np.array([1, 0, -2, 0]))
    rules = [cp.abs(x) <= 5 * unit * z, cp.sum(z) <= 2]
    result = conicpersp.solve(cp.Problem(cp.Minimize(LOSSES[loss](residual)), rules))
    assert result.status == "optimal"
    assert result.bound <= 0 <= result.objective <= 1e-9
    assert list(z.value) == [1, 0, 1, 0]


@pytest.mark.parametrize("fixed", [0, 5])
@pytest.mark.parametrize("engine", ["conic", "cuts"])
def test_doing_nothing_is_optimal(fixed, engine):
    x, z = cp.Variable(4, nonneg=True), cp.Variable(4, boolean=True)
    cost = cp.sum_squares(x) + cp.norm(x) - 0.4 * cp.sum(x) + fixed * cp.sum(z)
    result = conicpersp.solve(cp.Problem(cp.Minimize(cost), [x <= 3 * z]), engine=engine)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("due", [0, 1.7e9])
def test_half_a_second_late_is_not_on_time(due):
    """Two jobs of 1 s and 2 s are due 1.5 s and 2.5 s from now. The short one goes first."""
    start, first = cp.Variable(2), cp.Variable(boolean=True)
    end = start + np.array([1, 2])
    rules = [start >= due, end[0] <= start[1] + 10 * (1 - first), end[1] <= start[0] + 10 * first]
    late = cp.sum(cp.pos(end - due - np.array([1.5, 2.5])))
    result = conicpersp.solve(cp.Problem(cp.Minimize(late), rules))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(0.5, rel=1e-4)
    assert result.bound == pytest.approx(0.5, rel=1e-4)

"""Integers that a big-M lets pass for whole, and integers too wide to search through."""

import cvxpy as cp
import numpy as np
import pytest

import conicpersp


@pytest.mark.parametrize("engine", ["conic", "cuts"])
@pytest.mark.parametrize(
    ("big", "cost", "best"), [(1e6, (7, 8, 3), 10), (1e9, (7, 8, 3), 10), (1e9, (1, 2, 30), 31)]
)
def test_a_big_m_on_integers_of_either_sign_solves(engine, big, cost, best):
    # An odd total needs the last, and 41 is no multiple of 3.
    x, z = cp.Variable(3, integer=True), cp.Variable(3, boolean=True)
    rows = [x <= big * z, x >= -big * z, np.array([2, 2, 3]) @ x == 41]
    problem = cp.Problem(cp.Minimize(np.array(cost) @ z), rows)
    result = conicpersp.solve(problem, engine=engine, node_limit=300)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("big", [1e7, 1e10])
def test_a_big_m_that_relaxes_a_row_of_integers_does_not_leak(big):
    # Either x is at least 7 above y, or y at least 4 above x.
    x, y, z = cp.Variable(integer=True), cp.Variable(integer=True), cp.Variable(boolean=True)
    rows = [x - y >= 7 - big * z, y - x >= 4 - big * (1 - z)]
    problem = cp.Problem(cp.Minimize(cp.abs(x - 0.3) + 2 * cp.abs(y - 0.2) + z), rows)
    result = conicpersp.solve(problem, node_limit=300)
    assert (result.status, result.objective) == ("optimal", pytest.approx(4.3 + 0.4 + 1))

"""Integers that a big-M lets pass for whole, and integers too wide to search through."""

import itertools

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


def test_a_leaf_that_only_the_original_row_refutes_is_closed():
    # The weights differ in their eleventh digit, which the scaled row cannot resolve.
    rng = np.random.default_rng(3)
    weight, worth = 1e10 * rng.integers(1, 6, 9) + rng.integers(0, 4, 9), rng.integers(1, 50, 9)
    choices, z = np.array(list(itertools.product((0, 1), repeat=9))), cp.Variable(9, boolean=True)
    room = 12e10 + 2
    best = (choices @ worth)[choices @ weight <= room].max()
    assert best < (choices @ worth)[choices @ weight <= room + 100].max()
    result = conicpersp.solve(cp.Problem(cp.Maximize(worth @ z), [weight @ z <= room]))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))

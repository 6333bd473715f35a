import itertools

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from conicpersp.engines.projected.envelope import Envelope

INTERVALS = [(0, 3), (0, 0.5), (0.4, 3), (2, 3), (2, 2), (0, np.inf), (0.4, np.inf), (-2, 0.5)]
INTERVALS += [(-high, -low) for low, high in INTERVALS] + [(-np.inf, np.inf), (0, 0)]
CASES = [(a, c, *ends) for a, c, ends in itertools.product([0, 2], [-1.5, 0, 3], INTERVALS)]
ALL = Envelope(*np.array(CASES, float).T)


def least_over_z(a, c, low, high, x):
    if x == 0:
        return min(c, 0) if low <= 0 <= high else 0
    near, far = (low, high) if x > 0 else (-high, -low)
    ends = (max(abs(x) / far, 1e-12), min(1, abs(x) / near) if near > 0 else 1)

    def cost(z):
        return a * x**2 / z + c * z

    inside = minimize_scalar(cost, bounds=ends, method="bounded", options={"xatol": 1e-10}).fun
    return min(inside, *map(cost, ends))


def filled(pieces, block, x):
    """The cost of x when a free block's pieces are filled cheapest first."""
    own = np.flatnonzero((pieces.block == block) & ~pieces.on)
    total = 0.0
    for k in own[np.lexsort((pieces.weight[own], np.round(pieces.slope[own] * np.sign(x), 9)))]:
        q = np.clip(x, pieces.lower[k], pieces.upper[k])
        total, x = total + (pieces.slope[k] + pieces.weight[k] * q) * q, x - q
    assert x == pytest.approx(0, abs=1e-12)
    return total


@pytest.mark.parametrize("wanted", [-5, -2.5, -1, -0.2, 0, 0.2, 0.45, 1, 2.5, 5])
def test_the_pieces_and_the_indicator_reach_the_minimum_over_z(wanted):
    x = np.clip(wanted, np.minimum(ALL.lower, 0), np.maximum(ALL.upper, 0))
    z, pieces = ALL.indicator(x), ALL.pieces(np.full(len(x), 0.7))
    for k, (a, c, low, high) in enumerate(CASES):
        expected = pytest.approx(least_over_z(a, c, low, high, x[k]), abs=1e-7)
        assert c * ALL.pays_idle[k] + filled(pieces, k, x[k]) - 0.7 * x[k] == expected
        assert c * z[k] + (a * x[k] ** 2 / z[k] if z[k] else 0) == expected
        assert 0 <= z[k] <= 1
        assert z[k] == 0 or low - 1e-12 <= x[k] / z[k] <= high + 1e-12


@pytest.mark.parametrize("price", [-20, -3, 0, 0.5, 9])
def test_the_priced_value_is_the_least_cost_of_being_on(price):
    grid = np.linspace(-10, 10, 8001)
    found = ALL.priced(np.full(len(CASES), float(price)))[0]
    for value, (a, c, low, high) in zip(found, CASES, strict=True):
        x = np.clip(grid, low, high)
        endless = a == 0 and ((price > 0 and low == -np.inf) or (price < 0 and high == np.inf))
        assert value == pytest.approx(-np.inf if endless else np.min(c + a * x**2 + price * x))


def test_a_block_that_is_on_is_one_plain_piece():
    pieces = Envelope(*np.array([[2.0], [3.0], [-1.0], [4.0]])).pieces(np.array([0.7]))
    (k,) = pieces.in_use(np.array([True]), np.array([False]))
    assert (pieces.weight[k], pieces.slope[k], pieces.lower[k], pieces.upper[k]) == (2, 0.7, -1, 4)

"""The compiled search, run as Python over a node solver that fits on a page."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse as sp
from subtrees import searched

from conicpersp.clock import Clock
from conicpersp.engines.base import Engine
from conicpersp.engines.node_solver import (
    PLACES,
    ROOT_PLACE,
    Answer,
    Cover,
    NodeSolver,
    Rule,
    implement,
)
from conicpersp.options import Options
from conicpersp.program import Cones, Program
from conicpersp.search import depth_first

N, MOST = 5, 4


class Knapsack(NamedTuple):
    """Minimise cost'x with weight'x ≤ room, for costs below 0 in the order of their yield."""

    cost: np.ndarray
    weight: np.ndarray
    room: float
    box: np.ndarray
    saved: np.ndarray
    x: np.ndarray
    reduced: np.ndarray
    best: np.ndarray


def solve(k, candidates, cutoff, work, probing):
    (lower, upper), left = k.box, k.room - k.weight @ k.box[0]
    if left < 0:
        return Answer(math.inf, math.inf, 0, 1.0)
    before = np.cumsum(k.weight * (upper - lower)) - k.weight * (upper - lower)
    k.x[:] = lower + np.clip((left - before) / k.weight, 0, upper - lower)
    j = np.argmax(k.x < upper)
    k.reduced[:] = k.cost - k.weight * (k.cost[j] / k.weight[j] if k.x[j] < upper[j] else 0)
    bound, part = k.cost @ k.x, k.x[j] % 1
    if part and not probing:
        for field, value in zip(candidates, (j, k.x[j] // 1, part, 1 - part, j % 2), strict=True):
            field[0] = value
    return Answer(bound, math.inf if part else bound, int(part > 0), 1.0)


def restrict(k, j, lower, upper):
    assert k.box[0, j] <= lower <= upper <= k.box[1, j]
    k.box[:, j] = lower, upper


def prices(k, j):
    rate = k.reduced[j]
    return (k.box[0, j], 0.0, rate) if rate > 0 else (k.box[1, j], -rate, 0.0)


implement(
    Knapsack,
    {},
    solve=solve,
    restrict=restrict,
    prices=prices,
    save=lambda k, place: np.copyto(k.saved[place], k.box) is None,
    restore=lambda k, place: np.copyto(k.box, k.saved[place]) is None,
    keep=lambda k: np.copyto(k.best, k.x),
)


class Packer(Engine):
    """Has a solver for each of some ranges of the last item."""

    def __init__(self, rng, ranges, reliable):
        weight, room = rng.integers(3, 20, N) + 0.0, rng.integers(30, 90) + 0.0
        cost, row = -weight * np.sort(rng.uniform(1, 2, N))[::-1], sp.csr_array(weight[None])
        rows = row, np.array([-np.inf]), np.array([room]), Cones.none(N)
        box = np.array([[0.0] * N, [MOST] * N])
        program = Program(sp.csr_array((N, N)), cost, 0.0, *rows, *box, np.ones(N, bool))
        super().__init__(program, Options(), Clock())
        self.solvers = []
        for ends in ranges:
            part, saved = box.copy(), np.zeros((PLACES, 2, N))
            part[:, -1] = ends
            saved[ROOT_PLACE] = part
            k = Knapsack(cost, weight, room, box.copy(), saved, *np.zeros((3, N)))
            self.solvers.append(
                NodeSolver(k, np.arange(N), *part, k.best.copy, rule=Rule(reliable))
            )
        points = np.array(list(itertools.product(range(MOST + 1), repeat=N)))
        self.optimum = (points @ cost)[points @ weight <= room].min()

    def relax(self, lower, upper, cutoff):
        raise AssertionError("the search settles every node itself")

    def node_solvers(self, cutoff):
        return Cover(self.solvers)


@pytest.mark.parametrize("ranges", [[(0, MOST)], [(0, 0), (1, 2), (3, MOST)]])
@pytest.mark.parametrize("reliable", [0, 2])
@pytest.mark.parametrize("budget", [1, 3, 1000])
def test_subtrees_and_their_remainders_cover_the_optimum(ranges, reliable, budget, monkeypatch):
    plain = getattr(depth_first.search, "py_func", depth_first.search)
    monkeypatch.setattr(depth_first, "search", plain)
    for seed in range(8):
        engine = Packer(np.random.default_rng(seed), ranges, reliable)
        best = pytest.approx(engine.optimum, rel=1e-6)
        assert searched(engine, budget) == (best, best)

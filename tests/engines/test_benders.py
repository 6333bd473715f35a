import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from separable_models import Model, awkward, check_nodes, check_solve
from subtrees import searched

import conicpersp
from conicpersp.engines.base import Unfit
from conicpersp.engines.benders import Benders
from conicpersp.engines.benders.step import newton_point
from conicpersp.engines.benders.subproblems import Duals, cut, hessian, settle


def scattered(rng, **kinds):
    """Three subproblems, some with indicators in them, and up to two rows on z alone."""
    n, m, extra = 12, 5, rng.integers(3)
    on_x = np.eye(4)[:3, rng.choice(4, n, p=[0.3, 0.3, 0.3, 0.1])] * rng.choice([-1, 1, 1, 2], n)
    on_z = rng.integers(-1, 3, (3 + extra, m)) * np.r_[rng.random(3) < 0.2, [1] * extra][:, None]
    rows = np.hstack([np.vstack([on_x, np.zeros((extra, n))]), on_z])
    return awkward(rng, rows, np.r_[0:m, rng.integers(-1, m, n - m)], flat=0, **kinds)


def facility(rng, sites, customers, fixed=20.0):
    n, one = sites * customers, np.ones(customers)
    rows = np.hstack([np.tile(np.eye(customers), sites), np.zeros((customers, sites))])
    a, c = rng.uniform(1, 30, n), rng.uniform(fixed / 4, fixed, sites)
    owner = np.repeat(np.arange(sites), customers)
    return Model(a, np.zeros(n), c, np.zeros(n), np.ones(n), owner, rows, one, one)


@pytest.mark.parametrize("seed", range(40))
def test_nodes_match_clarabel_and_their_cuts_hold_for_every_solution(seed):
    rng = np.random.default_rng(seed)
    model = scattered(rng).rescaled(rng)
    check_nodes(model, model.engine(Benders, "benders"), rng)


@pytest.mark.parametrize("seed", range(20))
def test_subtrees_and_their_remainders_cover_the_enumerated_optimum(seed):
    model = scattered(np.random.default_rng(seed))
    best = pytest.approx(model.enumerated()[1].min(), rel=2e-6, abs=2e-6)
    assert searched(model.engine(Benders, "benders"), budget=1 + seed % 3 * 4) == (best, best)


@pytest.mark.parametrize("fixed", [0.1, 20, 1e4])
def test_the_root_is_the_perspective_relaxation_whether_sites_are_cheap_or_dear(fixed):
    model = facility(np.random.default_rng(0), 12, 10, fixed)
    result = conicpersp.solve(model.problem())
    assert (result.status, result.engine) == ("optimal", "benders")
    assert result.root_bound == pytest.approx(model.relaxation(np.zeros(12), np.ones(12)), rel=1e-6)


@pytest.mark.parametrize(("low", "high"), [(-np.inf, 2), (4, 4), (5, np.inf), (-np.inf, 0.5)])
def test_a_row_on_the_indicators_goes_to_the_master(low, high):
    model = facility(np.random.default_rng(1), 6, 4)
    check_solve(model.with_row(np.r_[np.zeros(24), np.ones(6)], low, high), engine="benders")


@pytest.mark.parametrize("spelling", ["summed", "cones", "atom"])
def test_other_spellings_of_facility_location_reach_the_same_answer(spelling):
    model = facility(np.random.default_rng(2), 6, 5)
    x, z = cp.Variable((6, 5), nonneg=True), cp.Variable(6, boolean=True)
    on, y, flat = z[model.owner], cp.Variable(30), cp.vec(x, order="C")
    rows, squares = {
        "summed": ([cp.sum(x, axis=1) <= 5 * z], flat**2),
        "cones": ([flat <= on, cp.SOC(y + on, cp.vstack([2 * flat, y - on]), axis=0)], y),
        "atom": ([flat <= on], cp.perspective_quad(flat, on)),
    }[spelling]
    cost = cp.Minimize(model.c @ z + model.a @ squares)
    result = conicpersp.solve(cp.Problem(cost, [cp.sum(x, axis=0) == 1, *rows]), engine="benders")
    assert result.objective == pytest.approx(model.enumerated()[1].min(), rel=1e-4)


def test_a_demand_on_sites_that_must_stay_shut_is_infeasible_though_x_has_no_bound():
    # The relaxation comes ever closer to feasible as z falls to 0, so no ray refutes it.
    model = replace(facility(np.random.default_rng(0), 3, 2), upper=np.full(6, np.inf))
    model = model.with_row(np.r_[np.zeros(6), np.ones(3)], -np.inf, 0)
    assert searched(model.engine(Benders, "benders"), budget=50) == (math.inf, math.inf)


def test_a_capacity_is_refused_with_the_reason_and_solved_elsewhere():
    model = facility(np.random.default_rng(3), 4, 3)
    model = model.with_row(np.r_[np.ones(3), np.zeros(9), -1.2, np.zeros(3)], -np.inf, 0)
    with pytest.raises(Unfit, match="ties two rows"):
        model.engine(Benders, "benders")
    check_solve(model)


def test_the_cut_and_the_hessian_are_the_derivatives_of_the_closed_form():
    # Without upper bounds, customer j costs 1 / Σ z / a.
    model = replace(facility(np.random.default_rng(4), 3, 4), upper=np.full(12, np.inf))
    layout, gradient = model.engine(Benders, "benders").master.layout, np.zeros(4)
    z = np.array([0.3, 0.9, 0.5, 1.0])
    duals = Duals(np.zeros(5), np.zeros(5), np.full(5, 1e-14), np.zeros(5))
    settle(layout, z, duals)
    constant, _ = cut(layout, duals.price, np.ones(4), gradient)
    rate = 1 / model.a.reshape(3, 4)
    total = z[:3] @ rate
    assert constant + gradient @ z == pytest.approx(model.c @ z[:3] + np.sum(1 / total))
    assert gradient[:3] == pytest.approx(model.c - rate @ total**-2)
    expected = np.tril(2 * rate / total**3 @ rate.T)
    assert hessian(layout, duals, np.arange(3)) == pytest.approx(expected)


def test_the_newton_point_is_stationary_wherever_it_is_within_the_box():
    rng = np.random.default_rng(5)
    root, z, gradient = rng.normal(size=(8, 8)), rng.random(8), rng.normal(0, 3, 8)
    matrix = np.tril(root @ root.T)
    target = newton_point(matrix, np.arange(8), z, gradient)
    slope = gradient + (matrix + np.tril(matrix, -1).T) @ (target - z)
    inside = (target > 0) & (target < 1)
    assert 0 < inside.sum() < 8
    assert slope[inside] == pytest.approx(0, abs=1e-9)
    assert gradient @ (target - z) < 0

import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
from block_models import block_model
from enumeration import assert_optimal
from subtrees import searched

import conicpersp
from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.engines.projected.active import ActiveSet, diagonals
from conicpersp.options import Options

# A fixed z leaves the reference no interior.
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def engine_of(model):
    return ActiveSet(model.program(), Options(engine="projected"), Clock())


def relaxation(model, lower, upper):
    z = cp.Variable(len(model.fixed), bounds=[lower, upper])
    problem = model.problem(z, relaxed=True)
    with np.errstate(all="ignore"):  # CVXPY evaluates 0 / 0 where z is 0
        problem.solve(solver="CLARABEL")
    return problem.solution.opt_val


def enumerated(model):
    """Every z, and the optimum with it."""
    z = cp.Parameter(len(model.fixed))
    problem, cases = model.problem(z), np.array(list(itertools.product((0, 1), repeat=z.size)))
    values = []
    for z.value in cases:
        values.append(problem.solve(solver="CLARABEL", warm_start=False))
    return cases, np.array(values)


@pytest.mark.parametrize("seed", range(60))
def test_warm_nodes_lie_between_the_perspective_relaxation_and_the_optimum(seed, monkeypatch):
    monkeypatch.setattr(diagonals, "evened", lambda *_: None)  # which may weaken a deep node
    model, rng = block_model(seed), np.random.default_rng(seed)
    engine = engine_of(model)
    program, (cases, values) = engine.program, enumerated(model)
    for share in 0, 0.3, 0.3, 0.6, 1:
        lower, upper = program.lower.copy(), program.upper.copy()
        fixed = program.integer & (rng.random(program.size) < share)
        lower[fixed] = upper[fixed] = rng.integers(2, size=fixed.sum())
        low, high = lower[program.integer], upper[program.integer]
        best = values[((low <= cases) & (cases <= high)).all(axis=1)].min()
        # The engine may move more of the quadratic into its perspective terms.
        found = engine.relax(lower, upper, math.inf).bound
        expected = np.clip(found, relaxation(model, low, high), best)
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(60))
def test_subtrees_and_their_remainders_cover_the_enumerated_optimum(seed):
    model = block_model(seed, k=5)
    best = pytest.approx(enumerated(model)[1].min(), rel=1e-5, abs=1e-5)
    assert searched(engine_of(model), budget=1 + seed % 3 * 4) == (best, best)


def least_variance(covariance, held):
    """With weights of any sign that sum to 1, the least variance is 1 / (1' C⁻¹ 1)."""
    supports = np.array(list(itertools.combinations(range(len(covariance)), held)))
    parts = covariance[supports[:, :, None], supports[:, None, :]]
    return 1 / np.linalg.inv(parts).sum(axis=(1, 2)).max()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("factored", [False, True])
def test_cardinality_limit_matches_every_support_with_no_conic_solve(seed, factored, monkeypatch):
    rng, n = np.random.default_rng(seed), 26
    loadings, own = 0.3 * rng.normal(size=(4 + 4 * seed, n)) + 0.1, rng.uniform(0.05, 0.3, n)
    covariance = loadings.T @ loadings + np.diag(own)
    x, z = cp.Variable(n), cp.Variable(n, boolean=True)
    risk = cp.sum_squares(loadings @ x) + own @ cp.square(x)
    risk = risk if factored else cp.quad_form(x, covariance)
    rules = [cp.sum(x) == 1, x <= 20 * z, x >= -20 * z, cp.sum(z) <= 4]
    problem = cp.Problem(cp.Minimize(risk), rules)
    monkeypatch.delattr(convex, "solve")
    result = conicpersp.solve(problem)
    assert result.engine == "projected"
    assert_optimal(problem, result, least_variance(covariance, 4))


def test_wide_support_matches_the_closed_form():
    """Orthogonal features separate: each is on if what it explains exceeds its penalty."""
    rng, n, ridge, penalty = np.random.default_rng(0), 300, 0.5, 0.1
    design, response = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=n)
    x, z = cp.Variable(n), cp.Variable(n, boolean=True)
    cost = cp.sum_squares(design @ x - response) + ridge * cp.sum_squares(x) + penalty * cp.sum(z)
    problem = cp.Problem(cp.Minimize(cost), [x <= 10 * z, x >= -10 * z])
    gains = np.maximum((design.T @ response) ** 2 / (1 + ridge) - penalty, 0)
    result = conicpersp.solve(problem, engine="projected", rel_gap=1e-4, node_limit=20_000)
    best = response @ response - gains.sum()
    assert result.bound <= best * (1 + 1e-6)
    assert result.objective == pytest.approx(best, rel=1e-3)


def test_a_linear_model_gets_the_active_set_only_by_name():
    z, values = cp.Variable(30, boolean=True), np.arange(30) + 0.5
    problem = cp.Problem(cp.Maximize(values @ z), [cp.sum(z) <= 2])
    for asked, chosen in ("auto", "cuts"), ("projected", "projected"):
        result = conicpersp.solve(problem, engine=asked)
        assert (result.engine, result.objective) == (chosen, 29.5 + 28.5)

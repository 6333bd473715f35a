import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from separable_models import Model, awkward, check_nodes, check_solve

import conicpersp
from conicpersp.bridge import to_program
from conicpersp.clock import Clock
from conicpersp.engines.base import Goal, Unfit
from conicpersp.engines.projected.flow import Flow, exchange, laplacian
from conicpersp.engines.projected.flow.exchange import Candidates, exchanges, resistances
from conicpersp.options import Options
from conicpersp.presolve import presolve
from conicpersp.search.policy import choose


def incidence(nodes, tail, head):
    return np.eye(nodes)[:, head] - np.eye(nodes)[:, tail]


def graph(rng, **kinds):
    """Perhaps with loops, parallel arcs, several components, and a node without a row."""
    rows = incidence(4, *rng.integers(0, 4, (2, 8)))[rng.integers(2) :]
    owner = np.r_[0:5, -1, -1, -1]
    return awkward(rng, np.hstack([rows, np.zeros((len(rows), 5))]), owner, **kinds)


def design(rng, nodes, arcs, fixed=5.0):
    """A ring and random arcs, carrying 3 from the first node to the middle one."""
    tail = np.r_[0:nodes, rng.integers(0, nodes, arcs - nodes)]
    head = (tail + np.r_[np.ones(nodes, int), rng.integers(1, nodes, arcs - nodes)]) % nodes
    demand = 3 * incidence(nodes, [0], [nodes // 2])[:, 0]
    rows = np.hstack([incidence(nodes, tail, head), np.zeros((nodes, arcs))])
    a, b, c = rng.uniform([[5], [0], [fixed / 5]], [[20], [2], [fixed]], (3, arcs))
    ends = np.zeros(arcs), np.full(arcs, 4.0)
    return Model(a, b, c, *ends, np.arange(arcs), rows, demand, demand)


@pytest.mark.parametrize("seed", range(40))
def test_nodes_match_clarabel_however_the_network_is_scaled(seed):
    rng = np.random.default_rng(seed)
    model = graph(rng).rescaled(rng)
    check_nodes(model, model.engine(Flow, "projected"), rng)


@pytest.mark.parametrize("fixed", [0.1, 10, 1e4])
def test_a_larger_root_matches_clarabel_from_curved_costs_to_flat_ones(fixed):
    model = design(np.random.default_rng(1), 30, 120, fixed)
    engine = model.engine(Flow, "projected")
    found = engine.relax(engine.program.lower, engine.program.upper, math.inf)
    assert found.bound == pytest.approx(model.relaxation(np.zeros(120), np.ones(120)), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_suggestions_are_feasible_and_improve_towards_the_enumerated_optimum(seed):
    model = design(np.random.default_rng(seed), 4, 8)
    engine, best = model.engine(Flow, "projected"), model.enumerated()[1].min()
    root = engine.relax(engine.program.lower, engine.program.upper, math.inf)
    points = list(engine.suggest(root.x, None, Goal()))
    values = [engine.program.objective(x) for x in points]
    assert values == sorted(values, reverse=True)
    assert best - 1e-6 <= values[-1] <= 1.02 * best
    for x, value in zip(points, values, strict=True):
        assert model.rows @ x == pytest.approx(model.low, abs=1e-10)
        assert value == pytest.approx(model.relaxation(x[8:], x[8:]), rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_solves_match_enumeration(seed):
    check_solve(design(np.random.default_rng(seed), 3, 8), engine="projected")


def test_a_plain_network_model_reaches_the_flow_and_agrees_with_the_conic_engine():
    model = design(np.random.default_rng(2), 6, 26)
    result = conicpersp.solve(model.problem())
    assert (result.status, result.engine) == ("optimal", "projected")
    relaxed = model.relaxation(np.zeros(26), np.ones(26))
    assert result.root_bound >= relaxed * (1 - 1e-6)
    problem = model.problem()
    conicpersp.solve(problem, engine="conic")
    assert problem.status == cp.OPTIMAL
    assert result.objective == pytest.approx(problem.value, rel=2e-4)


@pytest.mark.parametrize("gain", [1 + 1e-7, 0.5, -1])
def test_an_arc_that_gains_or_loses_flow_is_refused(gain):
    model = design(np.random.default_rng(0), 3, 6)
    model.rows[1, 0] *= gain
    with pytest.raises(Unfit, match="flow conservation"):
        model.engine(Flow, "projected")


def test_arcs_in_series_keep_their_own_indicators():
    # Two paths of two arcs each, so that presolve finds each arc switched by its neighbour too.
    rng, demand = np.random.default_rng(0), np.array([-3.0, 0, 0, 3])
    rows = np.hstack([incidence(4, [0, 1, 0, 2, 0], [1, 3, 2, 3, 3]), np.zeros((4, 5))])
    model = replace(design(rng, 4, 5, fixed=40), rows=rows, low=demand, high=demand)
    program = presolve(to_program(model.problem()), Options(), Clock()).program
    assert len(program.switches) > 5
    assert isinstance(choose(program, Options(engine="projected"), Clock()), Flow)
    check_solve(model, engine="projected")


def test_a_solve_without_time_left_still_gives_a_valid_bound():
    model = design(np.random.default_rng(1), 30, 120)
    engine = model.engine(Flow, "projected")
    engine.clock = Clock(0.0)
    found = engine.relax(engine.program.lower, engine.program.upper, math.inf)
    assert found.bound <= model.relaxation(np.zeros(120), np.ones(120))


def test_a_side_row_is_refused_and_solved_elsewhere():
    model = design(np.random.default_rng(0), 3, 6).with_row(np.r_[1:7, np.zeros(6)], -np.inf, 9)
    with pytest.raises(Unfit, match="more than two"):
        model.engine(Flow, "projected")
    check_solve(model)


def test_a_cut_that_is_slightly_too_small_is_infeasible_and_an_exact_one_is_not():
    ring = design(np.random.default_rng(0), 4, 4)
    for capacity, feasible in ((3.0, True), (3 - 1e-6, False)):
        engine = replace(ring, upper=np.full(4, capacity)).engine(Flow, "projected")
        found = engine.relax(engine.program.lower, engine.program.upper, math.inf)
        cost = (9 * ring.a + 3 * ring.b + ring.c)[:2].sum()
        assert found.bound == pytest.approx(cost if feasible else math.inf)


def test_the_laplacian_solver_matches_a_dense_solve():
    rng = np.random.default_rng(0)
    tail = rng.integers(0, 12, 30)
    head, weight = (tail + rng.integers(1, 12, 30)) % 12, 10 ** rng.uniform(-3, 3, 30)
    leak, right, b = np.full(12, 1e-3), rng.normal(size=12), incidence(12, tail, head)
    expected = np.linalg.solve(b * weight @ b.T + np.diag(leak), right)
    assert laplacian.solve(tail, head, weight, leak, right, 1e-12) == pytest.approx(expected)


def test_a_resistance_holds_far_nodes_at_their_potentials(monkeypatch):
    # On a ring of 9 unit arcs, one arc is in parallel with the other 8, or with the 4 nearest.
    tail, head, ends = np.arange(9), (np.arange(9) + 1) % 9, (np.array([4]), np.array([5]))
    assert resistances(tail, head, np.ones(9), ends) == pytest.approx(8 / 9, rel=1e-5)
    monkeypatch.setattr(exchange, "NEAREST", 4)
    assert resistances(tail, head, np.ones(9), ends) == pytest.approx(4 / 5, rel=1e-5)


def test_an_exchange_swaps_parallel_arcs_when_neither_change_pays_alone():
    # One unit over the open arc costs 1 + 5. Over the other it costs 1 + 4, and over both 0.5 + 9.
    tail, head, both = np.zeros(2, int), np.ones(2, int), np.ones(2)
    arcs = Candidates(
        np.array([True, False]), both, np.array([5.0, 4]), 0 * both, 9 * both, 2 * both
    )
    resistance = resistances(tail[:1], head[:1], np.array([0.5]), (tail, head))
    assert resistance == pytest.approx(np.full((2, 2), 2.0), rel=1e-5)
    assert [sorted(move) for move in exchanges(arcs, resistance, 1e-6)] == [[0, 1]]

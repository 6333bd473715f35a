"""Networks of several commodities, against enumeration."""

import itertools
import math
from functools import cache
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest
from cuts_models import presolved
from enumeration import assert_optimal
from subtrees import searched

import conicpersp
from conicpersp.bridge import to_program
from conicpersp.clock import Clock
from conicpersp.engines.base import Unfit
from conicpersp.engines.routing import Routing
from conicpersp.engines.routing.metric import cut, new_metric
from conicpersp.engines.routing.paths import set_prices
from conicpersp.engines.routing.state import Arcs, cost, new_traffic, surplus
from conicpersp.options import Options
from conicpersp.presolve import presolve

NODES, ARCS = 4, 9
CURVES = ("delay", "square")


class Network(NamedTuple):
    incidence: np.ndarray
    demand: np.ndarray  # [node, commodity]
    capacity: np.ndarray
    fixed: np.ndarray
    curve: str
    choices: np.ndarray  # every z that can route the demand,
    delays: np.ndarray  # and the least cost of doing so


def delay(curve, load, capacity):
    if curve == "square":
        return cp.sum(cp.multiply(4 / capacity, cp.square(load)) + 0.3 * load)
    return cp.sum(cp.multiply(capacity, cp.inv_pos(1 - load / capacity)) - capacity)


@cache
def network(seed):
    """A ring with further arcs. The commodities have one source, one sink, and one of each."""
    rng, ring = np.random.default_rng(seed), np.arange(NODES)
    others = [(i, j) for i in ring for j in ring if (j - i) % NODES > 1]
    ends = np.vstack([np.c_[ring, np.roll(ring, -1)], rng.permutation(others)[: ARCS - NODES]])
    incidence = (np.eye(NODES)[ends[:, 1]] - np.eye(NODES)[ends[:, 0]]).T
    demand = np.round(rng.uniform(0.2, 1, (NODES, 3)), 1) * [1, -1, 1]
    demand[:, 2] *= ring == 3
    demand[[0, 1, 2], [0, 1, 2]] -= demand.sum(axis=0)
    capacity, curve = np.round(rng.uniform(2, 6, ARCS), 1), CURVES[seed % 2]

    x, z = cp.Variable((ARCS, 3), nonneg=True), cp.Parameter(ARCS)
    rules = [incidence @ x == demand, cp.sum(x, axis=1) <= cp.multiply(capacity, z)]
    routing = cp.Problem(cp.Minimize(delay(curve, cp.sum(x, axis=1), capacity)), rules)
    choices, delays = [], []
    needs = np.maximum(demand, 0).sum(axis=1), np.maximum(-demand, 0).sum(axis=1)
    for z.value in np.array(list(itertools.product((0.0, 1.0), repeat=ARCS))):
        room = (np.maximum(sign * incidence, 0) @ (capacity * z.value) for sign in (1, -1))
        if np.all(np.array(list(room)) + 1e-9 >= needs) and _least(routing) < math.inf:
            choices.append(z.value)
            delays.append(routing.value)
    fixed = np.round(rng.uniform(1, 6, ARCS), 1)
    return Network(incidence, demand, capacity, fixed, curve, np.array(choices), np.array(delays))


def _least(problem):
    """A network that can be routed only with a full arc, at an endless delay, may stop Clarabel."""
    try:
        problem.solve(solver="CLARABEL", warm_start=False)
    except cp.SolverError:
        return math.inf
    return problem.value if problem.status == "optimal" and problem.value < 1e4 else math.inf


def written(net, spelling="plain", unit=1.0):
    """The binaries, the delay in units of `unit`, the rules, and the flows."""
    x, z = cp.Variable((ARCS, 3), nonneg=True), cp.Variable(ARCS, boolean=True)
    load, capacity, demand = cp.sum(x, axis=1), unit * net.capacity, unit * net.demand
    rules = [net.incidence @ x == demand]
    if spelling == "named loads":
        load, total = cp.Variable(ARCS, nonneg=True), load
        rules.append(load == total)
    elif spelling == "one balance less":
        rules = [-net.incidence[1:] @ x == -demand[1:]]
    elif spelling == "each commodity switched":
        rules += [x[:, k] <= np.maximum(demand[:, k], 0).sum() * z for k in range(3)]
    elif spelling == "own units":
        load, rules = x @ [1, 100, 0.1], [net.incidence @ x == demand / [1, 100, 0.1]]
    rules.append(load <= cp.multiply(capacity, z))
    if spelling == "atom" and net.curve == "delay":
        return z, cp.sum(conicpersp.perspective_congestion(load, z, capacity)), rules, x
    return z, delay(net.curve, load, capacity), rules, x


def posed(net, aim, spelling="plain", unit=1.0, money=1.0):
    """The problem, and its optimum."""
    z, waiting, rules, _ = written(net, spelling, unit)
    costs, best = net.choices @ net.fixed, net.delays.min()
    if aim == "sum":
        objective, values = net.fixed @ z + waiting / unit, costs + net.delays
    elif aim == "least delay":
        allowed = np.sort(costs)[len(costs) // 4] + 0.05
        objective, values = waiting / unit, net.delays[costs <= allowed]
        rules.append(net.fixed @ z <= allowed)
    else:
        budget = {"tight budget": 1.05, "loose budget": 1.9}[aim] * best
        objective, values = net.fixed @ z, costs[net.delays <= budget]
        rules.append(waiting <= unit * budget)
    return cp.Problem(cp.Minimize(money * objective), rules), money * values.min()


def engine_of(problem):
    return Routing(presolved(problem), Options(), Clock())


AIMS = ("tight budget", "loose budget", "sum", "least delay")
SPELLINGS = ("named loads", "one balance less", "each commodity switched", "own units", "atom")


@pytest.mark.parametrize("aim", AIMS)
@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_is_that_of_enumeration(seed, aim):
    problem, optimum = posed(network(seed), aim)
    assert_optimal(problem, conicpersp.solve(problem, engine="benders"), optimum)


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(("seed", "aim"), [(0, "loose budget"), (1, "sum"), (2, "least delay")])
def test_other_spellings_are_read_too(seed, aim, spelling):
    problem, optimum = posed(network(seed), aim, spelling)
    assert_optimal(problem, conicpersp.solve(problem, engine="benders"), optimum)


@pytest.mark.parametrize(("unit", "money"), [(1e-6, 1e7), (1e6, 1e-7), (1e4, 1e4)])
@pytest.mark.parametrize(("seed", "aim"), [(0, "sum"), (2, "tight budget"), (3, "loose budget")])
def test_units_do_not_change_the_answer(seed, aim, unit, money):
    problem, optimum = posed(network(seed), aim, unit=unit, money=money)
    assert_optimal(problem, conicpersp.solve(problem, engine="benders"), optimum, 1e-6 * money)


@pytest.mark.parametrize("aim", AIMS)
@pytest.mark.parametrize("seed", range(4))
def test_subtrees_and_their_remainders_cover_the_optimum(seed, aim, monkeypatch):
    """With so little work at a time, nodes are paused in the middle of a routing."""
    monkeypatch.setattr("conicpersp.engines.routing.engine.TURN", 1e4)
    problem, optimum = posed(network(seed), aim)
    found = presolve(to_program(problem), Options(), Clock())
    ends = searched(Routing(found.program, Options(), Clock()), budget=1 + seed % 2 * 4)
    assert [found.postsolve.reported(end) for end in ends] == pytest.approx([optimum] * 2, 2e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_budget_out_of_reach_is_infeasible(seed):
    net = network(seed)
    z, waiting, rules, _ = written(net)
    short = cp.Problem(cp.Minimize(net.fixed @ z), [*rules, waiting <= 0.999 * net.delays.min()])
    assert conicpersp.solve(short, engine="benders").status == "infeasible"
    cheapest = (net.choices @ net.fixed).min()
    poor = cp.Problem(cp.Minimize(waiting), [*rules, net.fixed @ z <= cheapest - 0.05])
    assert conicpersp.solve(poor, engine="benders").status == "infeasible"


@pytest.mark.parametrize("seed", range(4))
def test_a_rule_that_the_paths_cannot_keep_leaves_the_model_to_another_engine(seed):
    net = network(seed)
    z, waiting, rules, x = written(net)
    problem = cp.Problem(cp.Minimize(net.fixed @ z + waiting), rules)
    for rule in (x[0, 0] + x[1, 1] <= 0.3, x[:, 0] <= 1.1, cp.sum(x[0]) >= 0.1, x[0, 0] == x[4, 1]):
        with pytest.raises(Unfit):
            engine_of(cp.Problem(problem.objective, [*rules, rule]))


def test_a_capacity_that_is_met_exactly_is_enough():
    """Each way, either the dear arc or both cheap ones carry 0.3, which is 0.1 + 0.2."""
    way, capacity = np.repeat([1.0, -1.0], 3), np.tile([0.1, 0.2, 1.0], 2)
    x, z = cp.Variable((6, 2), nonneg=True), cp.Variable(6, boolean=True)
    load = cp.sum(x, axis=1)
    rules = [np.array([way, -way]) @ x == 0.3 * (2 * np.eye(2) - 1)]
    rules += [load <= cp.multiply(capacity, z), cp.sum_squares(load) <= 1]
    problem = cp.Problem(cp.Minimize(np.tile([1, 1, 5], 2) @ z), rules)
    assert_optimal(problem, conicpersp.solve(problem, engine="benders"), 4)


@pytest.mark.parametrize("crowding", [0, 0.25, 0.5])
def test_the_surplus_is_the_conjugate_of_the_cost(crowding):
    arcs = Arcs(*[np.zeros(1, int)] * 3, *np.array([[0.5], [1.5], [crowding], [2.0]]))
    flows = np.linspace(0, 2, 20_001)
    costs = np.array([cost(arcs, 0, flow) for flow in flows])
    for price in (0.1, 0.7, 5, 60):
        assert surplus(arcs, 0, price) == pytest.approx((price * flows - costs).max(), abs=1e-5)
    assert surplus(arcs, 0, 1e40) == pytest.approx(2e40)


@pytest.mark.parametrize("seed", range(4))
def test_any_prices_give_a_cut_that_every_design_meets(seed):
    """Even prices that are negative, huge or no numbers, with any arcs closed."""
    net, rng = network(seed), np.random.default_rng(seed)
    problem = posed(net, "sum")[0]
    found = presolve(to_program(problem), Options(), Clock())
    routes = Routing(found.program, Options(), Clock()).routes
    master, traffic = routes.master, new_traffic(routes.arcs, routes.pairs)
    binaries = np.flatnonzero(found.program.integer)
    original = np.flatnonzero(to_program(problem).integer)
    choices = net.choices[
        :, np.searchsorted(original, found.postsolve.origins(found.program)[binaries])
    ]
    opened = np.c_[choices, np.ones(len(choices))][:, routes.indicator]
    totals = [found.postsolve.presolved(v) for v in net.choices @ net.fixed + net.delays]
    costs = totals - choices @ master.cost[:-1] - master.constant
    metric, usual, best = new_metric(traffic), traffic.paths.slope.copy(), 0.0
    for turn in range(40):
        traffic.paths.slope[:] = usual * rng.uniform(0, 2, ARCS)
        traffic.paths.slope[rng.integers(ARCS)] *= [1, 1, -1, 1e60, np.nan][turn % 5]
        traffic.opened[:], metric.rank[:] = rng.random(ARCS) < 0.8, rng.random(ARCS)
        traffic.paths.arcs[:, 0], traffic.paths.arcs[:, 1:] = 2, rng.integers(ARCS, size=NODES)
        set_prices(traffic)
        costless = turn % 3 == 0
        side = cut(traffic, metric, 2 * costs.max(), costless)
        least = side - opened @ metric.coefficient
        assert np.all(least <= (0 if costless else costs * (1 + 1e-6)))
        best = max(best, (least / costs).max())
    assert best > 0.3, "the cuts say nothing"

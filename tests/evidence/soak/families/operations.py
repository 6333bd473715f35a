"""Supply, networks, schedules, control and budgets."""

import itertools

import numpy as np

from ..model import WIDTH, apply, stack


def concave_supply(m):
    """A concave cost is least at a vertex, where all sources but one are off or at an end."""
    n = m.count(2, 4)
    z, least, most = m.binary("z", n), m.decimals(0.5, 2, n), m.decimals(3, 9, n)
    x, demand = m.switched("x", z, least, most), m.decimals(1, 1.05 * most.sum())
    atom = m.choose("switched root", "switched scale economy")
    m.pay(m.decimals(1, 5, n) @ apply(atom, x, parameter=np.array([least, most]), on=z))
    m.pay(m.decimals(0, 6, n) @ z + m.decimals(-0.5, 1, n) @ x)
    m.equal(x.sum(), demand)
    ends = np.array(list(itertools.product(*np.c_[np.zeros(n), least, most])))
    supply = np.vstack([ends + np.outer(demand - ends.sum(axis=1), row) for row in np.eye(n)])
    m.candidates = np.hstack([supply > 1e-9, supply, np.zeros((len(supply), WIDTH - 2 * n))])


def facilities(m):
    sites, customers = m.count(2, 4), m.count(2, 3)
    z = m.binary("open", sites)
    share = m.switched("share", z[np.tile(np.arange(sites), customers)], 0, 1)
    m.equal(np.kron(np.eye(customers), np.ones(sites)) @ share, 1)
    distance = m.decimals(0.5, 9, len(share))
    m.pay(distance @ (share if m.choose("", "", "linear") else apply("square", share)))
    m.pay(m.decimals(0.5, 6, sites) @ z)


def network(m):
    m.one_of(_one_commodity, _commodities)(m)


def _commodities(m):
    """Two commodities share the arcs of a triangle, whose delay is paid for or has a budget."""
    m.ingredients.append("commodities")
    tails, heads = np.array([(0, 1), (1, 2), (2, 0), (1, 0), (2, 1), (0, 2)]).T
    z, capacity, flows = m.binary("built", 6), m.decimals(1.5, 5, 6), []
    for hub in range(2):
        demand = m.decimals(0.3, 1, 3) * m.one_of(1, -1)
        demand[hub] -= demand.sum()
        flows.append(m.variable(f"flow{hub}", 6, 0, 5))
        m.equal((np.eye(3)[heads] - np.eye(3)[tails]).T @ flows[-1], np.round(demand, 1))
    load = flows[0] + flows[1]
    m.at_most(load, capacity * z)
    if m.choose("square", "inv_pos") == "square":
        delay = m.decimals(0.5, 2, 6) @ apply("square", load)
    else:
        delay = (capacity**2 * apply("inv_pos", capacity + 0.25 - load) - capacity).sum()
    m.pay(m.decimals(0.5, 4, 6) @ z)
    if m.choose("budget", "") == "budget":
        m.at_most(delay, m.decimals(2, 9))
    else:
        m.pay(delay)


def _one_commodity(m):
    tails, heads = np.array([(0, 1), (1, 3), (0, 2), (2, 3), (1, 2), (0, 3)][: m.count(4, 6)]).T
    n, demand = len(tails), m.decimals(1, 3)
    z = m.binary("built", n)
    flow = m.switched("flow", z, 0, m.one_of(demand, m.decimals(1, 3, n)))
    m.equal((np.eye(4)[tails] - np.eye(4)[heads]).T @ flow, demand * np.array([1, 0, 0, -1]))
    m.pay(m.decimals(0.2, 2, n) @ apply("square", flow))
    m.pay(m.decimals(0, 2, n) @ flow + m.decimals(0.5, 4, n) @ z)


def jobs(m):
    length = m.decimals(1, 4, 3)
    start = m.variable("start", 3, m.decimals(0, 2, 3) * m.chance(0.5), length.sum() + 2)
    end = start + length
    for a, b in itertools.combinations(range(3), 2):
        m.disjunction(f"order{a}{b}", [end[a] - start[b], end[b] - start[a]])
    late = end - m.decimals(2, 7, 3)
    measure = m.choose("completion", "pos", "square", "max")
    cost = end if measure == "completion" else apply(measure, late)
    m.pay(m.decimals(1, 5, len(cost), 0) @ cost)


def _round_a_box(m):
    """Two points between given ends, each beyond one side of a box, or beyond several."""
    path = m.variable("path", 4, -4, 4)
    low, high = m.decimals(-2, -0.3, 2), m.decimals(0.3, 2, 2)
    points = [m.decimals(-4, -1, 2), path[:2], path[2:], m.decimals(1, 4, 2)]
    for t in (1, 2):
        side, excess = m.binary(f"side{t}", 4), stack(points[t] - low, high - points[t])
        for k in range(4):
            m.implies(side[k], excess[k])
        m.at_most(m.one_of(1, 1, 2), side.sum())
    for before, after in itertools.pairwise(points):
        m.pay(apply(m.one_of("sum_squares", "sum_squares", "norm1"), after - before))


def control(m):
    """A state steered past an obstacle by inputs that are free, or off or at least a minimum."""
    kind = m.choose("obstacle", "minimum input", "plane")
    if kind == "plane":
        return _round_a_box(m)
    state = m.variable("state", 4, -4, 4)
    if kind == "obstacle":
        push = m.variable("push", 3, -2, 2)
        for t in (1, 2):
            low = m.decimals(-1.5, 0)
            m.disjunction(f"side{t}", [state[t] - low, low + 1.5 - state[t]])
    else:
        push = m.switched("push", m.binary("on", 3), 0.5, 2)
    m.equal(state[0], m.decimals(-2, 1))
    m.equal(state[1:], m.decimals(0.7, 1.2) * state[:-1] + push)
    m.pay(apply("sum_squares", state) + 0.3 * apply(m.one_of("sum_squares", "norm1"), push))


def utility(m):
    """A budget, which a loan can raise, is spread over concave returns."""
    n, wealth = m.count(2, 3), m.decimals(2, 9)
    x, weight = m.variable("x", n, 0), m.decimals(1, 4, n)
    kind = m.choose("-sqrt", "-log", "-log1p", "capped income", "log over noise")
    if kind in ("-sqrt", "-log"):
        loan = m.binary("loan", 1)
        m.at_most(x.sum(), wealth + wealth / 2 * loan)
        m.pay(weight @ apply(kind, x) + m.decimals(0.5, 3) * loan)
        return
    z = m.binary("z", n)
    m.at_most(x.sum(), wealth)
    m.pay(m.decimals(0.5, 3, n) @ z)
    if kind == "capped income":
        m.pay(0.3 * weight @ apply("-minimum", x, np.round(wealth * m.decimals(0.6, 1.2, n)) * z))
        return
    m.at_most(x, wealth * z, big_m=wealth * z)
    noise = m.decimals(0.01, 0.09, n, 2)
    m.pay(weight @ (apply("-log1p", x) if kind == "-log1p" else apply("-log", x + noise)))


def growth(m):
    """A stock handed from period to period. In units that grow, it earns compound interest."""
    stock = m.variable("stock", m.count(12, 30), 0)
    m.growing = m.blocks[-1].columns
    first = m.variable("first", 1, 0, 6, "integer")
    m.at_most(stock[1:], stock[:-1], equal=m.chance(0.5))
    m.at_most(stock[0], 1 + first, equal=m.chance(0.5))
    m.pay(m.decimals(0.5, 2) * first)
    if m.choose("target", "harvest") == "target":
        m.at_most(m.decimals(1, 6), stock[-1])
    else:
        m.pay(-m.decimals(0.5, 3) * stock[-1])

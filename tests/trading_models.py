"""Small random portfolios, each with a few of the lines that practitioners add."""

import itertools

import cvxpy as cp
import numpy as np


class Portfolio:
    """Its integers are variables, or else parameters whose values can be enumerated."""

    def __init__(self, seed, whole, n=4):
        self.rng, self.n, self.whole = np.random.default_rng(seed), n, whole
        self.root = 0.15 * self.rng.normal(size=(n + 2, n)) + 0.05
        self.mean, self.held = self.rng.uniform(0, 0.2, n), self.rng.dirichlet(np.ones(n))
        self.held[self.rng.integers(n)] = 0
        self.integers, self.rules, self.cost = [], [], 0

    def integer(self, values=(0, 1)):
        if not self.whole:
            self.integers.append((cp.Parameter(self.n), values))
            return self.integers[-1][0]
        k = cp.Variable(self.n, integer=True)
        self.rules += [k >= values[0], k <= values[-1]]
        return k

    def legs(self):
        return cp.Variable(self.n, nonneg=True), cp.Variable(self.n, nonneg=True)


def cardinality(p):
    w, z = cp.Variable(p.n), p.integer()
    p.rules += [w >= 0.1 * z, w <= 0.8 * z, cp.sum(z) <= 2]
    return w


def long_short(p):
    w, z = cp.Variable(p.n), p.integer()
    p.rules += [cp.abs(w) <= z, cp.sum(z) <= 3, cp.norm1(w) <= 1.5]
    return w


def fixed_costs(p):
    (buy, sell), buys, sells = p.legs(), p.integer(), p.integer()
    p.rules += [buy >= 0.05 * buys, buy <= buys, sell >= 0.05 * sells, sell <= sells]
    p.rules += [buys + sells <= 1, sell <= p.held]
    p.cost += 0.002 * cp.sum(buys + sells) + 0.01 * cp.sum(buy + sell)
    return p.held + buy - sell


def lots(p):
    return cp.multiply(p.rng.uniform(0.15, 0.3, p.n), p.integer((0, 1, 2)))


def thresholds(p):
    (w, large), z = p.legs(), p.integer()
    p.rules += [w <= 0.2 + 0.3 * z, large >= w - 0.2 * (1 - z), cp.sum(large) <= 0.6]
    return w


def pairs(p):
    w, z = cp.Variable(p.n), p.integer()
    p.rules += [cp.abs(w) <= z[[0, 0, 1, 1]], z[0] + z[1] <= 1, z[2:] == 0]
    return w


def split_trade(p, w):
    buy, sell = p.legs()
    p.rules.append(w - p.held == buy - sell)
    return 0.1 * cp.sum(buy**1.5) + 0.2 * cp.sum_squares(sell)


HOLDINGS = [cardinality, long_short, fixed_costs, lots, thresholds, pairs]
# Each is a convex function of the weights, which may be paid for or capped.
TERMS = {
    "norm1": lambda p, w: 0.05 * cp.norm1(w - p.held),
    "pos": lambda p, w: 0.1 * cp.sum(cp.pos(w - p.held)) + 0.02 * cp.sum(cp.neg(w - p.held)),
    "huber": lambda p, w: 0.2 * cp.sum(cp.huber(w - p.held, 0.1)),
    "impact": lambda p, w: 0.1 * cp.sum(cp.abs(w - p.held) ** 1.5),
    "cube": lambda p, w: 0.3 * cp.sum(cp.power(cp.abs(w - p.held), 3, approx=False)),
    "legs": split_trade,
    "tracking": lambda p, w: cp.sum_squares(p.root @ (w - p.held)),
    "deviation": lambda p, w: 0.2 * cp.norm(p.root @ w),
    "largest": lambda p, w: 0.1 * cp.max(w),
}


def portfolio(seed, holdings, term, capped, whole=True):
    p = Portfolio(seed, whole)
    w = holdings(p)
    extra = TERMS[term](p, w)
    risk = (
        cp.quad_form(w, cp.psd_wrap(p.root.T @ p.root)) if seed % 2 else cp.sum_squares(p.root @ w)
    )
    p.rules += [cp.sum(w) <= 1, cp.sum(w) >= 0.9, *([extra <= 0.05] if capped else [])]
    cost = p.cost + risk * (seed % 3 > 0 or not capped) - p.mean @ w + (0 if capped else extra)
    return cp.Problem(cp.Minimize(cost), p.rules), p.integers


def enumerated(*recipe):
    """The optimum, by Clarabel on every choice of the integers. Two arrays are exclusive legs."""
    problem, integers = portfolio(*recipe, whole=False)
    choices = [(0, 0), (0, 1), (1, 0)] if len(integers) == 2 else [(v,) for v in integers[0][1]]
    best = np.inf
    for choice in itertools.product(choices, repeat=integers[0][0].size):
        for (parameter, _), values in zip(integers, np.transpose(choice), strict=True):
            parameter.value = values
        if all(rule.value() for rule in problem.constraints if not rule.variables()):
            best = min(best, problem.solve(solver="CLARABEL"))
    return best

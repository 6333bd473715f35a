"""Holdings, risks and trading costs, in any combination."""

import numpy as np

from ..model import apply


def _market(m, n):
    """Returns in percent, and a root of the covariance."""
    root = np.vstack([0.7 * m.normal(2, n), np.diag(m.decimals(0.5, 1.5, n))])
    return m.decimals(0.5, 3, n), root[:2] if m.choose("", "", "", "singular") else root


def _holdings(m, n, before):
    """Weights that sum to 1, or nearly, under one kind of whole decision."""
    kind = m.choose("names", "names", "long-short", "legs", "trades", "5/10/40", "lots")
    if kind == "lots":
        lot = m.decimals(0.15, 0.35, n, 2)
        w = lot * m.variable("lots", n, 0, 4, "integer")
        m.at_most(w.sum(), 1)
        m.at_most(0.85, w.sum())
        return w
    z = m.binary("z", n)
    if kind in ("names", "long-short"):
        w = m.switched("w", z, m.one_of(0, 0.1) if kind == "names" else -0.8, m.one_of(0.6, 0.8, 1))
        m.cardinality(m.count(2, n))
        if kind == "long-short" and m.chance(0.6):
            m.at_most(apply("norm1", w), 1.6)
    elif kind == "legs":
        selling = m.binary("selling", n)
        buy, sell = m.switched("buy", z, 0.05, 0.5), m.switched("sell", selling, 0.05, 0.5)
        m.at_most(z + selling, 1)
        m.pay(0.1 * (buy + sell) + m.decimals(0.01, 0.1, digits=2) * (z + selling))
        w = before + buy - sell
        if m.chance(0.5):
            w, net = m.variable("w", n, 0, 1), w
            m.equal(w, net)
    elif kind == "trades":
        w = m.variable("w", n, 0, 1)
        m.at_most(apply("abs", w - before), 0.4 * z)
        m.at_most(z.sum(), 2)
    else:
        w, large = m.variable("w", n, 0, 0.6), m.variable("large", n, 0)
        m.at_most(w, 0.3 + 0.3 * z, big_m=0.3 * z)
        m.at_most(w - 0.3 * (1 - z), large)
        m.at_most(large.sum(), m.one_of(0.5, 0.8))
    m.equal(w.sum(), 1)
    return w


def portfolio(m):
    n = m.count(3, 4)
    mean, root = _market(m, n)
    before = m.rng.multinomial(10, np.full(n, 1 / n)) / 10
    w = _holdings(m, n, before)
    m.pay(-mean @ w)
    active = w - before if m.choose("", "", "tracking") else w
    variance = m.one_of(
        apply("quad_form", active, parameter=root.T @ root), apply("sum_squares", root @ active)
    )
    risk = m.choose("variance", "variance", "variance cap", "norm cap", "deviations", "exposures")
    level = np.round(np.linalg.norm(root.mean(axis=1)) * m.rng.uniform(0.9, 1.6), 2) + 0.05
    if risk == "variance":
        m.pay(m.decimals(0.5, 3) * variance)
        if m.choose("", "", "variance cap"):
            m.at_most(variance, m.one_of(1, 9) * level**2)
    elif risk == "variance cap":
        m.at_most(variance, level**2)
    elif risk == "norm cap":
        slack = m.decimals(0.2, 1) * (mean @ w - np.round(mean.mean(), 1))
        m.at_most(apply("norm", root @ active), level + (slack if m.choose("", "chance") else 0))
    elif risk == "deviations":
        m.pay(1.65 * apply("norm", root @ active))
    else:
        exposure = m.variable("exposure", 2)
        m.equal(exposure, root[:2] @ active)
        m.pay(apply("sum_squares", exposure) + m.decimals(0.3, 2, n) @ apply("square", active))
    for _ in range(m.count(0, 2)):
        atom = m.choose("abs", "norm1", "pos", "huber", "impact", "square", "cube")
        trade = apply(atom, w - before, parameter=0.1 if atom == "huber" else None)
        if m.choose("", "turnover"):
            m.at_most(trade.sum(), m.decimals(0.2, 1))
        else:
            m.pay(m.decimals(0.1, 1, len(trade)) @ trade)
    if m.choose("", "", "groups"):
        m.at_most(np.eye(2)[np.arange(n) % 2].T @ w, m.decimals(0.5, 0.9, 2))


def sharpe(m):
    n = m.count(3, 4)
    mean, root = _market(m, n)
    z = m.binary("z", n)
    y, scale = m.switched("y", z, 0, 3), m.variable("scale", 1, 0)
    m.equal(mean @ y, 1)
    m.equal(y.sum(), scale)
    m.at_most(z.sum(), m.count(2, 3))
    if m.choose("", "weight cap"):
        m.at_most(y, 0.6 * scale)
    m.pay(10 * apply("quad_form", y, parameter=root.T @ root))


def shortfall(m):
    """The mean of the worst third of six scenarios: a linear model."""
    n = m.count(3, 4)
    w, level = _holdings(m, n, np.round(np.full(n, 1 / n), 2)), m.variable("level", 1)
    m.pay(level + 0.5 * apply("pos", -(0.3 + m.normal(6, n)) @ w - level).sum())

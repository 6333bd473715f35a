"""Sparse regression."""

import numpy as np

from ..model import WIDTH, apply


def regression(m):
    p, rows = m.count(2, 4), m.count(6, 9)
    features = m.normal(rows, p)
    if m.choose("", "", "correlated"):
        features[:, 1] = features[:, 0] + 0.1 * features[:, 1]
    groups = np.arange(p) // (2 if m.choose("", "", "groups") else 1)
    z = m.binary("z", groups[-1] + 1)
    bounds = m.one_of("implied", "hidden")
    most = 40 if bounds == "hidden" else m.one_of(1, 5)
    beta = m.switched("beta", z[groups], -most, most, bounds=bounds)
    if m.chance(0.5):
        on = most * z[groups]
        m.rules[-2:], m.shorthands = [], []
        m.at_most(apply("abs", beta), on, big_m=on)
    y = features @ (m.normal(p) * (m.rng.random(p) < 0.6))
    y = np.round(y + m.one_of(1, 0.3, 0.03) * m.normal(rows), 3)
    fit = features @ beta + (m.variable("intercept", 1) if m.chance(0.4) else 0)
    loss = m.choose(
        "sum_squares", "sum_squares", "norm", "norm1", "huber", "logistic", "hinge", "exp"
    )
    misfit = -np.where(y > np.median(y), 1, -1) * fit if loss == "logistic" else fit - y
    misfit = np.where(y > np.median(y), -1, 1) * misfit + 0.5 if loss == "hinge" else misfit
    if loss == "exp":
        misfit = 0.2 * fit
        m.pay(-np.round(np.exp(0.2 * y)) @ misfit - 0.1 * misfit.sum())
    m.pay(apply(loss, misfit, parameter=0.5 if loss == "huber" else None))
    if loss in ("logistic", "hinge", "exp") or m.choose("", "ridge"):
        m.pay(m.decimals(0.1, 1) * apply("sum_squares", beta))
    if m.choose("", "", "lasso"):
        m.pay(m.decimals(0.1, 1) * apply("norm1", beta))
    if m.chance(0.7):
        m.at_most(z.sum(), m.count(1, len(z)))
    else:
        m.pay(m.decimals(0.1, 2) * z)


def trend(m):
    """A parabola in time, and optional features. Counted in calendar years it is collinear."""
    half = m.count(4, 10)
    t, year = np.arange(-half, half + 1.0), m.one_of(100, 2010, 2010, 45000)
    extra = np.c_[np.abs(t) / half, m.normal(len(t))]
    y = np.round(m.decimals(0.02, 0.2, digits=2) * t**2 + 0.1 * m.normal(len(t)), 2)
    parabola, z = m.variable("parabola", 3), m.binary("z", 2)
    beta = m.switched("beta", z, -40, 40)
    fit = np.vander(t, 3, increasing=True) @ parabola + extra @ beta
    m.pay(apply(m.one_of("sum_squares", "sum_squares", "norm"), fit - y))
    m.at_most(z.sum(), 1)
    m.collinear = np.eye(WIDTH)
    m.collinear[:3, :3] = [[1, year, year**2], [0, 1, 2 * year], [0, 0, 1]]

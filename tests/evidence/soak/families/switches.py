"""Convex costs on switched variables and on integers, under rows that couple them."""

import numpy as np

from ..model import apply, stack

# Each is convex and finite for x from -3 to 3.
CURVES = {
    "square": lambda x, a: apply("square", x),
    "shifted square": lambda x, a: apply("square", x - a),
    "linear": lambda x, a: a * x,
    "abs": lambda x, a: apply("abs", x - a),
    "pos": lambda x, a: 2 * apply("pos", x - a),
    "cube": lambda x, a: 0.3 * apply("cube", x),
    "impact": lambda x, a: apply("impact", x - a),
    "fourth": lambda x, a: 0.1 * apply("fourth", x - a / 2),
    "power cone": lambda x, a: apply("power cone", x),
    "congestion": lambda x, a: 4 * apply("inv_pos", 3.5 - x),
    "root": lambda x, a: 2 * apply("-sqrt", x + 3.5),
    "log": lambda x, a: 2 * apply("-log", x + 3.5),
    "entropy": lambda x, a: apply("-entr", 0.3 * x + 1),
    "exp": lambda x, a: apply("exp", 0.5 * x),
    "logistic": lambda x, a: apply("logistic", 2 * x - a),
    "huber": lambda x, a: apply("huber", x - a, parameter=0.5),
    "hinge": lambda x, a: apply("hinge", x - a / 2),
    "tariff": lambda x, a: apply("maximum", 0.5 * x, 2 * x - a),
    "norm": lambda x, a: apply("norm", stack(x - a, 0.5)),
    "peak": lambda x, a: apply("max", x - a),
    "norm_inf": lambda x, a: apply("norm_inf", x - a),
    "log_sum_exp": lambda x, a: apply("log_sum_exp", stack(x, 0)),
}
QUADRATIC = ("square", "shifted square", "linear")
PLAIN_SWITCHES = ("direct", "threshold", "two-sided", "absolute", "on at zero", "off value")
ODD_SWITCHES = ("both", "either", "sum", "chain", "upper only", "nearly", "ball", "unswitched")


def _switched(m, name, z, style):
    """A variable between -3 and 3 that the indicators switch, or only seem to."""
    n = len(z)
    most, other = m.decimals(1.5, 3, n), z[np.roll(np.arange(n), 1)]
    if style in ("direct", "threshold", "two-sided", "on at zero", "both"):
        least = {"threshold": m.decimals(0.2, 1, n), "two-sided": -most}.get(style, 0)
        x = m.switched(name, 1 - z if style == "on at zero" else z, least, most)
        if style == "both":
            m.at_most(x, most * other, big_m=most * other)
        return x
    if style in ("absolute", "ball"):
        x = m.variable(name, n, -most, most, bounds="implied")
        if style == "ball":
            m.at_most(apply("norm", x), most.min() * z[0])
        else:
            m.at_most(apply("abs", x), most * z, big_m=most * z)
        return x
    if style == "off value":
        x = m.variable(name, n, -0.3, most, bounds="implied")
        m.switch(x - 0.7, z, -1, most - 0.7)
        return x
    x = m.variable(name, n, -1 if style in ("upper only", "unswitched") else 0, most)
    if style == "either":
        m.at_most(x, most / 2 * (z + other))
    elif style == "sum":
        m.at_most(x + m.variable(f"{name}_reserve", n, 0), most * z)
    elif style == "chain":
        feed = m.variable(f"{name}_feed", n, 0, 2 * most, bounds="implied")
        m.at_most(2 * x, feed)
        m.at_most(feed, 2 * most * z, big_m=2 * most * z)
    elif style == "upper only":
        m.at_most(x, most * z, big_m=most * z)
    elif style == "nearly":
        m.at_most(x, 0.01 + most * z, big_m=most * z)
    return x


def _couple(m, x, z, kinds):
    n = len(x)
    factors, target, demand = m.normal(n + 1, n), m.normal(n + 1), m.decimals(0.3 * n, 0.8 * n)
    for kind in sorted({m.choose(*kinds) for _ in range(m.count(1, 2))}):
        if kind == "demand":
            m.equal(m.decimals(0.5, 1.5, n) @ x, demand)
        elif kind == "cover":
            m.at_most(demand / 2, x.sum())
        elif kind == "cardinality":
            m.at_most(z.sum(), (len(z) + 1) // 2)
        elif kind == "dense":
            m.pay(apply("quad_form", x, parameter=factors.T @ factors / n))
        elif kind == "singular":
            m.pay(apply("quad_form", x, parameter=np.outer(factors[0], factors[0])))
        elif kind == "factor":
            m.pay(0.3 * apply("sum_squares", factors @ x - target))
        elif kind == "risk limit":
            m.at_most(apply("sum_squares", factors @ x - target), np.ceil(target @ target) + 1)
        else:
            m.pay(apply("norm", factors @ x - target))


COUPLINGS = ("demand", "cover", "cardinality", "dense", "singular", "factor", "risk limit", "norm")


def units(m):
    """Any curve on any switch, in the objective, in a budget or under an epigraph variable."""
    n, parts = m.count(1, 3), []
    z = m.binary("z", n)
    for name in "xy"[: m.count(1, 2)]:
        x = _switched(m, name, z, m.choose(*PLAIN_SWITCHES, *ODD_SWITCHES))
        curve = m.decimals(0.3, 2) * CURVES[m.choose(*CURVES)](x, m.decimals(0.2, 1.5, n))
        place = m.choose("", "", "budget", "epigraph", "busy epigraph")
        if place == "budget":
            m.at_most(curve.sum(), m.decimals(1, 3) * n)
        elif place:
            t = m.variable(f"{name}_cost", len(curve), 0.4 if "busy" in place else -np.inf)
            m.at_most(curve, t)
            m.pay(t)
        else:
            m.pay(curve)
        m.pay(m.decimals(-3, 1, n) @ x)
        parts.append(x)
    m.pay(m.decimals(-0.5, 2, n) @ z)
    _couple(m, stack(*parts), z, COUPLINGS)


def quadratic_units(m):
    n = m.count(2, 5)
    z = m.binary("z", n)
    x = _switched(m, "x", z, m.choose(*PLAIN_SWITCHES))
    m.pay(m.decimals(0.3, 2, n) * CURVES[m.choose(*QUADRATIC)](x, m.decimals(0.2, 1.5, n)))
    m.pay(m.decimals(-3, 1, n) @ x + m.decimals(-0.5, 2, n) @ z)
    _couple(m, x, z, COUPLINGS[:6])


def own_atoms(m):
    n = m.count(2, 4)
    z, least, most = m.binary("z", n), m.decimals(0, 1, n) * m.chance(0.5), m.decimals(1.5, 3, n)
    x = m.switched("x", z, least, most, priced=False)  # the atom may take these rules' prices
    atom = m.choose(
        "perspective_quad", "perspective_power", "perspective_congestion", "switched square"
    )
    parameter = {"perspective_congestion": most + 0.5, "switched square": np.array([least, most])}
    cost = m.decimals(0.3, 2, n) @ apply(atom, x, parameter=parameter.get(atom), on=z)
    if m.choose("", "", "budget"):
        m.at_most(cost, m.decimals(1, 4) * n)
    else:
        m.pay(cost)
    if m.choose("", "", "perspective_quad_form"):
        root = m.normal(n + 1, n)
        m.pay(apply("perspective_quad_form", x, parameter=root.T @ root / n, on=z))
    m.pay(m.decimals(-3, 1, n) @ x + m.decimals(0, 2, n) @ z)
    _couple(m, x, z, COUPLINGS)


def mixed_integers(m):
    """General integers beside continuous variables, under a curve or a dense quadratic."""
    k = m.variable("k", 2, m.one_of(-2, 0), m.count(1, 3), "integer")
    x = stack(k, m.variable("x", m.count(1, 3), -3, 3))
    m.pay(CURVES[m.choose(*QUADRATIC, *CURVES)](x, m.decimals(0.2, 1.5, len(x))))
    m.pay(m.decimals(-2, 1, len(x)) @ x)
    _couple(m, x, k, COUPLINGS)

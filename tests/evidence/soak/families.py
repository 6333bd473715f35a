"""The cores of the models: what users write, at a size that can be enumerated."""

import itertools

import numpy as np

from .model import WIDTH, apply, stack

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
    tails, heads = np.array([(0, 1), (1, 3), (0, 2), (2, 3), (1, 2), (0, 3)][: m.count(4, 6)]).T
    n, demand = len(tails), m.decimals(1, 3)
    z = m.binary("built", n)
    flow = m.switched("flow", z, 0, m.one_of(demand, m.decimals(1, 3, n)))
    m.equal((np.eye(4)[tails] - np.eye(4)[heads]).T @ flow, demand * np.array([1, 0, 0, -1]))
    m.pay(m.decimals(0.2, 2, n) @ apply("square", flow))
    m.pay(m.decimals(0, 2, n) @ flow + m.decimals(0.5, 4, n) @ z)


def whole_lots(m):
    n, digits = m.count(2, 3), m.count(0, 1)
    z, hours = m.binary("setup", n), m.decimals(2, 9, (2, n), digits)
    least, most = m.decimals(1, 4, n, 0) * m.chance(0.3), m.decimals(5, 20, n, 0)
    lots = m.switched("lots", z, least, most, "integer")
    margin = m.decimals(2, 19, n, digits)
    m.pay(np.round(margin * most * m.rng.uniform(0.05, 0.7, n)) @ z)
    limit = np.round(hours @ most * m.rng.uniform(0.15, 0.5))
    if m.choose("capacity", "needs") == "capacity":
        m.at_most(hours[0] @ lots, limit[0])
        m.pay(-margin @ lots)
    else:
        m.at_most(limit, hours @ lots)
        m.pay(margin @ lots)
    if m.choose("", "", "square"):
        m.pay(m.decimals(0.1, 0.9, n) @ apply("square", lots))


def exact_change(m):
    """Only the set-ups cost. Any total within reach of some coins is so with 12 of each."""
    z = m.binary("used", 3)
    coins = m.switched("coins", z, -12, np.full(3, 12), "integer", "hidden")
    m.equal(m.rng.choice([2, 2, 3, 4, 5, 6], 3, replace=False) @ coins, m.count(7, 23))
    m.pay(m.decimals(1, 9, 3, 0) @ z)


def knapsack(m):
    """The budget is met exactly by some of the items, or by all."""
    n, digits, share = m.count(3, 10), m.count(1, 2), m.one_of(0.5, 0.8, 1, 1)
    z = m.binary("take", n)
    for _ in range(m.count(1, 3)):
        price, taken = m.decimals(1, 9, n, digits), m.rng.random(n) < share
        m.at_most(price @ z, np.round(price @ taken, digits), equal=m.chance(0.15))
    m.pay(-m.decimals(1, 12, n, 0) @ z)


def set_cover(m):
    n = m.count(7, 12)
    z, member = m.binary("take", n), m.rng.random((2 * n, n)) < 0.3
    member[np.arange(2 * n), m.rng.integers(n, size=2 * n)] = True
    m.at_most(1, 1.0 * member @ z, penalty=100)
    m.pay(m.decimals(1, 9, n, 0) @ z)


def order_quantities(m):
    """Each quantity is best at one of the whole numbers beside the root of ordering / holding."""
    n = m.count(1, 3)
    ordering, holding = m.decimals(1, 9, n) * 10.0 ** m.count(1, 11), m.decimals(0.2, 2, n)
    best = np.floor(np.sqrt(ordering / holding))
    x = m.variable("quantity", n, best, best + 1, "integer", "hidden")
    m.at_most(1, x)
    m.pay(ordering @ apply("inv_pos", x) + holding @ x)


def integer_least_squares(m):
    """A point better than the rounded one lies in an ellipsoid, whose box is enumerated."""
    n = m.count(2, 4)
    a = np.vstack([m.normal(n, n), np.eye(n)])
    b = 3 * m.normal(2 * n)
    centre = np.linalg.lstsq(a, b)[0]
    reach = np.linalg.norm(a @ (np.round(centre) - centre))
    reach *= np.sqrt(np.diag(np.linalg.inv(a.T @ a)))
    box = np.floor(centre - reach), np.ceil(centre + reach)
    x = m.variable("x", n, *box, "integer", m.one_of("hidden", "needed"))
    if m.choose("", "quad_form"):
        m.pay(apply("quad_form", x, parameter=a.T @ a) - (2 * b @ a) @ x)
    else:
        m.pay(apply(m.one_of("sum_squares", "sum_squares", "norm"), a @ x - b))


def mixed_integers(m):
    """General integers beside continuous variables, under a curve or a dense quadratic."""
    k = m.variable("k", 2, m.one_of(-2, 0), m.count(1, 3), "integer")
    x = stack(k, m.variable("x", m.count(1, 3), -3, 3))
    m.pay(CURVES[m.choose(*QUADRATIC, *CURVES)](x, m.decimals(0.2, 1.5, len(x))))
    m.pay(m.decimals(-2, 1, len(x)) @ x)
    _couple(m, x, k, COUPLINGS)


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


def control(m):
    """A state steered past an obstacle by inputs that are free, or off or at least a minimum."""
    state = m.variable("state", 4, -4, 4)
    if m.choose("obstacle", "minimum input") == "obstacle":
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
    loss = m.choose("sum_squares", "sum_squares", "norm", "norm1", "huber", "logistic")
    misfit = -np.where(y > np.median(y), 1, -1) * fit if loss == "logistic" else fit - y
    m.pay(apply(loss, misfit, parameter=0.5 if loss == "huber" else None))
    if loss == "logistic" or m.choose("", "ridge"):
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
        m.at_most(apply("norm", root @ active), level)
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


# Each family, and how often it is drawn.
FAMILIES = {
    units: 14,
    quadratic_units: 7,
    own_atoms: 4,
    concave_supply: 2,
    facilities: 6,
    network: 3,
    whole_lots: 7,
    exact_change: 1,
    knapsack: 5,
    set_cover: 3,
    order_quantities: 1,
    integer_least_squares: 3,
    mixed_integers: 5,
    jobs: 2,
    control: 2,
    utility: 5,
    growth: 3,
    regression: 9,
    trend: 2,
    portfolio: 16,
    sharpe: 2,
    shortfall: 2,
}

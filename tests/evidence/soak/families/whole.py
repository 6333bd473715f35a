"""Models of whole numbers alone."""

import numpy as np

from ..model import apply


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

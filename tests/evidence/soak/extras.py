"""One more line in a model: ingredients that fit any family, and the drawing of a whole model."""

import numpy as np

from .families import FAMILIES
from .families.switches import CURVES
from .model import WIDTH, Model, Vector, apply


def _some(m, among, most):
    """Up to `most` of these columns, as a vector, with their bounds."""
    at = np.sort(m.rng.permutation(np.flatnonzero(among))[:most])
    return Vector(np.eye(WIDTH)[at], np.zeros(len(at))), m.lower[at], m.upper[at]


def _bounded(m, most):
    boxed = np.isfinite(m.upper - m.lower) & (m.lower < m.upper)
    amounts = boxed & m.where(lambda block: block.kind != "boolean")
    return _some(m, amounts if amounts.any() else boxed, most)


def _binaries(m, count):
    have = m.where(lambda block: block.kind == "boolean")
    if have.sum() < count:
        m.pay(m.decimals(-1, 1, count) @ m.binary(f"option{m.size}", count))
    return _some(m, m.where(lambda block: block.kind == "boolean"), count)[0]


def _limit(m):
    """The excess of a linear or curved limit that cuts through the box."""
    x, low, high = _bounded(m, 2)
    centre = np.round(m.rng.uniform(low, high), 1)
    if m.chance(0.6):
        return m.one_of(-1, 1) * m.decimals(0.5, 2, len(x)) @ (x - centre)
    radius = np.round(0.4 * (high - low).max(), 2)
    atom = m.one_of("norm", "norm1", "sum_squares")
    return apply(atom, x - centre) - radius ** (2 if atom == "sum_squares" else 1)


def logic(m):
    z = _binaries(m, 2)
    left, right = m.one_of((z[0], z[1]), (z.sum(), 1), (1, z.sum()))
    m.at_most(left, right, equal=m.chance(0.25))


def tie(m):
    """A row of decimals that a corner of the box meets exactly."""
    boxed = np.isfinite(m.upper - m.lower) & (m.lower < m.upper)
    x, low, high = _some(m, boxed & ~m.real if m.chance(0.5) else boxed, m.count(2, 4))
    weight = m.decimals(0.1, 9, len(x)) * m.one_of(-1, 1)
    corner = np.where(m.rng.random(len(x)) < m.one_of(0.5, 1), high, low)
    m.at_most(weight @ x, np.round(weight @ corner, 6))


def implication(m):
    z = _binaries(m, 1)
    excess = _limit(m)
    if not (excess.columns() & z.columns()).any():
        m.implies(m.one_of(z, 1 - z), excess)


def disjunction(m):
    on = m.disjunction(f"case{m.size}", [_limit(m) for _ in range(m.count(2, 3))])
    m.pay(m.decimals(0, 1, len(on)) @ on)


def soft_limit(m):
    m.at_most(_limit(m), 0, penalty=100)


def limit(m):
    m.at_most(_limit(m), 0)


def curve(m):
    x, low, high = _bounded(m, 2)
    shrink = 1 / np.ceil(np.maximum(np.maximum(-low, high), 1) / 3)
    m.pay(CURVES[m.choose(*CURVES)](shrink * x, m.decimals(0.2, 1.5, len(x))))


def contradiction(m):
    """A demand just out of reach, or one that only fractions can meet."""
    if m.chance(0.5):
        x, _, high = _bounded(m, 3)
        m.at_most(np.round(high.sum() + m.one_of(0.01, 0.1, 1), 6), x.sum())
    elif m.chance(0.5):
        m.equal(np.array([2, 4]) @ _binaries(m, 2), 3)
    else:
        m.at_most(apply("norm", _binaries(m, 2) - 0.5), 0.7)


def ray(m):
    """Selling what can be bought for less, with no limit on either."""
    trade = m.variable("arbitrage", 2, 0, 50, bounds="hidden")
    m.at_most(0, trade)
    m.at_most(trade[0], m.decimals(0.5, 1) * trade[1] + 1 + _binaries(m, 1), equal=m.chance(0.3))
    m.pay(np.array([-1, 0.4]) @ trade)
    m.endless = True


EXTRAS = (logic, tie, tie, implication, disjunction, soft_limit, soft_limit, limit, curve)


def draw(seed):
    m = Model(np.random.default_rng([0, seed]))
    weights = np.array(list(FAMILIES.values()))
    family = list(FAMILIES)[m.rng.choice(len(weights), p=weights / weights.sum())]
    m.ingredients.append(family.__name__)
    family(m)
    # Candidates and hidden bounds hold the optimum of the family as it stands, and of no other.
    if m.candidates is not None or any(block.bounds == "hidden" for block in m.blocks):
        return m
    extras = [m.one_of(*EXTRAS) for _ in range(m.one_of(0, 0, 0, 1, 1, 2))]
    for extra in extras + [contradiction] * m.chance(0.04) + [ray] * m.chance(0.04):
        m.ingredients.append(extra.__name__)
        extra(m)
    return m

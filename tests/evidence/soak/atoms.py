"""The convex functions that models are made of, each in NumPy and in CVXPY."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy.special import logsumexp, xlogy

import conicpersp


@dataclass(frozen=True)
class Atom:
    """`value` and `write` take the parameter and then the arguments, whose last axis is reduced
    unless the atom is elementwise.

    In a unit s times smaller, the atom is s**degree times larger; of degree 0, it is log s smaller.
    One without a degree takes pure numbers.
    """

    value: Callable
    write: Callable
    degree: float | None
    elementwise: bool = True
    has_unit: bool = False  # the parameter is in the argument's unit
    plain: Callable | None = None  # for our own atoms: the same in CVXPY's, where the rules hold


def _power(p):
    return Atom(lambda _, a: np.abs(a) ** p, lambda _, a: cp.power(cp.abs(a), p), p)


def _huber(m, a):
    return np.where(np.abs(a) <= m, a**2, 2 * m * np.abs(a) - m**2)


def _positive(a):
    return np.maximum(a, 1e-300)


def _reducing(value, write, degree):
    return Atom(lambda p, a: value(p, a)[..., None], write, degree, elementwise=False)


def _norm(order):
    return _reducing(lambda _, a: np.linalg.norm(a, order, -1), lambda _, a: cp.norm(a, order), 1)


def _switched(f, p, plain=None):
    """The parameter holds the two ends of the interval."""

    def write(ends, a, on):
        return conicpersp.switched_cost(f, a, on, *ends)

    return Atom(lambda _, a, on: np.abs(a) ** p * on, write, p, has_unit=True, plain=plain)


ATOMS = {
    "abs": Atom(lambda _, a: np.abs(a), lambda _, a: cp.abs(a), 1),
    "pos": Atom(lambda _, a: np.maximum(a, 0), lambda _, a: cp.pos(a), 1),
    "square": Atom(lambda _, a: a**2, lambda _, a: cp.square(a), 2),
    "hinge": Atom(lambda _, a: np.maximum(a, 0) ** 2, lambda _, a: cp.square(cp.pos(a)), 2),
    "impact": _power(1.5),
    "cube": _power(3),
    "fourth": Atom(lambda _, a: a**4, lambda _, a: cp.power(a, 4), 4),
    "power cone": Atom(
        lambda _, a: np.maximum(a, 0) ** 1.7,
        lambda _, a: cp.power(cp.pos(a), 1.7, approx=False),
        1.7,
    ),
    "huber": Atom(_huber, lambda m, a: cp.huber(a, np.max(m)), 2, has_unit=True),
    "exp": Atom(lambda _, a: np.exp(a), lambda _, a: cp.exp(a), None),
    "logistic": Atom(lambda _, a: np.logaddexp(0, a), lambda _, a: cp.logistic(a), None),
    "-entr": Atom(lambda _, a: xlogy(_positive(a), _positive(a)), lambda _, a: -cp.entr(a), None),
    "-log": Atom(lambda _, a: -np.log(_positive(a)), lambda _, a: -cp.log(a), 0),
    "-log1p": Atom(lambda _, a: -np.log(_positive(1 + a)), lambda _, a: -cp.log1p(a), None),
    "-sqrt": Atom(lambda _, a: -np.sqrt(_positive(a)), lambda _, a: -cp.sqrt(a), 0.5),
    "inv_pos": Atom(lambda _, a: 1 / _positive(a), lambda _, a: cp.inv_pos(a), -1),
    "maximum": Atom(lambda _, a, b: np.maximum(a, b), lambda _, a, b: cp.maximum(a, b), 1),
    "-minimum": Atom(lambda _, a, b: -np.minimum(a, b), lambda _, a, b: -cp.minimum(a, b), 1),
    "norm1": _norm(1),
    "norm": _norm(2),
    "norm_inf": _norm(np.inf),
    "max": _reducing(lambda _, a: a.max(-1), lambda _, a: cp.max(a), 1),
    "sum_squares": _reducing(lambda _, a: (a**2).sum(-1), lambda _, a: cp.sum_squares(a), 2),
    "quad_form": _reducing(
        lambda q, a: (a @ q * a).sum(-1), lambda q, a: cp.quad_form(a, cp.psd_wrap(q)), 2
    ),
    "log_sum_exp": _reducing(lambda _, a: logsumexp(a, -1), lambda _, a: cp.log_sum_exp(a), None),
    "perspective_quad": Atom(
        lambda _, a, on: a**2,
        lambda _, a, on: conicpersp.perspective_quad(a, on),
        2,
        plain=lambda _, a, on: cp.square(a),
    ),
    "perspective_power": Atom(
        lambda _, a, on: np.abs(a) ** 3,
        lambda _, a, on: conicpersp.perspective_power(a, on, 3),
        3,
        plain=lambda _, a, on: cp.power(cp.abs(a), 3),
    ),
    "perspective_congestion": Atom(
        lambda cap, a, on: cap * a / _positive(cap - a),
        lambda cap, a, on: conicpersp.perspective_congestion(a, on, cap),
        1,
        has_unit=True,
        plain=lambda cap, a, on: cp.multiply(cap**2, cp.inv_pos(cap - a)) - cap,
    ),
    "perspective_quad_form": Atom(
        lambda q, a, on: (a @ q * a).sum(-1, keepdims=True),
        lambda q, a, on: conicpersp.perspective_quad_form(a, on, q),
        2,
        elementwise=False,
        plain=lambda q, a, on: cp.quad_form(a, cp.psd_wrap(q)),
    ),
    "switched square": _switched(cp.square, 2, lambda _, a, on: cp.square(a)),
    "switched root": _switched(cp.sqrt, 0.5),
    "switched scale economy": _switched(lambda y: cp.power(y, 0.75), 0.75),
}

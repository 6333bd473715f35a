"""Models as practitioners write them in plain CVXPY: a textbook portfolio with one more line."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from conicpersp import models

ASSETS, NAMES, AVERSION = 200, 15, 5


class Book:
    """A market with a dense covariance, holdings to start from, and at most so many names."""

    def __init__(self, seed: int) -> None:
        rng, market = np.random.default_rng(seed), models.factor.generate(ASSETS, 10, seed)
        returns = rng.normal(size=(750, 10)) @ market.exposure.T
        returns += rng.normal(size=returns.shape) * np.sqrt(market.specific)
        self.covariance, self.held = np.cov(returns.T), np.zeros(ASSETS)
        self.held[rng.permutation(ASSETS)[:NAMES]] = rng.dirichlet(np.full(NAMES, 4.0))
        self.rng, self.mean = rng, market.mean
        self.w, z = cp.Variable(ASSETS), cp.Variable(ASSETS, boolean=True)
        self.trade, self.gain = self.w - self.held, self.mean @ self.w
        self.rules = [
            cp.sum(self.w) == 1,
            self.w >= 0.01 * z,
            self.w <= 0.2 * z,
            cp.sum(z) <= NAMES,
        ]

    def risk(self, w: cp.Expression) -> cp.Expression:
        return cp.quad_form(w, cp.psd_wrap(self.covariance))

    def utility(self, w: cp.Expression) -> cp.Expression:
        return self.mean @ w - AVERSION * self.risk(w)

    def problem(self, cost: cp.Expression | float = 0, *rules: cp.Constraint) -> cp.Problem:
        return cp.Problem(cp.Maximize(self.utility(self.w) - cost), [*self.rules, *rules])


def _industries(book: Book) -> cp.Problem:
    return book.problem(0, np.eye(70)[:, np.arange(ASSETS) % 70] @ book.w <= 0.12)


def _risk_cap(book: Book) -> cp.Problem:
    return cp.Problem(cp.Maximize(book.gain), [*book.rules, book.risk(book.w) <= 0.17**2])


def _deviations(book: Book) -> cp.Problem:
    deviation = cp.norm(np.linalg.cholesky(book.covariance).T @ book.w)
    return cp.Problem(cp.Maximize(book.gain - 1.65 * deviation), book.rules)


def _lots(book: Book) -> cp.Problem:
    lots = cp.Variable(ASSETS, integer=True)
    w = cp.multiply(book.rng.uniform(0.001, 0.02, ASSETS), lots)
    return cp.Problem(cp.Maximize(book.utility(w)), [lots >= 0, cp.abs(cp.sum(w) - 0.995) <= 0.005])


def _five_ten_forty(book: Book) -> cp.Problem:
    w, large = cp.Variable(ASSETS, nonneg=True), cp.Variable(ASSETS, nonneg=True)
    over = cp.Variable(ASSETS, boolean=True)
    rules = [w <= 0.05 * (1 + over), large >= w - 0.05 * (1 - over), cp.sum(large) <= 0.4]
    return cp.Problem(cp.Maximize(book.utility(w)), [cp.sum(w) == 1, *rules])


def _integer_least_squares(book: Book) -> cp.Problem:
    residual = book.rng.random((40, 25)) @ cp.Variable(25, integer=True) - book.rng.normal(size=40)
    return cp.Problem(cp.Minimize(cp.sum_squares(residual)))


MODELS: dict[str, Callable[[Book], cp.Problem]] = {
    "textbook": Book.problem,
    "linear costs": lambda book: book.problem(0.002 * cp.norm1(book.trade)),
    "market impact": lambda book: book.problem(0.02 * cp.sum(cp.abs(book.trade) ** 1.5)),
    "turnover": lambda book: book.problem(0, cp.norm1(book.trade) <= 1),
    "70 industries": _industries,
    "risk cap": _risk_cap,
    "mean less deviations": _deviations,
    "whole lots": _lots,
    "5/10/40": _five_ten_forty,
    "integer least squares": _integer_least_squares,
}


@dataclass(frozen=True)
class Practice:
    name: str
    seed: int = 1

    def __str__(self) -> str:
        return self.name

    def build(self) -> cp.Problem:
        return MODELS[self.name](Book(self.seed))

"""A well-scaled model as plain arrays, which NumPy can evaluate at many points at once."""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .atoms import ATOMS

WIDTH = 40  # no model has more columns


@dataclass(frozen=True, eq=False)
class Term:
    """weights @ atom(arguments). `on` is the indicator that one of our own atoms takes."""

    atom: str
    arguments: tuple
    weights: np.ndarray
    parameter: Any = None
    on: Any = None

    @property
    def operands(self):
        return self.arguments if self.on is None else (*self.arguments, self.on)

    def value(self, points):
        values = [operand.value(points) for operand in self.operands]
        return ATOMS[self.atom].value(self.parameter, *values) @ self.weights.T


@dataclass(frozen=True, eq=False)
class Vector:
    """matrix @ x + shift + the terms."""

    matrix: np.ndarray
    shift: np.ndarray
    terms: tuple = ()

    __array_ufunc__ = None

    def __len__(self):
        return len(self.shift)

    def __rmatmul__(self, left):
        left = np.atleast_2d(left)
        terms = tuple(replace(term, weights=left @ term.weights) for term in self.terms)
        return Vector(left @ self.matrix, left @ self.shift, terms)

    def __add__(self, other):
        other = as_vector(other)
        size = max(len(self), len(other))
        a, b = self.spread(size), other.spread(size)
        return Vector(a.matrix + b.matrix, a.shift + b.shift, a.terms + b.terms)

    def __mul__(self, factor):
        size = max(len(self), np.size(factor))
        return (np.eye(size) * factor) @ self.spread(size)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -as_vector(other)

    def __rsub__(self, other):
        return -self + other

    def __getitem__(self, index):
        return np.eye(len(self))[index] @ self

    def spread(self, size):
        return self if len(self) == size else np.ones((size, 1)) @ self

    def sum(self):
        return np.ones(len(self)) @ self

    def value(self, points):
        linear = points @ self.matrix.T + self.shift
        return linear + sum(term.value(points) for term in self.terms)

    def columns(self):
        used = self.matrix.any(axis=0)
        for operand in (operand for term in self.terms for operand in term.operands):
            used = used | operand.columns()
        return used


def as_vector(value):
    if isinstance(value, Vector):
        return value
    return Vector(np.zeros((np.size(value), WIDTH)), np.atleast_1d(value).astype(float))


def stack(*parts):
    parts = [as_vector(part) for part in parts]
    return Vector(np.vstack([p.matrix for p in parts]), np.concatenate([p.shift for p in parts]))


def apply(atom, *arguments, parameter=None, on=None):
    size = len(arguments[0]) if ATOMS[atom].elementwise else 1
    term = Term(atom, arguments, np.eye(size), parameter, on)
    return replace(as_vector(np.zeros(size)), terms=(term,))


@dataclass(frozen=True, eq=False)
class Block:
    """The columns of one CVXPY variable.

    Its bounds are "needed", "implied" by rules while their big-Ms are tight, or "hidden": never
    written, as no optimum lies outside them.
    """

    name: str
    columns: slice
    kind: str
    bounds: str


@dataclass(frozen=True, eq=False)
class Rule:
    """excess ≤ 0, or = 0. With a penalty it may be broken at that price.

    `big_m` is the part subtracted in `excess` that may grow while the variables' bounds hold.
    """

    excess: Vector
    equal: bool = False
    penalty: float = 0.0
    big_m: Vector | None = None
    priced: bool = True


@dataclass(frozen=True, eq=False)
class Shorthand:
    """One of the package's modelling functions, which can stand for some of the rules."""

    name: str
    rules: tuple
    arguments: tuple


@dataclass(eq=False)
class Model:
    """Minimise `cost` and the penalties."""

    rng: np.random.Generator
    ingredients: list = field(default_factory=list)
    blocks: list = field(default_factory=list)
    rules: list = field(default_factory=list)
    shorthands: list = field(default_factory=list)
    cost: Vector = field(default_factory=lambda: as_vector(0))
    lower: np.ndarray = field(default_factory=lambda: np.zeros(WIDTH))
    upper: np.ndarray = field(default_factory=lambda: np.zeros(WIDTH))
    real: np.ndarray = field(default_factory=lambda: np.zeros(WIDTH, bool))
    size: int = 0
    candidates: np.ndarray | None = None  # points that include an optimum, if it is not convex
    endless: bool = False  # any solution can be improved without end, beyond hidden bounds
    collinear: np.ndarray | None = None  # x = collinear @ y is a user's worse choice of variables
    growing: slice | None = None  # columns whose units may grow geometrically

    def variable(self, name, size, lower=-np.inf, upper=np.inf, kind="real", bounds="needed"):
        at = slice(self.size, self.size + size)
        self.lower[at], self.upper[at], self.real[at] = lower, upper, kind == "real"
        self.blocks.append(Block(name, at, kind, bounds))
        self.size += size
        return Vector(np.eye(WIDTH)[at], np.zeros(size))

    def binary(self, name, size):
        return self.variable(name, size, 0, 1, "boolean")

    def pay(self, cost):
        self.cost += cost.sum()

    def at_most(self, left, right, **details):
        self.rules.append(Rule(as_vector(left) - right, **details))
        return self.rules[-1]

    def equal(self, left, right):
        return self.at_most(left, right, equal=True)

    def switch(self, x, on, low, high, priced=True):
        """low on ≤ x ≤ high on, where the bounds of x also hold it under high and over low."""
        low, high = np.broadcast_to(low, len(x)), np.broadcast_to(high, len(x))
        rules = (
            self.at_most(x, high * on, big_m=np.maximum(high, 0) * on, priced=priced),
            self.at_most(low * on, x, big_m=np.maximum(-low, 0) * on, priced=priced),
        )
        self.shorthands.append(Shorthand("semicontinuous", rules, (x, low, high, on)))

    def switched(self, name, on, low, high, kind="real", bounds="implied", priced=True):
        x = self.variable(name, len(on), np.minimum(low, 0), np.maximum(high, 0), kind, bounds)
        self.switch(x, on, low, high, priced)
        return x

    def cardinality(self, most):
        """At most so many of the last switch's indicators are on."""
        switch = self.shorthands.pop()
        rules = (*switch.rules, self.at_most(switch.arguments[-1].sum(), most))
        self.shorthands.append(Shorthand("cardinality", rules, (*switch.arguments, most)))

    def implies(self, on, excess):
        rule = self._unless_off(on, excess)
        self.shorthands.append(Shorthand("implies", (rule,), (on, excess)))

    def disjunction(self, name, cases):
        on = self.binary(name, len(cases))
        rules = [self._unless_off(on[k], case) for k, case in enumerate(cases)]
        rules.append(self.equal(on.sum(), 1))
        self.shorthands.append(Shorthand("disjunction", tuple(rules), (on, cases)))
        return on

    def _unless_off(self, on, excess):
        """A convex function is largest at a corner of the box."""
        used = np.flatnonzero(excess.columns())
        corners = np.zeros((2 ** len(used), WIDTH))
        corners[:, used] = list(itertools.product(*np.c_[self.lower, self.upper][used]))
        big_m = np.ceil(np.maximum(excess.value(corners).max(axis=0), 1)) * (1 - on)
        return self.at_most(excess, big_m, big_m=big_m)

    def value(self, points):
        total = self.cost.value(points)[..., 0]
        for rule in self.rules:
            if rule.penalty:
                total = total + rule.penalty * np.maximum(rule.excess.value(points), 0).sum(-1)
        return total

    def where(self, holds):
        """The columns of the blocks of which this holds."""
        found = np.zeros(WIDTH, bool)
        for block in self.blocks:
            found[block.columns] = holds(block)
        return found

    # Random choices

    def chance(self, probability):
        return self.rng.random() < probability

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def choose(self, *names):
        """One of the names, which is recorded as an ingredient."""
        name = self.one_of(*names)
        self.ingredients += [name] * bool(name)
        return name

    def count(self, least, most):
        return int(self.rng.integers(least, most + 1))

    def decimals(self, low, high, size=None, digits=1):
        return np.round(self.rng.uniform(low, high, size), digits)

    def normal(self, *shape):
        return np.round(self.rng.normal(size=shape), 2)

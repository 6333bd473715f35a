"""Nonconvex terms of one bounded argument, as the curves that the spatial engine takes."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from conicpersp.curves import Curves
from conicpersp.curves.formulas import Formula, Functions
from conicpersp.curves.pieces import find_pieces
from conicpersp.formats.algebra.builder import NotProven
from conicpersp.formats.algebra.expressions import (
    ONE,
    Affine,
    Algebra,
    Sum,
    Term,
    add,
    factors_of,
    plus,
    split,
    times,
)
from conicpersp.formats.algebra.facts import Box
from conicpersp.formats.algebra.quadratics import is_quadratic
from conicpersp.program import Program

if TYPE_CHECKING:
    from conicpersp.formats.algebra.rules import Rules

# The columns of a linear function, with the coefficients that make the first one 1.
Direction: TypeAlias = tuple[tuple[int, float], ...]


@dataclass(frozen=True, eq=False)
class Curve:
    """As a term of `Curves`. Its argument, gate and height each have one column at most."""

    part: Sum
    function: Functions
    ends: tuple[float, float, float]  # lower, upper and off
    rows: tuple[Affine, Affine, Affine]


def take_out(rules: Rules, terms: dict[Term, float]) -> Affine:
    """Remove each group of terms in one argument that is not convex, and bound it from above."""
    crossed = [  # the squares of their variables must stay, to hold them up
        term.bases
        for term in terms
        if is_quadratic(term) and not any(map(rules.facts.is_gate, term.bases))
        if not _argument(rules.algebra, term)
    ]
    coupled = {j for bases in crossed for base in bases for j in base.terms}
    groups: dict[Direction, Sum] = {}
    for term, value in terms.items():
        direction = (
            None if _opens_at_a_kink(rules.algebra, term) else _argument(rules.algebra, term)
        )
        if direction and not (is_quadratic(term) and coupled & dict(direction).keys()):
            groups.setdefault(direction, {})[term] = value
    heights: Affine = {}
    for direction, part in groups.items():
        if not rules.is_convex(part):
            add(heights, _curve(rules, part, direction))
            for term in part:
                del terms[term]
    return heights


def _opens_at_a_kink(algebra: Algebra, term: Term) -> bool:
    """Whether other rules can get at an abs or a max within it. They branch on a kink exactly,
    where interval arithmetic tells little of the curvature."""
    opens = len(term.bases) == 1 or term.kind == "max"
    return opens and any(inner.kind in ("abs", "max") for inner in algebra.within([term]))


def of_inner(rules: Rules, term: Term, sign: float) -> Affine | None:
    """A function of one bounded expression, as a curve of a variable that equals it."""
    (inner, *others), builder = term.bases, rules.builder
    low, high = rules.facts.of_base(inner)
    if not rules.convex or others or not inner.depth or not -math.inf < low <= high < math.inf:
        return None
    y = builder.variable(low, high)
    builder.at_most(rules.above(inner.terms), y)
    builder.at_most(y, rules.below(inner.terms))
    named = rules.with_facts(Box(dict.fromkeys(y, low), dict.fromkeys(y, high)), branching=True)
    return named.above(rules.algebra.rebuilt({term: sign}, {inner: y}.get))


def _direction(total: Sum) -> Direction:
    pairs = sorted((j, c) for j, c in total.items() if type(j) is int and j != ONE)
    return tuple((j, c / pairs[0][1]) for j, c in pairs)


def _argument(algebra: Algebra, term: Term) -> Direction | None:
    found = {_direction(base.terms) for inner in algebra.within([term]) for base in inner.bases}
    return found.pop() if len(found := found - {()}) == 1 else None


def _curve(rules: Rules, part: Sum, direction: Direction) -> Affine:
    builder, argument = rules.builder, dict(direction)
    low, high = rules.facts.of_affine(argument)
    for term in rules.algebra.within(part):  # a root of the argument bounds it too
        for base, power in factors_of(term) if term.kind == "*" else ():
            if power % 1 and not base.depth:
                slope = base.terms[direction[0][0]]
                end = -base.terms.get(ONE, 0.0) / slope + 0.0
                low, high = (max(low, end), high) if slope > 0 else (low, min(high, end))
    if not -math.inf < low <= high < math.inf:
        raise NotProven(part, "With finite bounds on its variable, it would be solved globally.")

    gate, off, rest = {ONE: 1.0}, low, 0.0
    gates, values = rules.facts.switches(set(argument))
    if gates and low <= (point := Box(values, values).of_affine(argument)[0]) <= high:
        least, most = Box(values, values).range(part)
        if least == most and math.isfinite(least):
            gate, off, rest = gates[0], point, least
    y, height = builder.variable(low, high), builder.variable()
    builder.equal(y, argument)
    builder.at_most(plus(y, {ONE: -off}), times(high - off, gate))
    builder.at_most(times(low - off, gate), plus(y, {ONE: -off}))
    coefficients: list[float] = []
    formula = _formula(rules.algebra, plus(part, {ONE: -rest}), coefficients)
    function = Functions.of(formula, np.array(coefficients).reshape(-1, 1))
    builder.curves.append(Curve(part, function, (low, high, off), (y, gate, height)))
    return plus(height, {ONE: rest})


def _formula(algebra: Algebra, total: Sum, coefficients: list[float]) -> Formula:
    def constant(value: float) -> Formula:
        coefficients.append(value)
        return ("coefficient", len(coefficients) - 1)

    def multiple(value: float, formula: Formula) -> Formula:
        return formula if value == 1 else ("*", constant(value), formula)

    def absolute(formula: Formula) -> Formula:
        return ("power", ("power", formula, 2.0), 0.5)

    def larger(a: Formula, b: Formula) -> Formula:
        return multiple(0.5, ("+", ("+", a, b), absolute(("+", a, multiple(-1.0, b)))))

    algebra.spend(100 * len(total))  # a formula is evaluated many times over
    affine, rest = split(total)
    parts = [constant(affine.pop(ONE, 0.0))] if ONE in affine or not total else []
    parts += [multiple(affine[min(affine)], ("y",))] if affine else []
    for term, value in rest.items():
        inner = [_formula(algebra, base.terms, coefficients) for base in term.bases]
        if term.kind == "*":
            pairs = zip(inner, term.powers, strict=True)
            powers = [base if power == 1 else ("power", base, power) for base, power in pairs]
            formula = reduce(lambda a, b: ("*", a, b), powers)
        elif term.kind == "max":
            algebra.spend(2 ** min(len(inner), 64) * 100)
            formula = reduce(larger, inner)
        else:
            formula = absolute(inner[0]) if term.kind == "abs" else (term.kind, inner[0])
        parts.append(multiple(value, formula))
    return reduce(lambda a, b: ("+", a, b), parts)


def with_curves(program: Program, found: list[Curve]) -> Program:
    """Raises Undefined, with the place in `found`, unless each is finite on its interval."""
    if not found:
        return program
    functions = Functions.joined([curve.function for curve in found])
    low, high, off = np.array([curve.ends for curve in found]).T
    pieces = find_pieces(functions, low, high)
    rows = [row for curve in found for row in curve.rows]
    column, factor, offset = np.reshape(
        [(max(row), row[max(row)] * (max(row) != ONE), row.get(ONE, 0.0)) for row in rows],
        (-1, 3, 3),
    ).T
    column, lower = column.astype(np.intp), program.lower.copy()
    lower[column[-1]] = np.minimum(pieces.least.min(axis=1), 0)
    curves = Curves(functions, pieces, low, high, off, column, factor, offset)
    return replace(program, lower=lower, curves=curves)

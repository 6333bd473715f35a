"""The rules for a product of powers. Each bounds sign * term from above, or gives None."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

from conicpersp.formats.algebra.builder import NotProven
from conicpersp.formats.algebra.expressions import (
    ONE,
    Affine,
    Base,
    Factors,
    Sum,
    Term,
    add,
    factors_of,
    plus,
    sole_term,
    split,
    times,
)
from conicpersp.formats.algebra.facts import Box, Ratios, complement
from conicpersp.formats.algebra.quadratics import as_squares
from conicpersp.proof.tolerances import ROUNDING

if TYPE_CHECKING:
    from conicpersp.formats.algebra.rules import Rules

# A product of more factors than this goes through its logarithm where it can, which separates.
FEW_FACTORS = 2
_UNIT: Affine = {ONE: 1.0}


def oriented(rules: Rules, term: Term) -> tuple[float, Factors]:
    """The product as a constant times powers of bases that are not negative where it is defined."""
    scale, factors = 1.0, list[tuple[Base, float]]()
    for base, power in factors_of(term):
        low, high = rules.facts.of_base(base)
        if (inner := sole_term(base.terms, "*")) and (opened := _opened(rules, *inner, power)):
            scale *= opened[0]
            factors += opened[1]
        elif low >= 0 or power % 1:
            factors.append((base, power))
        elif high <= 0:
            scale *= -1 if power % 2 else 1
            factors.append((rules.algebra.base(times(-1.0, base.terms)), power))
        elif power > 0 and not power % 2:
            factors.append((rules.algebra.base(rules.algebra.apply("abs", base.terms)), power))
        else:
            raise NotProven({term: 1.0}, "No bound fixes the sign of one of its factors.")
    return scale, factors


def _opened(rules: Rules, term: Term, value: float, power: float) -> tuple[float, Factors] | None:
    """(c ∏ b^q)^p = c^p ∏ b^(q p), where the signs allow it and no root's domain is lost."""
    try:
        scale, factors = oriented(rules, term)
    except NotProven:
        return None
    if scale * value <= 0 or any(rules.facts.of_base(base)[0] < 0 for base, _ in factors):
        return None
    return (scale * value) ** power, [(base, q * power) for base, q in factors]


def excess_of(powers: list[float]) -> float:
    """How far the powers add up past 1. Thirds and tenths do not add up exactly."""
    excess = math.fsum(powers) - 1
    return 0.0 if abs(excess) <= ROUNDING * sum(map(abs, powers)) else excess


def require_domain(rules: Rules, base: Base) -> None:
    if rules.facts.of_base(base)[0] < 0:
        rules.builder.at_most({}, rules.below(base.terms))


def _concave_monomial(rules: Rules, term: Term, sign: float) -> Affine | None:
    """∏ b^p with p > 0, Σ p ≤ 1 and b concave is a geometric mean of the b and 1."""
    scale, factors = oriented(rules, term)
    powers = [power for _, power in factors]
    if sign * scale > 0 or min(powers) < 0 or (excess := excess_of(powers)) > 0:
        return None
    parts = [(rules.below(base.terms), power) for base, power in factors]
    rules.builder.mean(
        [mean := rules.builder.variable()], parts + [(_UNIT, -excess)] * (excess < 0)
    )
    return times(sign * scale, mean)


def _convex_monomial(rules: Rules, term: Term, sign: float) -> Affine | None:
    """a^p / ∏ b^q ≤ t, with p ≥ 1 + Σ q, a convex and b concave, says that a is at most a
    geometric mean of t, the b and 1. With no a, the mean of t and the b is at least 1."""
    scale, factors = oriented(rules, term)
    over = [pair for pair in factors if pair[1] > 0]
    under = [pair for pair in factors if pair[1] < 0]
    if sign * scale < 0 or len(over) > 1 or (not over and len(under) > FEW_FACTORS):
        return None
    roots, excess = [_UNIT], 0.0
    if over:
        roots, power = _magnitude(rules, *over[0])
        if (excess := excess_of([power, *(q for _, q in under)])) < 0:
            return None
    height = rules.builder.variable()
    parts = [(height, 1.0), *((rules.below(base.terms), -power) for base, power in under)]
    rules.builder.mean(roots, parts + [(_UNIT, excess)] * (excess > 0))
    return times(sign * scale, height)


def _magnitude(rules: Rules, base: Base, power: float) -> tuple[list[Affine], float]:
    """w and p such that ‖w‖^p stands above base^power."""
    if inner := sole_term(base.terms, "abs"):
        if inner[1] > 0 and not (argument := inner[0].bases[0]).depth:
            return [times(inner[1], argument.terms)], power
    elif base.depth and (roots := as_squares(base.terms, rules.algebra)) is not None:
        return roots, 2 * power
    elif base.depth and power < 1 and (norm := _p_norm(rules, base)):
        return [norm[0]], norm[1] * power
    require_domain(rules, base)
    return [rules.above(base.terms)], power


def _p_norm(rules: Rules, base: Base) -> tuple[Affine, float] | None:
    """Σ c a^p ≤ t^p is a^p ≤ r t^(p - 1) with Σ c r ≤ t."""
    affine, rest = split(base.terms)
    powers = {term.powers for term in rest}
    if affine.keys() - {ONE} or len(powers) > 1 or len(shared := powers.pop()) != 1:
        return None
    entries = [(affine[ONE], [_UNIT])] if affine else []
    for term, value in rest.items():
        scale, factors = oriented(rules, term)
        if len(factors) > 1 or (found := _magnitude(rules, *factors[0]))[1] != shared[0]:
            return None
        entries.append((scale * value, found[0]))
    if shared[0] <= 1 or min(weight for weight, _ in entries) < 0:
        return None
    length, shares = rules.builder.variable(), dict[int, float]()
    for weight, roots in entries:
        rules.builder.mean(roots, [(share := rules.builder.variable(), 1), (length, shared[0] - 1)])
        add(shares, share, weight)
    rules.builder.at_most(shares, length)
    return length, shared[0]


def _through_logarithm(rules: Rules, term: Term, sign: float) -> Affine | None:
    """∏ b^p = exp(Σ p log b), which serves for negative powers and for exponentials."""
    scale, factors = oriented(rules, term)
    if sign * scale < 0 or any(p > 0 and not sole_term(b.terms, "exp") for b, p in factors):
        return None
    exponent: Sum = {}
    for base, power in factors:
        add(exponent, rules.algebra.apply("log", base.terms), power)
    return rules.above(times(sign * scale, rules.algebra.apply("exp", exponent)))


def _shared_argument(rules: Rules, term: Term, sign: float) -> Affine | None:
    """a f(b), with a = α b + β, is α b f(b) + β f(b). So x / (u - x) is u / (u - x) - 1."""
    factors = factors_of(term)
    for (a, p), (other, q) in (factors, factors[::-1]) if len(factors) == 2 else ():
        logarithm = sole_term(other.terms, "log") if q == 1 else None
        b = logarithm[0].bases[0] if logarithm else other
        if p != 1 or a.depth or b.depth or (q == 1 and not logarithm):
            continue
        linear = b.terms.keys() - {ONE}
        if a.terms.keys() - {ONE} != linear:
            continue
        alpha = next(a.terms[j] / b.terms[j] for j in linear)
        if not all(math.isclose(a.terms[j], alpha * b.terms[j], rel_tol=ROUNDING) for j in linear):
            continue
        own, theirs = a.terms.get(ONE, 0.0), alpha * b.terms.get(ONE, 0.0)
        beta = 0.0 if math.isclose(own, theirs, rel_tol=ROUNDING) else own - theirs
        second = times(sign * beta, rules.algebra.product([(other, q)]))
        if not logarithm:
            return rules.above(add(second, rules.algebra.product([(b, q + 1)]), sign * alpha))
        if (weight := sign * alpha * logarithm[1]) > 0:  # b log b ≤ t is b exp(-t / b) ≤ 1
            height = rules.builder.variable()
            rules.builder.exponential(times(-1.0, height), b.terms, _UNIT)
            return plus(rules.above(second), height, weight)
    return None


def _perspective(rules: Rules, term: Term, sign: float) -> Affine | None:
    """A term of degree 1 in x and s together is s g(x / s), where g is the term at s = 1. Its cones
    are those of g with s for each constant. Tools for disjunctions write s = ε + (1 - ε) z."""
    if isinstance(rules.facts, Ratios):
        return None
    for unit in term.bases:
        low, high = rules.facts.of_base(unit)
        if unit.depth or low < 0 < high:
            continue
        if not math.isclose(_degree(rules, {term: 1.0}, unit), 1, rel_tol=ROUNDING):
            continue
        s = times(way := 1.0 if low >= 0 else -1.0, unit.terms)
        plain = rules.algebra.rebuilt({term: sign}, partial(_at_value, unit, way))
        inner = rules.with_facts(Ratios(rules.facts, s))
        if inner.is_convex(plain):
            with rules.builder.in_perspective(s):
                return rules.builder.in_units(inner.above(plain))
    return None


def _at_value(unit: Base, value: float, base: Base) -> Sum | None:
    """The base where the unit has the value. A unit that is one variable may stand within it."""
    if base is unit:
        return {ONE: value}
    if base.depth or len(unit.terms) > 1:
        return None
    ((j, scale),), rest = unit.terms.items(), dict(base.terms)
    return add(rest, _UNIT, rest.pop(j, 0.0) * value / scale)


def _degree(rules: Rules, total: Sum, unit: Base) -> float:
    """In the variables and the unit together, or NaN if the sum is not homogeneous."""
    rules.algebra.spend(len(total))
    found = []
    for key in total:
        if type(key) is int:
            found.append(float(key != ONE))
            continue
        inner = [1.0 if b is unit else _degree(rules, b.terms, unit) for b in key.bases]
        if key.kind == "*":
            found.append(math.fsum(d * p for d, p in zip(inner, key.powers, strict=True)))
        else:
            found += inner + [0.0] * (key.kind in ("exp", "log"))
    return found[0] if found and all(abs(d - found[0]) <= ROUNDING for d in found) else math.nan


def _distributed(rules: Rules, term: Term, sign: float) -> Affine | None:
    """(a + b) c = a c + b c."""
    factors = factors_of(term)
    sums = [pair for pair in factors if pair[1] == 1 and len(pair[0].terms) > 1]
    if not sums or not any(base.depth or power != 1 for base, power in factors):
        return None
    factors.remove(chosen := max(sums, key=lambda pair: pair[0].depth))
    total: Sum = {}
    for key, value in chosen[0].terms.items():
        add(total, rules.algebra.product([({key: value}, 1.0), *factors]), sign)
    return rules.above(total)


def _gated(rules: Rules, term: Term, sign: float) -> Affine | None:
    """z g for a binary z: at least g while z is 1, and at least 0 while it is 0."""
    factors, facts = factors_of(term), rules.facts
    gates = [pair for pair in factors if pair[1] > 0 and facts.is_gate(pair[0])]
    if not gates or (len(factors) > 1 and not rules.convex):
        return None
    factors.remove(gates[0])
    gate, rest = gates[0][0].terms, times(sign, rules.algebra.product(factors))
    if not factors:
        return times(sign, gate)
    bases = [base for inner in rules.algebra.within(split(rest)[1]) for base in inner.bases]
    parts = [rest, *(base.terms for base in bases)]
    switching, off = facts.switches({j for part in parts for j in split(part)[0]} - {ONE})
    if gate in switching:  # g is a constant while z is 0, so z g = g - g₀ (1 - z)
        low, high = Box(off, off).range(rest)
        if low == high and math.isfinite(low):
            return plus(rules.above(rest), complement(gate), -low)
    (low, high), builder = facts.range(rest), rules.builder
    height, value = builder.variable(), rules.above(rest)
    builder.nonpositive_while_shut(complement(gate), plus(value, height, -1.0), high)
    builder.nonpositive_while_shut(gate, times(-1.0, height), -low)
    return height


RULES = (
    _gated,
    _convex_monomial,
    _concave_monomial,
    _through_logarithm,
    _shared_argument,
    _perspective,
    _distributed,
)

"""The rules for abs, max, exp and log. Each bounds sign * term from above, or gives None."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from conicpersp.formats.algebra.expressions import (
    ONE,
    Affine,
    Sum,
    Term,
    add,
    plus,
    sole_term,
    times,
)
from conicpersp.formats.algebra.facts import complement
from conicpersp.formats.algebra.products import oriented

if TYPE_CHECKING:
    from conicpersp.formats.algebra.rules import Rules


def _of_known_sign(rules: Rules, term: Term, sign: float) -> Affine | None:
    low, high = rules.facts.of_base(term.bases[0])
    if low < 0 < high:
        return None
    return rules.above(times(sign if low >= 0 else -sign, term.bases[0].terms))


def _candidates(term: Term) -> list[Sum]:
    """What it is the largest of."""
    parts = [base.terms for base in term.bases]
    return parts + [times(-1.0, parts[0])] * (term.kind == "abs")


def _largest(rules: Rules, term: Term, sign: float) -> Affine | None:
    if sign < 0:
        return None
    height = rules.builder.variable()
    for part in _candidates(term):
        rules.builder.at_most(rules.above(part), height)
    return height


def _chosen(rules: Rules, term: Term, sign: float) -> Affine | None:
    """A value is at most the largest if it is at most the one that binaries choose."""
    if sign > 0 or not rules.convex:
        return None
    builder, parts, (_, high) = rules.builder, _candidates(term), rules.facts.range({term: 1.0})
    value, gates = builder.variable(), builder.choice(len(parts))
    for part, gate in zip(parts, gates, strict=True):
        excess, most = plus(value, rules.below(part), -1.0), high - rules.facts.range(part)[0]
        builder.nonpositive_while_shut(complement(gate), excess, most)
    return times(-1.0, value)


def _exponential(rules: Rules, term: Term, sign: float) -> Affine | None:
    if sign < 0:
        return None
    exponent = rules.above(term.bases[0].terms)
    rules.builder.exponential(exponent, {ONE: 1.0}, height := rules.builder.variable())
    return height


def _logarithm(rules: Rules, term: Term, sign: float) -> Affine | None:
    if sign > 0:
        return None
    argument = rules.below(term.bases[0].terms)
    rules.builder.exponential(height := rules.builder.variable(), {ONE: 1.0}, argument)
    return times(-1.0, height)


def _log_of_product(rules: Rules, term: Term, sign: float) -> Affine | None:
    total = term.bases[0].terms
    if not (sole_term(total, "*") or sole_term(total, "exp")):
        return None
    ((inner, value),) = total.items()
    found = _expanded_log(rules, inner, value)
    return None if found is None else rules.above(times(sign, found))


def _expanded_log(rules: Rules, key: Term | int, value: float) -> Sum | None:
    """log(c ∏ b^p) = log c + Σ p log b, and log(c exp(a)) = log c + a."""
    out = add({}, {ONE: math.log(abs(value))})
    if isinstance(key, int) or key.kind != "*":
        exponent = {} if isinstance(key, int) else key.bases[0].terms
        known = key == ONE or (isinstance(key, Term) and key.kind == "exp")
        return add(out, exponent) if known and value > 0 else None
    scale, factors = oriented(rules, key)
    if scale * value <= 0:
        return None
    for base, power in factors:
        add(out, rules.algebra.apply("log", base.terms), power)
    return add(out, {ONE: math.log(abs(scale))})


def _log_of_sum(rules: Rules, term: Term, sign: float) -> Affine | None:
    """log Σ exp(a) ≤ t is Σ exp(a - t) ≤ 1."""
    logs = [_expanded_log(rules, key, value) for key, value in term.bases[0].terms.items()]
    if sign < 0 or None in logs:
        return None
    height, shares = rules.builder.variable(), dict[int, float]()
    for exponent in logs:
        excess = add(dict(rules.above(exponent or {})), height, -1.0)
        rules.builder.exponential(excess, {ONE: 1.0}, share := rules.builder.variable())
        add(shares, share)
    rules.builder.at_most(shares, {ONE: 1.0})
    return height


RULES = {
    "abs": (_of_known_sign, _largest, _chosen),
    "max": (_largest, _chosen),
    "exp": (_exponential,),
    "log": (_log_of_product, _logarithm, _log_of_sum),
}

"""The rules for a whole row, total ≤ 0, whose set may be convex though the sum is not."""

from __future__ import annotations

import math
from contextlib import nullcontext
from typing import NamedTuple

from conicpersp.formats.algebra.builder import NotProven
from conicpersp.formats.algebra.expressions import (
    ONE,
    Factors,
    Sum,
    Term,
    add,
    factors_of,
    is_constant,
    plus,
    split,
    times,
)
from conicpersp.formats.algebra.products import FEW_FACTORS, excess_of, oriented, require_domain
from conicpersp.formats.algebra.quadratics import as_cone, is_quadratic
from conicpersp.formats.algebra.rules import Rules


class Place(NamedTuple):
    """The builder's row or rotated cone that stands for a row. Where the row binds, its dual is
    that one's times the product of `rates`."""

    in_cone: bool
    number: int
    rates: tuple[Sum, ...] = ()

    def at_rate(self, *rates: Sum) -> Place:
        return self._replace(rates=(*self.rates, *rates))


def require(rules: Rules, total: Sum) -> Place:
    """Add total ≤ 0, or raise NotProven."""
    tried = (_by_terms, _quadratic_cone, _monomials, _inverted, _without_denominator)
    if not rules.convex and _is_long_monomial(total):
        tried = (_monomials, *tried)  # type: ignore[assignment]
    # Presolve can fold a row of one simple term into its cone, and take the perspective by the
    # row's own indicator, but only if no other row shares that cone.
    bases = [term.bases for term in split(total)[1]]
    simple = not rules.convex and len(bases) == 1 and not any(base.depth for base in bases[0])
    with rules.builder.unshared() if simple else nullcontext():
        place: Place = rules.first(tried, total)
    return place


def _is_long_monomial(total: Sum) -> bool:
    return (
        len(total) == 2
        and ONE in total
        and any(type(key) is Term and len(key.powers) > FEW_FACTORS for key in total)
    )


def _by_terms(rules: Rules, total: Sum) -> Place:
    builder, (affine, _, _, roots) = rules.builder, rules.parts(total)
    if not roots:
        builder.at_most(affine, {})
        return Place(False, len(builder.rows) - 1)
    if is_constant(affine) and (limit := -affine.get(ONE, 0.0)) > 0:
        builder.squares(roots, radius := {ONE: math.sqrt(limit)}, radius)
    else:
        builder.squares(roots, times(-1.0, affine), {ONE: 1.0})
    return Place(True, len(builder.rotated) - 1)


def _quadratic_cone(rules: Rules, total: Sum) -> Place | None:
    if rules.convex or not all(map(is_quadratic, split(total)[1])):
        return None
    rules.builder.squares(*as_cone(total, rules.algebra, rules.facts))
    return Place(True, len(rules.builder.rotated) - 1)


def _monomials(rules: Rules, total: Sum) -> Place | None:
    """c a^p ≤ d ∏ b^q, with p ≥ Σ q: the pth root of each side has the right curvature."""
    algebra, (affine, rest) = rules.algebra, split(total)
    if len(rest) + bool(affine) != 2 or any(term.kind != "*" for term in rest):
        return None
    sides: list[tuple[float, Factors]] = []
    if affine and is_constant(affine):
        sides.append((affine[ONE], []))
    elif affine:
        rest[Term("*", (algebra.base(affine),), (1.0,))] = 1.0
    for term, value in rest.items():
        scale, factors = oriented(rules, term)
        sides.append((scale * value, factors))
    (d, larger), (c, smaller) = sorted(sides, key=lambda side: side[0])
    if not d < 0 < c:
        return None
    under = [(base, -power) for base, power in smaller + larger if power < 0]
    left = [(b, p) for b, p in smaller if p > 0] + [(b, -p) for b, p in larger if p < 0]
    right = [(b, p) for b, p in larger if p > 0] + [(b, -p) for b, p in smaller if p < 0]
    root = left[0][1] if left else math.fsum(power for _, power in right)
    if len(left) > 1 or excess_of([power / root for _, power in right]) > 0:
        return None
    for base, _ in left + right:
        require_domain(rules, base)
    if not left and len(right) > FEW_FACTORS:
        new, rate = times(math.log(-c / d), {ONE: 1.0}), {ONE: 1 / c}
        for base, power in right:
            add(new, algebra.apply("log", base.terms), -power)
    else:
        ratio = algebra.product([({ONE: -d / c}, 1 / root)]).get(ONE, 0.0)
        mean = algebra.product([(base, power / root) for base, power in right])
        new = plus(algebra.product([(base, 1.0) for base, _ in left]), mean, -ratio)
        rate = times(1 / (c * root), algebra.product([(base, 1 - root) for base, _ in left]))
    place: Place = rules.first((_by_terms, _quadratic_cone), new)
    return place.at_rate(rate, algebra.product(under))


def _inverted(rules: Rules, total: Sum) -> Place | None:
    """log and exp increase, so a limit on one of them is a limit on its argument."""
    affine, rest = split(total)
    if len(rest) != 1 or not is_constant(affine):
        return None
    ((term, value),) = rest.items()
    limit, argument, algebra = -affine.get(ONE, 0.0) / value, term.bases[0], rules.algebra
    if term.kind == "log":
        require_domain(rules, argument)
        end, rate = algebra.apply("exp", {ONE: limit}), argument.terms
    elif term.kind == "exp" and limit > 0:
        end, rate = algebra.apply("log", {ONE: limit}), {ONE: 1 / limit}
    else:
        return None
    new = times(math.copysign(1, value), plus(argument.terms, end, -1.0))
    return require(rules, new).at_rate(times(1 / abs(value), rate))


def _without_denominator(rules: Rules, total: Sum) -> Place | None:
    """Times a denominator of known sign, a limit on a ratio may be linear, or a perspective."""
    algebra, (affine, rest) = rules.algebra, split(total)
    terms = (term for term in algebra.within(rest) if term.kind == "*")
    under = {base for term in terms for base, power in factors_of(term) if power < 0}
    if len(under) != 1:
        return None
    (base,) = under
    low, high = rules.facts.of_base(base)
    if not (low >= 0 or high <= 0):
        raise NotProven(total, "No bound fixes the sign of its denominator.")
    sign = 1.0 if low >= 0 else -1.0
    parts: list[Sum] = [{term: value} for term, value in rest.items()]
    new: Sum = {}
    for part in (affine, *parts):
        add(new, algebra.product([(part, 1.0), (base, 1.0)]), sign)
    place: Place = rules.first((_by_terms, _quadratic_cone), new)
    return place.at_rate(times(sign, base.terms))

"""The rules that prove a sum convex, by writing its epigraph as cones.

`above(total)` gives an affine function that the new cones keep at or above the sum, and that can
always come down to it. A rule that does not apply raises NotProven, and the next is tried.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from conicpersp.formats.algebra import curves, functions, products
from conicpersp.formats.algebra.builder import Builder, NotProven
from conicpersp.formats.algebra.expressions import (
    ONE,
    Affine,
    Algebra,
    Sum,
    Term,
    add,
    plus,
    split,
    times,
)
from conicpersp.formats.algebra.facts import Box
from conicpersp.formats.algebra.quadratics import (
    Products,
    Squares,
    arrangements,
    is_quadratic,
    roots_of,
    scaled_roots,
    without_affine,
)


class Convex(NamedTuple):
    """affine + squares + products, where the squares of `roots` add up to the last two."""

    affine: Affine
    squares: Squares
    products: Products
    roots: list[Affine]


class Rules:
    """Rules with a `convex` one beside them also take what only branching makes exact: products
    with a binary, choices among the arguments of a max, and curves."""

    def __init__(
        self, algebra: Algebra, builder: Builder, facts: Box, convex: Rules | None = None
    ) -> None:
        self.algebra, self.builder, self.facts, self.convex = algebra, builder, facts, convex
        self._failed: dict[tuple[Term, bool], NotProven] = {}

    def with_facts(self, facts: Box, branching: bool = False) -> Rules:
        convex = Rules(self.algebra, self.builder, facts)
        return Rules(self.algebra, self.builder, facts, convex) if branching else convex

    def above(self, total: Sum) -> Affine:
        affine, _, _, roots = self.parts(total)
        if not roots:
            return affine
        self.builder.squares(roots, height := self.builder.variable(), {ONE: 1.0})
        return plus(affine, height)

    def below(self, total: Sum) -> Affine:
        return times(-1.0, self.above(times(-1.0, total)))

    def is_convex(self, total: Sum) -> bool:
        """Adds nothing."""
        with suppress(NotProven), self.builder.attempt(keep=False):
            self.parts(total)
            return True
        return False

    def parts(self, total: Sum) -> Convex:
        """Like `above`, with the quadratic part left for the caller to place."""
        self.algebra.spend(len(total) + 1)
        affine, rest = split(total)
        if self.convex and rest:
            add(affine, curves.take_out(self.convex, rest))
        quadratic = {}
        for term, value in rest.items():
            if is_quadratic(term):
                quadratic[term] = value
            else:
                add(affine, self._bound(term, value > 0), abs(value))
        if not quadratic:
            return Convex(affine, [], {}, [])
        convex = self._quadratic(quadratic)
        return convex._replace(affine=add(affine, convex.affine))

    def _bound(self, term: Term, positive: bool) -> Affine:
        """Above the term, or above its negative."""
        known, key = self.builder.bounds, (term, positive, self.facts)
        if key not in known:
            if (term, positive) in self._failed:
                raise self._failed[term, positive]
            rules = products.RULES if term.kind == "*" else functions.RULES[term.kind]
            try:
                known[key] = self.first((*rules, curves.of_inner), term, 1.0 if positive else -1.0)
            except NotProven as error:
                failure = NotProven({term: 1.0 if positive else -1.0}, error.hint)
                self._failed[term, positive] = failure
                raise failure from None
        return known[key]

    def first(self, rules: tuple[Callable[..., Any], ...], *arguments: Any) -> Any:
        """The answer of the first rule that has one."""
        part, hint = dict[Any, float](), ""
        for rule in rules:
            try:
                with self.builder.attempt():
                    if (found := rule(self, *arguments)) is None:
                        raise NotProven({})
                    return found
            except NotProven as error:
                part, hint = part or error.part, hint or error.hint
        raise NotProven(part, hint)

    def _quadratic(self, total: Sum) -> Convex:
        for linearise in (False, True) if self.convex else (False,):
            for squares, every in arrangements(total, self.algebra):
                kept, affine = without_affine(every)
                gated = self._gated(kept, linearise)
                kept = {pair: value for pair, value in kept.items() if pair not in gated}
                if (roots := roots_of(kept)) is None:
                    continue
                for (i, j), term in gated.items():
                    if i == j:
                        add(affine, {i: every[i, j]})
                    else:
                        add(affine, self._bound(term, every[i, j] > 0), abs(every[i, j]))
                return Convex(affine, squares, kept, scaled_roots(squares) + roots)
        # A message shows first the terms that no square holds up.
        raise NotProven(dict(sorted(total.items(), key=lambda t: t[1] > 0 and t[0].powers == (2,))))

    def _gated(self, kept: Products, linearise: bool) -> dict[tuple[int, int], Term]:
        """The products with a binary that leave the quadratic: all, or else lone squares z² = z."""
        variable, columns = self.algebra.variable, {j for pair in kept for j in pair}
        binary = {j for j in columns if self.facts.is_gate(variable(j))}
        if not linearise:
            binary -= {k for i, j in kept if i != j for k in (i, j)}
        return {
            (i, j): Term("*", (variable(i), variable(j)), (1.0, 1.0))
            for i, j in kept
            if i in binary or j in binary
        }

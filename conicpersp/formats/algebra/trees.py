"""From the trees that a file writes to sums in normal form, in time linear in their size."""

from __future__ import annotations

from heapq import heappop, heappush
from typing import Any

from conicpersp.formats.algebra.expressions import (
    MAX_DEPTH,
    ONE,
    TOO_DEEP,
    Algebra,
    Sum,
    Term,
    Unusable,
    add,
    is_constant,
)
from conicpersp.formats.source import LARGEST
from conicpersp.formats.statement import Node


class Trees:
    def __init__(self, algebra: Algebra, defined: dict[int, Node]) -> None:
        self._algebra, self._defined, self._nodes = algebra, defined, list(defined.values())
        self._places = {index: place for place, index in enumerate(defined)}
        self._known: dict[Any, Sum] = {}

    def sum_of(self, node: Node, depth: int = 0) -> Sum:
        """A file's expression in normal form. The answer must not be changed."""
        if depth > 2 * MAX_DEPTH:
            raise Unusable(TOO_DEEP)
        if not self._defined or type(node) is float:
            return self._gathered(node, depth)
        key = (node,) if type(node) is int else id(node)  # named expressions share their nodes
        if key not in self._known:
            self._known[key] = self._gathered(node, depth)
        return self._known[key]

    def _gathered(self, node: Node, depth: int) -> Sum:
        """Sums and multiples pass their coefficient down. A named expression waits until all its
        uses are added up, so that each node is visited once."""
        total: Sum = {}
        stack, named, queue, steps = [(node, 1.0)], dict[int, float](), list[int](), 0
        while stack or queue:
            if not stack:
                place = -heappop(queue)
                stack.append((self._nodes[place], named.pop(place)))
            node, scale = stack.pop()
            steps += 1
            if type(node) is float:
                total[ONE] = total.get(ONE, 0.0) + scale * node
            elif type(node) is not int:
                if node[0] == "+":
                    stack += [(part, scale) for part in node[:0:-1]]
                    continue
                if node[0] in "*/":
                    coefficient, factors = self._factors(node)
                    if len(factors) == 1 and factors[0][1] == 1:
                        stack.append((factors[0][0], scale * coefficient))
                        continue
                    parts = self._product_of(factors, depth)
                else:
                    coefficient, parts = 1.0, self._function(node, depth)
                add(total, parts, scale * coefficient)
            elif node in self._places:
                if (place := self._places[node]) not in named:
                    heappush(queue, -place)
                named[place] = named.get(place, 0.0) + scale
            else:
                total[node] = total.get(node, 0.0) + scale
        self._algebra.spend(steps)
        if not all(abs(value) < LARGEST for value in total.values()):
            raise Unusable(f"has a coefficient that is not finite and below {LARGEST:g}.")
        return {key: value for key, value in total.items() if value}

    def _factors(self, node: Node) -> tuple[float, list[tuple[Node, float]]]:
        """A chain of products and quotients, as its constant and its other nodes with ±1."""
        coefficient, factors, stack = 1.0, [], [(node, 1.0)]
        while stack:
            node, power = stack.pop()
            if type(node) is float:
                if power < 0 and not node:
                    raise Unusable("divides by 0.")
                coefficient = coefficient * node if power > 0 else coefficient / node
            elif type(node) is int or node[0] not in "*/":
                factors.append((node, power))
            elif node[0] == "*":
                stack += [(part, power) for part in node[1:]]
            else:
                stack += [(node[1], power), (node[2], -power)]
        return coefficient, factors

    def _product_of(self, factors: list[tuple[Node, float]], depth: int) -> Sum:
        if len(factors) == 2:  # most are the products of a quadratic form, which deserve haste
            (i, p), (j, q) = factors
            if type(i) is type(j) is int and p == q == 1 and i != j and not self._defined:
                a, b = self._algebra.variable(i), self._algebra.variable(j)
                return {Term("*", (a, b) if a.serial < b.serial else (b, a), (1.0, 1.0)): 1.0}
        return self._algebra.product(
            [(self.sum_of(part, depth + 1), power) for part, power in factors]
        )

    def _function(self, node: Node, depth: int) -> Sum:
        kind, *operands = node
        if kind == "max":
            stack, operands = operands, []
            while stack:
                if type(part := stack.pop()) is tuple and part[0] == "max":
                    stack += part[1:]
                else:
                    operands.append(part)
        parts = [self.sum_of(part, depth + 1) for part in operands]
        if kind != "^":
            return self._algebra.apply(kind, *parts)
        base, exponent = parts
        if is_constant(exponent):
            return self._algebra.product([(base, exponent.get(ONE, 0.0))])
        logarithm = self._algebra.apply("log", base)
        return self._algebra.apply(
            "exp", self._algebra.product([(exponent, 1.0), (logarithm, 1.0)])
        )

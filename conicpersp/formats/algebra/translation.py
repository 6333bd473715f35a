"""From what a file states to a program with the same optimum."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp.curves.pieces import Undefined
from conicpersp.formats.algebra import conditions
from conicpersp.formats.algebra.builder import Builder, NotProven, stacked
from conicpersp.formats.algebra.curves import with_curves
from conicpersp.formats.algebra.definitions import Definition, find_definitions
from conicpersp.formats.algebra.expressions import (
    ONE,
    TOO_DEEP,
    Algebra,
    Sum,
    Unusable,
    plus,
    split,
    times,
)
from conicpersp.formats.algebra.facts import Box, Facts, complement
from conicpersp.formats.algebra.original import Original, Side
from conicpersp.formats.algebra.printing import shown
from conicpersp.formats.algebra.quadratics import symmetric
from conicpersp.formats.algebra.rows import Place, require
from conicpersp.formats.algebra.rules import Convex, Rules
from conicpersp.formats.algebra.trees import Trees
from conicpersp.formats.model import Model
from conicpersp.formats.source import LARGEST, FileError, quoted
from conicpersp.formats.statement import OBJECTIVE, Statement
from conicpersp.program import Cones, Program


def translate(statement: Statement, size: int) -> Model:
    """`size` is the file's, which sets how much work it may ask for."""
    return _Translation(statement, size).model()


class _Translation:
    def __init__(self, statement: Statement, size: int) -> None:
        self.statement, self.algebra = statement, Algebra(size)
        self.n, self.m = len(statement.cost), len(statement.row_lower)
        self.builder = Builder(self.n)
        self.terms: dict[int, Sum] = {}  # the nonlinear part of each row that has one
        self.whole = self.linear_parts()
        self.curve_rows: list[int] = []

    @contextmanager
    def at(self, row: int, sign: float = 1.0) -> Iterator[None]:
        """Turn a failure within into the error of this row, which is taken with this sign."""
        try:
            yield
            return
        except NotProven as error:
            part = shown(times(sign, error.part or self.terms.get(row, {})), self.statement.name)
            cause = (
                f"is nonconvex, as far as the rules can tell: {part!r} would have to be "
                f"{'convex' if sign > 0 else 'concave'}. {error.hint}"
            )
        except Unusable as error:
            cause = str(error)
        except RecursionError:
            cause = TOO_DEEP
        except (OverflowError, ZeroDivisionError):
            cause = "has numbers too large or too small to compute with."
        message = f"{self.statement.title(row)} {cause.strip()}"
        raise FileError(self.statement.lines.get(row), message) from None

    def linear_parts(self) -> Program:
        """Every row's, with what the expressions add to them. The other terms go to `terms`."""
        statement, parts = self.statement, [dict[int, float]() for _ in range(self.m + 1)]
        sign, trees = -1.0 if statement.maximise else 1.0, Trees(self.algebra, statement.defined)
        for row, node in statement.expressions.items():
            with self.at(row):
                parts[row], rest = split(trees.sum_of(node))
            if rest:
                self.terms[row] = times(sign, rest) if row == OBJECTIVE else rest
        matrix, shift = stacked(parts, self.n)
        semi = np.zeros(self.n, bool)
        semi[statement.semicontinuous] = True
        return Program(
            sp.csr_array((self.n, self.n)),
            sign * (statement.cost + matrix[-1:].toarray().ravel()),
            sign * float(statement.constant + shift[OBJECTIVE]),
            statement.matrix + matrix[:-1],
            statement.row_lower - shift[:-1],
            statement.row_upper - shift[:-1],
            Cones.none(self.n),
            np.where(semi, np.minimum(statement.lower, 0), statement.lower),
            np.where(semi, np.maximum(statement.upper, 0), statement.upper),
            statement.integer,
        )

    def row_sum(self, row: int) -> Sum:
        a = self.whole.matrix
        span = slice(*a.indptr[row : row + 2])
        linear = zip(a.indices[span].tolist(), a.data[span].tolist(), strict=True)
        return dict(linear) | self.terms.get(row, {})

    def sides(self, program: Program, row: int) -> Iterator[tuple[int, Sum]]:
        """Each finite side, as 1 for the upper or -1 for the lower, and a sum that must be ≤ 0."""
        for side, limit in ((1, program.row_upper[row]), (-1, program.row_lower[row])):
            if math.isfinite(limit):
                yield side, times(side, plus(self.row_sum(row), {ONE: -float(limit)}))

    def model(self) -> Model:
        statement, builder = self.statement, self.builder
        nonlinear, conditional = np.zeros((2, self.m), bool)
        nonlinear[[row for row in self.terms if row != OBJECTIVE]] = True
        conditional[[indicator.row for indicator in statement.indicators]] = True
        definitions = self.definitions(nonlinear, conditional)
        lower, upper = self.whole.row_lower.copy(), self.whole.row_upper.copy()
        for row, side, *_ in definitions:
            (upper if side > 0 else lower)[row] = side * np.inf
        relaxed = replace(self.whole, row_lower=lower, row_upper=upper)
        plain = ~nonlinear & ~conditional
        linear = relaxed.keeping_rows(plain)

        objective, sides = Convex({}, [], {}, []), list[Side]()
        if self.terms or statement.indicators or statement.sets or statement.semicontinuous:
            convex = Rules(self.algebra, builder, Facts(linear))
            branching = Rules(self.algebra, builder, convex.facts, convex)
            sides += self.add_conditions(convex, relaxed)
            for row in np.flatnonzero(nonlinear & ~conditional).tolist():
                sides += self.nonlinear_row(row, relaxed, convex, branching)
            with self.at(OBJECTIVE, -1.0 if statement.maximise else 1.0):
                objective = self.objective(convex, branching)
        for cone in statement.cones:
            conditions.add_cone(builder, cone)
        original = Original(statement, definitions, np.flatnonzero(plain), sides)
        program = self.program(linear, objective)
        names = self.names(program, original) if statement.row_names else (None, None)
        return Model(program, statement.maximise, self.n, statement.names, original, *names)

    def names(self, program: Program, original: Original) -> tuple[list[str], list[str]]:
        given, first = self.statement.row_names or [], len(original.linear_rows)
        rows = [given[row] for row in original.linear_rows] + [""] * len(self.builder.rows)
        cones = [""] * len(program.cones)
        for row, _, (in_cone, number, _) in original.sides:
            (cones if in_cone else rows)[number + first * (not in_cone)] = given[row]
        return rows, cones

    def nonlinear_row(self, row: int, relaxed: Program, *each: Rules) -> Iterator[Side]:
        """By the first of the rules that takes it, so that what is convex is never branched on."""
        sides = list(self.sides(relaxed, row))
        for side, total in sides:
            hints = ["It is an equality or a range: keep only the side that is convex."]
            hints, part = hints * (len(sides) > 1), {}
            with self.at(row, side):
                for rules in each:
                    try:
                        yield Side(row, side, require(rules, total))
                        break
                    except NotProven as error:
                        part = error.part
                        hints.append(error.hint)
                else:
                    raise NotProven(part, " ".join(filter(None, dict.fromkeys(hints))))
        self.curve_rows += [row] * (len(self.builder.curves) - len(self.curve_rows))

    def definitions(self, nonlinear: np.ndarray, conditional: np.ndarray) -> list[Definition]:
        whole, statement = self.whole, self.statement
        both = np.flatnonzero(nonlinear & np.isfinite(whole.row_upper - whole.row_lower)).tolist()
        if not both:
            return []
        with self.at(both[0]):
            terms = self.algebra.within(term for rest in self.terms.values() for term in rest)
            held = {j for term in terms for base in term.bases for j in split(base.terms)[0]}
            held |= {j for ordered in statement.sets for j in ordered.columns}
            held |= {j for cone in statement.cones for j in cone.columns}
            held |= {*statement.semicontinuous, *whole.matrix[conditional].indices.tolist()}
            movable = ~whole.integer
            movable[list(held - {ONE})] = False
            box = Box(whole.lower.tolist(), whole.upper.tolist())
            rules = Rules(self.algebra, Builder(self.n), box)
            return find_definitions(whole, nonlinear, movable, self.row_sum, rules)

    def add_conditions(self, rules: Rules, relaxed: Program) -> list[Side]:
        """Returns the sides of the rows that have indicators."""
        statement, sides = self.statement, []
        for row, column, value, line in statement.indicators:
            if not rules.facts.is_gate(self.algebra.variable(column)):
                cause = f"The indicator {quoted(statement.name(column))} must be a binary variable."
                raise FileError(line, cause)
            gate = complement({column: 1.0}) if value else {column: 1.0}
            with self.at(row):
                for side, total in self.sides(relaxed, row):
                    if (most := rules.facts.range(total)[1]) > 0:
                        self.builder.nonpositive_while_shut(gate, rules.above(total), most)
                        sides.append(Side(row, side, Place(False, len(self.builder.rows) - 1)))
        for ordered in statement.sets:
            conditions.add_ordered_set(self.builder, rules.facts, ordered)
        for j in statement.semicontinuous:
            ends = float(statement.lower[j]), float(statement.upper[j])
            conditions.add_semicontinuous(self.builder, rules.facts, j, *ends)
        return sides

    def objective(self, convex: Rules, branching: Rules) -> Convex:
        """With each square of a sum on a new variable, which keeps the matrix diagonal."""
        try:
            with self.builder.attempt():
                found = convex.parts(self.terms.get(OBJECTIVE, {}))
        except NotProven:
            found = branching.parts(self.terms[OBJECTIVE])
        for weight, root in found.squares:
            self.builder.equal(named := self.builder.variable(), root)
            found.products[max(named), max(named)] = weight
        return found

    def program(self, linear: Program, objective: Convex) -> Program:
        program, products = self.builder.added_to(linear), objective.products
        cost, constant = stacked([objective.affine], program.size)
        places = np.array(list(products), np.intp)
        program = replace(
            program,
            quadratic=2 * symmetric(places, list(products.values()), program.size),
            cost=program.cost + cost.toarray().ravel(),
            constant=program.constant + float(constant[0]),
        )
        cones, limits = program.cones, program.row_upper[len(linear.row_upper) :]
        numbers = [program.quadratic.data, program.cost, program.matrix.data, cones.matrix.data]
        numbers += [cones.shift, limits, [program.constant]]
        if not (np.abs(np.concatenate(numbers)) < LARGEST).all():
            cause = f"Multiplied out, the model has a number that is not below {LARGEST:g}."
            raise FileError(max(filter(None, self.statement.lines.values()), default=None), cause)
        try:
            return with_curves(program, self.builder.curves)
        except Undefined as fault:
            curve = self.builder.curves[fault.term]
            row = self.curve_rows[fault.term] if fault.term < len(self.curve_rows) else OBJECTIVE
            raise FileError(
                self.statement.lines.get(row),
                f"{self.statement.title(row)} has the nonconvex term "
                f"{shown(curve.part, self.statement.name)!r}, in which {fault.reason} at "
                f"{fault.y:.6g}. Narrow the bounds of its variable.",
            ) from None

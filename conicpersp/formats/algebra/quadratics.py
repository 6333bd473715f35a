"""Quadratics as sums of squares, and as second-order cones in any arrangement."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls

from conicpersp.formats.algebra.builder import NotProven
from conicpersp.formats.algebra.expressions import ONE, Affine, Algebra, Sum, Term, plus, times
from conicpersp.formats.algebra.facts import Box
from conicpersp.formats.factor import ROUNDING, dense_factor, factor
from conicpersp.program import Floats, Matrix
from conicpersp.proof.tolerances import CANCELLED

_SMALL = 50  # variables, up to which building a sparse matrix costs more than it saves

Products: TypeAlias = dict[tuple[int, int], float]  # of x[i] x[j], with i ≤ j. i may be ONE
Squares: TypeAlias = list[tuple[float, Affine]]  # each with its positive weight


class Cone(NamedTuple):
    """‖roots‖² ≤ u v, with u, v ≥ 0."""

    roots: list[Affine]
    u: Affine
    v: Affine


def is_quadratic(term: Term) -> bool:
    return term.powers in ((2,), (1, 1)) and not (term.bases[0].depth or term.bases[-1].depth)


def arrangements(total: Sum, algebra: Algebra) -> Iterator[tuple[Squares, Products]]:
    """A quadratic with the squares of sums that it was written with, and then multiplied out."""
    squares: Squares = []
    products: Products = {}
    for key, value in total.items():
        if type(key) is int:
            _add_product(products, {ONE: value}, {key: 1.0})
        elif value > 0 and len(key.bases) == 1 and len(key.bases[0].terms) > 1:
            squares.append((value, key.bases[0].terms))
        else:
            algebra.spend(len(key.bases[0].terms) * len(key.bases[-1].terms))
            _add_product(products, key.bases[0].terms, key.bases[-1].terms, value)
    yield squares, dict(products)
    if squares:
        for weight, root in squares:
            algebra.spend(len(root) ** 2)
            _add_product(products, root, root, weight)
        yield [], products


def _add_product(products: Products, a: Affine, b: Affine, scale: float = 1.0) -> None:
    for i, p in a.items():
        for j, q in b.items():
            pair, term = (i, j) if i <= j else (j, i), scale * p * q
            if abs(new := products.get(pair, 0.0) + term) > CANCELLED * abs(term):
                products[pair] = new
            else:
                products.pop(pair, None)


def without_affine(products: Products) -> tuple[Products, Affine]:
    affine = {j: value for (i, j), value in products.items() if i == ONE}
    return {pair: value for pair, value in products.items() if pair[0] != ONE}, affine


def scaled_roots(squares: Squares) -> list[Affine]:
    return [times(math.sqrt(weight), root) for weight, root in squares]


def roots_of(products: Products) -> list[Affine] | None:
    """Affine functions whose squares add up to the products, if there are any."""
    if all(i == j and value > 0 for (i, j), value in products.items()):
        return [{i: math.sqrt(value)} for (i, _), value in products.items()]
    if not all(products.get((i, i), 0) > 0 and products.get((j, j), 0) > 0 for i, j in products):
        return None
    columns, matrix = _compact(products)
    if isinstance(matrix, np.ndarray):
        dense = dense_factor(matrix)
        return None if dense is None else [_affine(columns, row) for row in dense]
    if (rows := factor(matrix)) is None:
        return None
    entries = list(zip(np.array(columns)[rows.indices].tolist(), rows.data.tolist(), strict=True))
    return [dict(entries[start:stop]) for start, stop in pairwise(rows.indptr)]


def as_squares(total: Sum, algebra: Algebra) -> list[Affine] | None:
    """The roots of a sum that is a sum of squares, its affine part included."""
    if all(type(key) is int or is_quadratic(key) for key in total):
        for squares, products in arrangements(total, algebra):
            if (roots := roots_of(products)) is not None:
                return scaled_roots(squares) + roots
    return None


def symmetric(places: np.ndarray, values: list[float], size: int) -> Matrix:
    half = sp.csr_array((np.array(values) / 2, tuple(places.reshape(-1, 2).T)), (size, size))
    return sp.csr_array(half + half.T)


def _compact(products: Products) -> tuple[list[int], Floats | Matrix]:
    """The columns that stand in the products, and their symmetric matrix: dense if it is small."""
    columns, places = np.unique(list(products), return_inverse=True)
    if (size := len(columns)) > _SMALL:
        return columns.tolist(), symmetric(places, list(products.values()), size)
    half = np.zeros((size, size))
    half[tuple(places.reshape(-1, 2).T)] = [value / 2 for value in products.values()]
    return columns.tolist(), half + half.T


def _affine(columns: list[int], values: Floats) -> Affine:
    return {j: value for j, value in zip(columns, values.tolist(), strict=True) if value}


def as_cone(total: Sum, algebra: Algebra, facts: Box) -> Cone:
    """The cone that says the same as a quadratic ≤ 0 with one negative eigenvalue.

    ‖roots‖² ≤ u v holds on a cone and on its negative, so the facts must rule one of them out.
    """
    hint = ""
    for roots, u, v in _candidates(total, algebra):
        for cone in (Cone(roots, u, v), Cone(roots, times(-1.0, u), times(-1.0, v))):
            if _by_signs(cone, facts):
                return cone
        for cone in (Cone(roots, u, v), Cone(roots, times(-1.0, u), times(-1.0, v))):
            if _by_rows(cone, facts):
                return cone
        hint = "It is a cone only if bounds fix the right signs of its variables."
    raise NotProven(total, hint)


def _candidates(total: Sum, algebra: Algebra) -> Iterator[Cone]:
    others = [
        key
        for key, value in total.items()
        if value < 0 or (key != ONE and (type(key) is int or len(key.bases) > 1))
    ]
    if len(others) == 1 and type(lone := others[0]) is Term:  # it is written as a cone
        rest = {key: value for key, value in total.items() if key is not lone}
        roots, weight = as_squares(rest, algebra) or [], -total[lone]
        if len(lone.bases) == 1:
            yield Cone(roots, side := times(math.sqrt(weight), lone.bases[0].terms), side)
        else:
            yield Cone(roots, times(weight, lone.bases[0].terms), lone.bases[1].terms)
    for squares, products in arrangements(total, algebra):
        if sides := _negative_part(products):
            algebra.spend(len(sides[0]) * len(sides[1]))
            _add_product(products, *sides)
            if (found := roots_of(products)) is not None:
                yield Cone(scaled_roots(squares) + found, *sides)


def _negative_part(products: Products) -> tuple[Affine, Affine] | None:
    """u and v such that adding u v takes one negative eigenvalue away: a step of symmetric
    elimination, on a pivot of one variable or two, which keeps a sparse cone sparse."""

    def gradient(i: int) -> Affine:
        return {
            a + b - i: value * (1 + (a == b)) for (a, b), value in products.items() if i in (a, b)
        }

    for (i, j), value in products.items():
        if i == j != ONE and value < 0:
            side = times(-0.5 / math.sqrt(-value), gradient(i))
            return side, side
    both = (pair[::way] for pair in products for way in (1, -1))
    if pairs := [(i, j) for i, j in both if (i, i) not in products]:
        # With no square of x[i], the form is a (x[i] + ...) + a rest without x[i] and x[j].
        i, j = min(pairs, key=lambda pair: (ONE in pair, (pair[1], pair[1]) in products))
        a = gradient(i)
        b = plus(gradient(j), a, -products.get((j, j), 0.0) / a[j])
        return times(-1 / a[j], a), b
    columns, matrix = _compact(products) if products else ([], None)
    if not isinstance(matrix, np.ndarray):
        return None
    scale = np.sqrt(np.abs(np.diagonal(matrix)))
    with np.errstate(all="ignore"):
        unit = matrix / scale / scale[:, None]
    if not np.isfinite(unit).all():
        return None
    values, vectors = np.linalg.eigh(unit)
    if values[0] >= -ROUNDING:
        return None
    side = _affine(columns, math.sqrt(-values[0]) * vectors[:, 0] * scale)
    return side, side


def _by_signs(cone: Cone, facts: Box) -> bool:
    u, v = facts.of_affine(cone.u)[0], facts.of_affine(cone.v)[0]
    return min(u, v) >= 0 or max(u, v) > 0


def _by_rows(cone: Cone, facts: Box) -> bool:
    """Whether known inequalities add up to one that only the apex of the negative cone meets.

    In the coordinates ((u + v) / 2, (u - v) / 2, roots) that is one within 45° of the first axis,
    and the sum nearest to the axis is a least-squares problem in nonnegative weights.
    """
    axes = [times(0.5, plus(cone.u, cone.v, sign)) for sign in (1.0, -1.0)] + cone.roots
    columns = sorted({j for axis in axes for j in axis} - {ONE})
    if len(columns) > _SMALL:
        return False
    basis, known = (
        np.array([[row.get(j, 0.0) for row in rows] for j in (ONE, *columns)])
        for rows in (axes, list(facts.nonnegatives(columns)))
    )
    if not (np.abs(basis).max() < 1 / CANCELLED**2 and np.isfinite(known).all()):
        return False
    coordinates = np.linalg.lstsq(basis, known)[0]
    missed = np.abs(basis @ coordinates - known).max(axis=0)
    usable = coordinates[:, missed <= CANCELLED * np.abs(known).max(axis=0)]
    if not usable.size:
        return False
    try:
        nearest = usable @ nnls(usable, np.eye(len(axes))[0])[0]
    except RuntimeError:  # too many iterations
        return False
    return bool(nearest[0] > (1 + math.sqrt(ROUNDING)) * np.linalg.norm(nearest[1:]))

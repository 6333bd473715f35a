"""The table itself.

A block is one variable s, its argument, with all the columns that depend on it alone. It is a union
of pieces. On each piece s has an interval, the block's binaries have fixed values, its state, and
every other column is affine in s. Off and on are two pieces, and the two sides of a kink are two
more. A relaxation may mix a block's pieces, which gives their convex hull.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee

from conicpersp.program import Floats, Ints, Mask

# The objective is the first row, and its upper side is minus its constant.
OBJECTIVE = 0
LOGISTIC, EXPONENTIAL, CLIPPED, KINKED = range(4)

Part = TypeVar("Part")


class NoTable(ValueError):
    """The reason why a program has no table, and the columns that stand in the way."""

    def __init__(self, reason: str, columns: Ints | None = None) -> None:
        super().__init__(reason)
        self.columns = columns


def taken(part: Part, at: Any, **changed: Any) -> Part:
    """Some of the entries of a dataclass whose fields are arrays of one length."""
    names = [field.name for field in fields(part)]  # type: ignore[arg-type]
    return type(part)(**{name: getattr(part, name)[at] for name in names} | changed)


def joined(parts: list[Part]) -> Part:
    names = [field.name for field in fields(parts[0])]  # type: ignore[arg-type]
    return type(parts[0])(*(np.concatenate([getattr(p, n) for p in parts]) for n in names))


@dataclass(frozen=True, eq=False)
class Blocks:
    """Those that a form couples come first."""

    columns: Ints  # [block, slot]: the argument, the binaries, the others, and -1 for none
    integers: Ints  # [block, slot]: the program's integer column that this one is or copies, or -1
    home: Ints  # a piece that holds s = 0, where the block adds nothing to any row; or -1
    step: Floats  # for a concave block, a power of two by which its range may be split; else 0
    selects: Mask  # it is a costless binary that only chooses between big-M rows


@dataclass(frozen=True, eq=False)
class Pieces:
    """In the order of their blocks. A block's columns are slope * s + offset, slot by slot."""

    block: Ints
    state: Ints  # a bit for each slot whose binary is 1
    lower: Floats
    upper: Floats
    continued: Mask  # the next piece starts where this one ends, with the same columns
    centre: Floats
    exponent: Floats  # of the piece's power, or 0
    slope: Floats
    offset: Floats


@dataclass(frozen=True, eq=False)
class Entries:
    """A piece adds constant + linear s + square s² + power |s - centre|^exponent to a row.

    Squares and powers are only in rows without a lower side. They are negative only in a concave
    block, whose hull is that of its two pieces: the ends of its range.
    """

    piece: Ints
    row: Ints
    constant: Floats
    linear: Floats
    square: Floats
    power: Floats


@dataclass(frozen=True, eq=False)
class Form:
    """The coupled blocks add ½ s'Rs + Σ diagonal s² to a row, where R is semidefinite.

    R is `dense`, or else factors'factors. Only the diagonal counts in the blocks' hulls.
    """

    row: int
    diagonal: Floats
    dense: Floats | None
    factors: Floats

    @cached_property
    def own(self) -> Floats:
        """The diagonal of R."""
        if self.dense is None:
            return np.einsum("ij,ij->j", self.factors, self.factors)
        return np.diag(self.dense)

    @property
    def whole(self) -> Floats:
        """Q, where the form is s'Qs."""
        assert self.dense is not None
        return self.dense / 2 + np.diag(self.diagonal)

    def with_diagonal(self, diagonal: Floats) -> Form:
        """The same function, split in another way."""
        assert self.dense is not None
        dense = self.dense + np.diag(2 * (self.diagonal - diagonal))
        return replace(self, diagonal=diagonal, dense=dense)


@dataclass(frozen=True, eq=False)
class Losses:
    """The objective has a loss of each v = design @ s + shift, over the coupled blocks.

    LOGISTIC      weight log(1 + exp(v))
    EXPONENTIAL   weight exp(v)
    CLIPPED       Huber's or a squared hinge: its slope is v, clipped to [lower, upper]
    KINKED        max(v, 0), where v is typically about 1 / weight
    """

    kind: int
    design: Floats
    shift: Floats
    weight: Floats
    lower: Floats
    upper: Floats


# A selection of no more coupled blocks than this has all of its R multiplied out.
LARGEST_SQUARE = 400
MANY_KINKS = 64  # so many, and twice as many as blocks, act as curvature
LONG_ROW = 32  # entries, past which a row does not fit into a band


@dataclass(frozen=True, eq=False)
class Table:
    """Minimise the first row, less its upper side, and keep the others within their sides."""

    blocks: Blocks
    pieces: Pieces
    entries: Entries
    forms: tuple[Form, ...]
    row_lower: Floats
    row_upper: Floats
    row_terms: Floats  # the size of what the blocks at home have moved into each row's sides
    losses: Losses | None = None  # with which the objective has a form, if only of zeros

    def __len__(self) -> int:
        return len(self.blocks.home)

    @property
    def coupled(self) -> int:
        return len(self.forms[0].diagonal) if self.forms else 0

    @cached_property
    def starts(self) -> Ints:
        """Each block's first piece, and at last their number."""
        return np.searchsorted(self.pieces.block, np.arange(len(self) + 1))

    @cached_property
    def has_states(self) -> Mask:
        """The blocks that a search may split."""
        return self.blocks.integers.max(axis=1) >= 0

    @cached_property
    def is_whole(self) -> Mask:
        """The blocks whose argument is an integer."""
        return (self.blocks.integers[:, 0] >= 0) & (self.blocks.step == 0)

    @property
    def rank(self) -> int:
        """About the number of directions with curvature."""
        own = np.zeros(len(self), bool)
        e = self.all_entries
        own[self.pieces.block[e.piece[e.square + e.power > 0]]] = True
        factors = sum(self.coupled if f.dense is not None else len(f.factors) for f in self.forms)
        if self.losses:
            samples = len(self.losses.shift)
            smooth = self.losses.kind != KINKED or samples >= max(MANY_KINKS, 2 * self.coupled)
            factors += samples if smooth else 0
        return int(own.sum()) + min(factors, int(np.sum(~own[: self.coupled])))

    @cached_property
    def rests(self) -> Mask:
        """The blocks whose home is a single point, such as being off."""
        return np.append(self.pieces.lower == self.pieces.upper, False)[self.blocks.home]

    @cached_property
    def all_entries(self) -> Entries:
        """The entries with the forms' diagonals among them, by piece and then by row."""
        count = self.starts[self.coupled]
        piece, none = np.arange(count), np.zeros(count)
        parts = [
            Entries(
                piece, 0 * piece + f.row, none, none, f.diagonal[self.pieces.block[:count]], none
            )
            for f in self.forms
        ]
        moves = (self.pieces.lower != 0) | (self.pieces.upper != 0)
        parts = [taken(part, moves[:count] & (part.square != 0)) for part in parts]
        return merged(joined([self.entries, *parts]), len(self.row_lower))

    def select(self, kept: Mask) -> Table:
        """The table with every other block at home."""
        stays = kept[self.pieces.block]
        piece, at = np.cumsum(stays) - 1, stays[self.entries.piece]
        home, coupled = self.blocks.home[kept], np.flatnonzero(kept[: self.coupled])
        return replace(
            self,
            blocks=taken(self.blocks, kept, home=np.append(piece, -1)[home]),
            pieces=taken(self.pieces, stays, block=(np.cumsum(kept) - 1)[self.pieces.block[stays]]),
            entries=taken(self.entries, at, piece=piece[self.entries.piece[at]]),
            forms=tuple(_selected(form, coupled) for form in self.forms),
            losses=self.losses and replace(self.losses, design=self.losses.design[:, coupled]),
        )

    def banded(self) -> Table:
        """With the rows in an order that keeps those of each block together, and long ones last."""
        e, m, n = self.entries, len(self.row_lower), len(self)
        if self.forms or m <= LONG_ROW:
            return self
        long = np.bincount(e.row, minlength=m) > LONG_ROW
        at = ~long[e.row] & (e.row != OBJECTIVE)
        ends = np.array([e.row[at], m + self.pieces.block[e.piece[at]]], np.int32)
        graph = sp.csr_array((np.ones(ends.shape[1]), tuple(ends)), (m + n, m + n))
        order = reverse_cuthill_mckee(graph)
        order = order[(order > OBJECTIVE) & (order < m)]
        order = np.concatenate([[OBJECTIVE], order[~long[order]], order[long[order]]])
        sides = {
            name: getattr(self, name)[order] for name in ("row_lower", "row_upper", "row_terms")
        }
        return replace(self, entries=replace(e, row=np.argsort(order)[e.row]), **sides)

    def with_count(self, counted: Mask, least: float, most: float) -> Table:
        """With a last row, on how many blocks are on these pieces."""
        home = self.blocks.home
        at_home = 1.0 * np.append(counted, False)[home]
        constant = counted - at_home[self.pieces.block]
        piece = np.flatnonzero(constant)
        none, row = np.zeros(len(piece)), 0 * piece + len(self.row_lower)
        return replace(
            self,
            entries=joined([self.entries, Entries(piece, row, constant[piece], none, none, none)]),
            row_lower=np.append(self.row_lower, least - at_home.sum()),
            row_upper=np.append(self.row_upper, most - at_home.sum()),
            row_terms=np.append(self.row_terms, 0.0),
        )


def conjugate(
    constant: Floats, linear: Floats, square: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """What pieces are worth at given prices: the least constant + linear s + square s² within each
    interval. With it comes the s that reaches it, and of several the one nearest to 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        s = np.where(linear == 0, 0.0, -0.5 * linear / square)
        s = np.minimum(np.maximum(s, lower), upper)
        return np.where(np.isinf(s), -np.inf, constant + (square * s + linear) * s), s


def sums(at: Ints, values: Floats | Mask, count: int) -> Floats:
    return np.bincount(at, values, count).astype(float, copy=False)


def merged(entries: Entries, rows: int) -> Entries:
    """One entry for each piece and row that have any, in that order."""
    keys, at = np.unique(entries.piece.astype(np.int64) * rows + entries.row, return_inverse=True)
    parts = entries.constant, entries.linear, entries.square, entries.power
    return Entries(keys // rows, keys % rows, *(sums(at, part, len(keys)) for part in parts))


def _selected(form: Form, kept: Ints) -> Form:
    factors, dense = form.factors.take(kept, axis=1), form.dense
    if dense is not None:
        dense = dense[kept].take(kept, axis=1)
    elif len(kept) <= LARGEST_SQUARE:
        factors, dense = factors[:0], factors.T @ factors
    return Form(form.row, form.diagonal[kept], dense, factors)

"""What the sweep and the flow share: each indicator switches one variable and is in no row."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp.clock import Clock
from conicpersp.engines.base import Engine, Relaxation, Unfit
from conicpersp.engines.projected.envelope import Envelope
from conicpersp.engines.separable import row_values, separate
from conicpersp.options import Options
from conicpersp.program import Floats, Mask, Program, Squares, Switches
from conicpersp.proof.tolerances import ROUNDING


class SingleBlocks(Engine):
    """A subclass prices the linking rows. Bounds, points and fixings follow from its prices."""

    name = "projected"

    def __init__(self, program: Program, options: Options, clock: Clock) -> None:
        super().__init__(program, options, clock)
        self.parts = parts = separate(_without_borrowed_switches(program))
        if program.integer[parts.matrix.indices].any():
            raise Unfit("a row that links the blocks has a binary variable in it")
        self.switched = parts.owner < len(parts.binary)
        counts = np.bincount(parts.owner[self.switched], minlength=len(parts.binary))
        if np.any(counts > 1):
            raise Unfit("an indicator switches more than one variable")
        self.lone = np.append(counts == 0, True)  # entries of z that have no block of their own
        self.fixed = np.where(self.switched, parts.fixed[parts.owner], 0.0)
        self.envelope = Envelope(parts.weight, self.fixed, parts.lower, parts.upper)

    @abstractmethod
    def price(self, on: Mask, free: Mask, cutoff: float) -> tuple[Floats | None, Floats | None]:
        """The rows' prices and the best x, given the blocks that are on and free.

        The prices are None if no x exists. The x is None if none was found, or if the blocks and
        rows are worth `cutoff` at these prices already.
        """

    @abstractmethod
    def charges(self, prices: Floats) -> Floats:
        """The price of each x: its linear cost, less what the rows pay for it."""

    def node(self, lower: Floats, upper: Floats) -> tuple[Mask, Mask, Floats] | None:
        """The blocks that are on and free, and the best z where it has no block; None if empty."""
        parts = self.parts
        must, may = parts.node(lower, upper)
        if np.any(must & ~may):
            return None
        z = np.where(self.lone, must | (may & (parts.fixed < 0)), 0.0)
        return must[parts.owner], (may & ~must)[parts.owner], z

    def relax(self, lower: Floats, upper: Floats, cutoff: float) -> Relaxation:
        if (node := self.node(lower, upper)) is None:
            return Relaxation(math.inf)
        parts, (on, free, z) = self.parts, node
        constant = float(parts.fixed @ z)
        prices, x = self.price(on, free, cutoff - constant)
        if prices is None:
            return Relaxation(math.inf)

        bound, priced = self.bound(prices, on, free)
        reduced = np.zeros(self.program.size)
        reduced[parts.binary[parts.owner[free]]] = priced[free]
        if x is None:
            return Relaxation(constant + bound, None, reduced)
        z[parts.owner] = np.where(free, self.envelope.indicator(x), on)
        return Relaxation(constant + bound, parts.point(x, z), reduced)

    def bound(self, prices: Floats, on: Mask, free: Mask) -> tuple[float, Floats]:
        """The rows' values + Σ over on of φ + Σ over free of min(0, φ), and each block's φ."""
        priced, x = self.envelope.priced(self.charges(prices))
        rows = row_values(prices, self.parts.row_lower, self.parts.row_upper)
        counted = on | (free & (priced < 0))
        terms = np.concatenate([rows, priced[counted]])
        error = ROUNDING * np.abs(terms).sum() + self.envelope.rounding(
            counted, x, self.parts.linear
        )
        return float(terms.sum() - error), priced

    def complete(self, x: Floats) -> Floats | None:
        whole = np.round(x)
        return self.relax(whole, whole, math.inf).x


def _without_borrowed_switches(program: Program) -> Program:
    """Forget that an arc is also switched by the only arc that feeds it.

    Such a pair shares no row of two entries, while its indicator shares one with another variable.
    Forgetting a switch relaxes the program at worst, and here the linking rows imply it.
    """
    switches, squares, a, n = program.switches, program.squares, program.matrix, program.size
    if np.bincount(switches.indicator).max(initial=0) <= 1:
        return program
    first = a.indptr[:-1][np.diff(a.indptr) == 2]
    i, j = a.indices[first].astype(np.int64), a.indices[first + 1].astype(np.int64)
    stated, has_own = np.concatenate([i * n + j, j * n + i]), np.zeros(n, bool)

    def is_stated(pairs: Switches) -> Mask:
        return np.isin(pairs.variable.astype(np.int64) * n + pairs.indicator, stated)

    direct = is_stated(switches)
    has_own[switches.indicator[direct]] = True
    kept = direct | ~has_own[switches.indicator]
    stays = is_stated(squares) | ~has_own[squares.indicator]
    moved = np.bincount(squares.variable[~stays], 2 * squares.weight[~stays], n)
    return replace(
        program,
        quadratic=program.quadratic + sp.diags_array(moved, format="csr", dtype=float),
        switches=Switches(switches.variable[kept], switches.indicator[kept]),
        squares=Squares(squares.variable[stays], squares.indicator[stays], squares.weight[stays]),
    )

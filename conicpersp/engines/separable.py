"""Programs whose objective is a sum over single variables, tied together by linear rows alone."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from conicpersp.engines.base import Unfit
from conicpersp.presolve.blocks import find_blocks
from conicpersp.program import Floats, Ints, Mask, Matrix, Program, Switches, entry_rows
from conicpersp.proof.tolerances import EXACT


@dataclass(frozen=True, eq=False)
class Separable:
    """Minimise fixed'z + Σ (weight x² / z + linear x), with lower z ≤ x ≤ upper z and the rows.

    Entry k of x is the column variable[k], and its z is entry owner[k]. The entries of z are the
    columns `binary`, then one more that is always 1 and owns the variables that nothing switches.
    """

    binary: Ints
    fixed: Floats
    must: Mask  # entries of z that cannot be 0
    may: Mask  # entries of z that can be 1
    variable: Ints
    owner: Ints
    weight: Floats
    linear: Floats
    lower: Floats
    upper: Floats
    matrix: Matrix  # the linking rows, over the program's columns
    row_lower: Floats
    row_upper: Floats

    def node(self, lower: Floats, upper: Floats) -> tuple[Mask, Mask]:
        """The entries of z that must be 1 and that may be 1, within these bounds on the columns."""
        must, may = self.must.copy(), self.may.copy()
        must[:-1] |= lower[self.binary] > 0.5
        may[:-1] &= upper[self.binary] > 0.5
        return must, may

    def point(self, x: Floats, z: Floats) -> Floats:
        """Both parts as one entry per column."""
        whole = np.empty(len(self.binary) + len(self.variable))
        whole[self.variable], whole[self.binary] = x, z[:-1]
        return whole


def separate(program: Program) -> Separable:
    """Read the program as blocks and linking rows, or raise Unfit."""
    diagonal = _diagonal(program)
    switches, integer = program.switches, program.integer
    kept = ~integer[switches.variable]
    blocks = find_blocks(
        replace(program, switches=Switches(switches.variable[kept], switches.indicator[kept]))
    )
    binary, variable = np.flatnonzero(integer), np.flatnonzero(~integer)
    owner = np.full(program.size, len(binary))
    owner[binary] = np.arange(len(binary))
    owner[blocks.variable] = owner[blocks.indicator]

    # At whole points z² = z and x² = x² / z, so the diagonal joins the blocks.
    weight, lower, upper = diagonal / 2, program.lower.copy(), program.upper.copy()
    weight[blocks.variable] += blocks.weight
    lower[blocks.variable], upper[blocks.variable] = blocks.lower, blocks.upper
    lower[binary] = upper[binary] = 1.0
    if np.any((weight == 0) & (np.isinf(lower) | np.isinf(upper))):
        raise Unfit("a continuous variable has neither a square in the objective nor two bounds")

    must, may = (
        np.append(program.lower[binary] > 0, True),
        np.append(program.upper[binary] > 0, True),
    )
    must[owner[(program.lower > 0) | (program.upper < 0)]] = True
    crossed = lower > upper
    may[owner[crossed & ~np.isclose(lower, upper, rtol=EXACT, atol=program.noise)]] = False
    lower[crossed] = upper[crossed]

    rows = np.flatnonzero(blocks.linking)
    matrix, low, high = program.matrix[rows], program.row_lower[rows], program.row_upper[rows]
    matrix.eliminate_zeros()
    needed = ~_implied(matrix, low, high, owner, lower, upper)
    return Separable(
        binary,
        np.append(program.cost[binary] + weight[binary], program.constant),
        must,
        may,
        variable,
        owner[variable],
        weight[variable],
        program.cost[variable],
        lower[variable],
        upper[variable],
        matrix if needed.all() else matrix[needed],
        low[needed],
        high[needed],
    )


def row_values(prices: Floats, lower: Floats, upper: Floats) -> Floats:
    """The least of price * activity within each row's range: the rows' part of a dual bound."""
    return prices * np.where(prices > 0, lower, np.where(prices < 0, upper, 0.0))


def _diagonal(program: Program) -> Floats:
    """The diagonal of the quadratic, once the program is known to have nothing more."""
    quadratic, integer = program.quadratic, program.integer
    if len(program.cones):
        raise Unfit("the model has conic constraints beyond the squares in its objective")
    if not len(program.squares):
        raise Unfit("no switched variable has a square in the objective")
    whole = np.array([program.lower[integer], program.upper[integer]])
    if np.any((whole != 0) & (whole != 1)) or integer[program.squares.variable].any():
        raise Unfit("the model has integer variables that are not indicators")
    diagonal = quadratic.diagonal()
    if np.count_nonzero(quadratic.data) > np.count_nonzero(diagonal):
        raise Unfit("the objective has products of different variables")
    return diagonal


def _implied(
    matrix: Matrix, low: Floats, high: Floats, owner: Ints, lower: Floats, upper: Floats
) -> Mask:
    """Rows such as Σ x ≤ n z, which lie within one indicator and hold whether it is on or off."""
    count, row, column = matrix.shape[0], entry_rows(matrix), matrix.indices
    mixed = np.bincount(row, owner[column] != owner[column[matrix.indptr[row]]], count) > 0
    if mixed.all():
        return ~mixed
    ends = matrix.data * np.array([lower[column], upper[column]])
    least, most = (np.bincount(row, end, count) for end in (ends.min(axis=0), ends.max(axis=0)))
    return ~mixed & (low <= np.minimum(least, 0)) & (high >= np.maximum(most, 0))

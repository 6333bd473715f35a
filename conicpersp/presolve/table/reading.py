"""Put the table together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from conicpersp.presolve.bounds import implied_bounds
from conicpersp.presolve.table.expanding import FEW_FACTORS, as_terms, named_squares
from conicpersp.presolve.table.folding import Folded
from conicpersp.presolve.table.grouping import find_blocks, with_private_indicators
from conicpersp.presolve.table.losses import with_huber_losses
from conicpersp.presolve.table.selectors import find_selectors
from conicpersp.presolve.table.table import (
    OBJECTIVE,
    Blocks,
    Entries,
    Form,
    NoTable,
    Pieces,
    Table,
    joined,
    merged,
    sums,
    taken,
)
from conicpersp.presolve.table.terms import Quadratic, Terms, filled
from conicpersp.presolve.table.unfolding import Unfolding
from conicpersp.program import Floats, Ints, Mask, Matrix, Program, entry_rows, spans, widened
from conicpersp.proof.tolerances import EXACT, SAME

MOST_FORM_ENTRIES = 30_000_000  # of all the dense forms together
STEP_BITS = 40  # a concave block's range can be halved so many times


def tabulate(program: Program, hulls: bool = True, wide: bool = False) -> tuple[Table, Unfolding]:
    """Raises NoTable. Without `hulls`, only the program's own squares are in perspective.

    Each column of a factor is a block's argument. Where that keeps legs apart and so leaves many
    rows, a few factors do better as rows themselves. So they do for a `wide` support.
    """
    if not program.size:
        raise NoTable("no variable is left")
    factors = len(named_squares(program)[0])
    found = _tabulated(program, hulls, wide and factors <= FEW_FACTORS)
    if not wide and 0 < factors <= FEW_FACTORS < (rows := len(found[0].row_lower)):
        other = _tabulated(program, hulls, True)
        return other if len(other[0].row_lower) < rows else found
    return found


def _tabulated(program: Program, hulls: bool, factors_as_rows: bool) -> tuple[Table, Unfolding]:
    natural = replace(program.natural, noise=program.noise) if program.natural else program
    terms, copies = with_private_indicators(as_terms(natural, factors_as_rows))
    found, linking = find_blocks(terms, copies, natural.switches, hulls)
    if not found:
        raise NoTable("no variable is left")
    columns, pieces = _in_order(found, terms.coupled)
    concave = np.isin(columns[:, 0], terms.roots)
    if concave.any():
        pieces = taken(pieces, np.repeat(np.arange(len(pieces.block)), 1 + concave[pieces.block]))
    integers, step = np.where(columns < 0, -1, terms.integer[columns]), np.zeros(len(columns))
    t = integers[concave, 0] = columns[concave, 0]
    step[concave] = np.exp2(np.floor(np.log2(terms.upper[t])) - STEP_BITS)
    home = np.where(concave, -1, _homes(pieces, len(columns)))
    blocks = Blocks(columns, integers, home, step, np.zeros(len(home), bool))
    at_home, resting = np.zeros(terms.size + 1), blocks.home >= 0
    at_home[columns[resting]] = pieces.offset[blocks.home[resting]]

    rows = np.flatnonzero(linking & (np.isfinite(terms.row_lower) | np.isfinite(terms.row_upper)))
    coupled = columns[terms.coupled[columns[:, 0]], 0]
    if len(coupled) ** 2 * sum(q.row != OBJECTIVE for q in terms.quadratics) > MOST_FORM_ENTRIES:
        raise NoTable("the quadratic constraints are too many and too large")
    curved, forms = terms.curved[rows], []
    for row in sorted({quadratic.row for quadratic in terms.quadratics}):
        parts = [quadratic for quadratic in terms.quadratics if quadratic.row == row]
        forms.append(_form(terms, parts, coupled, curved, int(np.searchsorted(rows, row))))
    entries, pieces = _entries(terms, columns, pieces, terms.linear[rows], curved)
    ends = np.flatnonzero(concave[pieces.block])
    pieces.upper[ends[::2]], pieces.lower[ends[1::2]] = terms.lower[t], terms.upper[t]
    entries, moved, sizes = _from_home(entries, blocks, pieces, len(rows))
    if natural.noise:  # a contradiction must exceed EXACT of a row's terms, and so also the noise
        sizes[1:] += natural.noise / EXACT * abs(terms.linear[rows[1:]]).sum(axis=1)
    sides = terms.row_lower[rows] - moved, terms.row_upper[rows] - moved
    losses = None
    if (fit := terms.fit) is not None:
        losses = fit.losses(filled(widened(fit.design, terms.size)[:, coupled]))
    table, outliers = with_huber_losses(
        Table(blocks, pieces, entries, tuple(forms), *sides, sizes, losses)
    )
    table.blocks.selects[:] = find_selectors(table, natural.switches.indicator)
    unfolding = Unfolding(program, terms, natural.size, at_home[:-1], outliers)
    return _with_known_ranges(table, natural), unfolding


def _in_order(found: list[Folded], coupled: Mask) -> tuple[Ints, Pieces]:
    slots, tables, parts, count = max(part.columns.shape[1] for part in found), [], [], 0
    for part in found:
        wide, pieces = ((0, 0), (0, slots - part.columns.shape[1])), part.pieces
        if wide[1][1]:
            pieces = replace(
                pieces, slope=np.pad(pieces.slope, wide), offset=np.pad(pieces.offset, wide)
            )
        tables.append(np.pad(part.columns, wide, constant_values=-1))
        parts.append(replace(pieces, block=pieces.block + count))
        count += len(part.columns)
    columns, pieces = np.concatenate(tables), joined(parts)
    order = np.lexsort((columns[:, 0], ~coupled[columns[:, 0]]))
    block = np.argsort(order)[pieces.block]
    at = np.argsort(block, kind="stable")
    return columns[order], taken(pieces, at, block=block[at])


def _homes(pieces: Pieces, count: int) -> Ints:
    home = np.full(count, -1)
    at = np.flatnonzero((pieces.lower <= 0) & (pieces.upper >= 0))[::-1]
    home[pieces.block[at]] = at
    return home


def _form(terms: Terms, parts: list[Quadratic], coupled: Ints, curved: Matrix, row: int) -> Form:
    """Over all the coupled columns. Their plain squares in the row move from `curved` to it."""
    n, powers = len(coupled), terms.powers
    entries = np.arange(*curved.indptr[row : row + 2])
    term = curved.indices[entries]
    plain = (
        (powers.exponent[term] == 2)
        & (powers.centre[term] == 0)
        & terms.coupled[powers.column[term]]
    )
    diagonal = sums(
        np.searchsorted(coupled, powers.column[term[plain]]), curved.data[entries[plain]], n
    )
    curved.data[entries[plain]] = 0.0
    first = parts[0]
    as_it_is = not len(first.factors) or (first.dense is None and row == OBJECTIVE)
    if as_it_is and len(parts) == 1 and len(first.columns) == n:
        return Form(row, diagonal, first.dense, first.factors)
    dense = np.zeros((n, n))
    for part in parts:
        at = np.searchsorted(coupled, part.columns)
        dense[np.ix_(at, at)] += part.factors.T @ part.factors + (
            0 if part.dense is None else part.dense
        )
    return Form(row, diagonal, dense, np.zeros((0, n)))


def _entries(
    terms: Terms, columns: Ints, pieces: Pieces, linear: Matrix, curved: Matrix
) -> tuple[Entries, Pieces]:
    """Each term of each row on each piece of its block, and the pieces with their powers."""
    block, slot = np.zeros((2, terms.size + 1), int)
    block[columns], slot[columns] = np.arange(len(columns))[:, None], np.arange(columns.shape[1])
    starts, powers = np.searchsorted(pieces.block, np.arange(len(columns) + 1)), terms.powers
    point = pieces.lower == pieces.upper

    def spread(matrix: Matrix, column: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        count = np.diff(starts)[block[column]] * (matrix.data != 0)
        entry, piece = np.repeat(np.arange(matrix.nnz), count), spans(starts[block[column]], count)
        slope, offset = (part[piece, slot[column[entry]]] for part in (pieces.slope, pieces.offset))
        held = np.where(point[piece], pieces.lower[piece], 0.0)
        return entry, piece, np.where(point[piece], 0.0, slope), offset + slope * held

    entry, piece, slope, offset = spread(linear, linear.indices)
    weight, none = linear.data[entry], np.zeros(len(entry))
    parts = [Entries(piece, entry_rows(linear)[entry], weight * offset, weight * slope, none, none)]

    entry, piece, slope, offset = spread(curved, powers.column[curved.indices])
    weight, exponent = curved.data[entry], powers.exponent[curved.indices[entry]]
    offset = offset - powers.centre[curved.indices[entry]]
    square, power = exponent == 2, (exponent != 2) & (slope != 0)
    parts.append(
        Entries(
            piece,
            entry_rows(curved)[entry],
            weight * np.abs(offset) ** exponent * ~power,
            2 * weight * slope * offset * square,
            weight * slope**2 * square,
            weight * np.abs(slope) ** exponent * power,
        )
    )
    centres, exponents = np.zeros((2, len(point)))
    at, centre = piece[power], -offset[power] / slope[power]
    centres[at], exponents[at] = centre, exponent[power]
    if (
        odd := (exponents[at] != exponent[power]) | ~np.isclose(centres[at], centre, SAME, 0)
    ).any():
        raise NoTable("a variable is in two different powers", columns[pieces.block[at[odd]], 0])
    entries = joined(parts)
    used = (entries.constant != 0) | (entries.linear != 0) | (entries.square + entries.power != 0)
    return taken(entries, used), replace(pieces, centre=centres, exponent=exponents)


def _from_home(
    entries: Entries, blocks: Blocks, pieces: Pieces, rows: int
) -> tuple[Entries, Floats, Floats]:
    """The entries less what their blocks add at home, the rows' sums of that, and their sizes."""
    block = pieces.block[entries.piece]
    values = (
        entries.constant
        + entries.power * np.abs(pieces.centre[entries.piece]) ** pieces.exponent[entries.piece]
    )
    at = np.flatnonzero((blocks.home[block] == entries.piece) & (values != 0))
    moved, sizes = (sums(entries.row[at], part[at], rows) for part in (values, np.abs(values)))
    first, last = (np.searchsorted(pieces.block, block[at], side) for side in ("left", "right"))
    at, none = np.repeat(at, last - first), np.zeros((last - first).sum())
    less = Entries(spans(first, last - first), entries.row[at], -values[at], none, none, none)
    entries = merged(joined([entries, less]), rows)
    used = (entries.constant != 0) | (entries.linear != 0) | (entries.square + entries.power != 0)
    return taken(entries, used), moved, sizes


def _with_known_ranges(table: Table, program: Program) -> Table:
    """A price on an endless piece without curvature proves nothing until it has vanished. Bounds
    that the rows imply end such pieces, and are moved out so that they never bind."""
    pieces, entries = table.pieces, table.all_entries
    flat = np.bincount(entries.piece, entries.square * (entries.row == 0), len(pieces.block)) == 0
    if not np.any(flat & np.isinf(pieces.upper - pieces.lower)):
        return table
    column = table.blocks.columns[pieces.block, 0]
    least, most = (
        np.append(end, none)[np.minimum(column, program.size)]
        for end, none in zip(implied_bounds(program), (-np.inf, np.inf), strict=True)
    )
    lower = np.where(np.isinf(pieces.lower), np.floor(least - np.abs(least) - 1), pieces.lower)
    upper = np.where(np.isinf(pieces.upper), np.ceil(most + np.abs(most) + 1), pieces.upper)
    lower, upper = np.minimum(lower, pieces.upper), np.maximum(upper, pieces.lower)
    return replace(table, pieces=replace(pieces, lower=lower, upper=upper))

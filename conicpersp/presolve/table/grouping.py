"""Which columns form a block: those that short rows tie to one variable, and to no other."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from conicpersp.presolve.locks import column_counts
from conicpersp.presolve.table.folding import Folded, Groups, fold
from conicpersp.presolve.table.table import NoTable
from conicpersp.presolve.table.terms import Terms
from conicpersp.program import Ints, Mask, Switches, entry_rows, row_sums, unit_rows

SHORT = 5  # the entries of a row that may lie within a block
MOST_COLUMNS, MOST_BINARIES, MOST_ROWS = 10, 4, 24  # of one block
HUB = 32  # a column in more short rows than this serves many blocks


def with_private_indicators(terms: Terms) -> tuple[Terms, int]:
    """An indicator can be in one block only, so where it has several squares, each gets a copy.
    The last rows, whose number is returned, make the copies equal."""
    n, switches = terms.size, terms.switches
    pairs = np.unique(switches.variable.astype(np.int64) * n + switches.indicator)
    x, z = np.divmod(pairs, n)
    shared = (np.bincount(z, minlength=n)[z] > 1) | terms.coupled[z]
    if not (k := int(shared.sum())):
        return terms, 0
    copy, original = n + np.arange(k), z[shared]
    a, rows = terms.linear, entry_rows(terms.linear)
    short = ((np.diff(a.indptr) <= SHORT) & ~terms.is_curved)[rows]
    variable = np.zeros(a.shape[0], np.int64)
    beside = short & np.isin(a.indices, x[shared])
    variable[rows[beside]] = a.indices[beside]
    key = variable[rows] * n + a.indices
    moved = short & (row_sums(a, beside) == 1)[rows] & np.isin(key, pairs[shared])
    indices = a.indices.copy()
    indices[moved] = copy[np.searchsorted(pairs[shared], key[moved])]
    z[shared] = copy
    terms = terms.with_columns(terms.lower[original], terms.upper[original], original)
    linear = sp.csr_array((a.data.copy(), indices, a.indptr), (a.shape[0], n + k))
    linear.sort_indices()
    equal = unit_rows(copy, n + k) - unit_rows(original, n + k)
    terms = replace(terms, linear=linear, switches=Switches(x, z))
    return terms.with_rows(equal, np.zeros(k), np.zeros(k)), k


def find_blocks(
    terms: Terms, copies: int, implied: Switches, hulls: bool
) -> tuple[list[Folded], Mask]:
    """Every column in a block, and the rows that are left to link the blocks.

    Ever fewer kinds of row may tie columns together, until each group is small and can be folded.
    Without `hulls`, binaries stay blocks of their own.
    """
    a, rows, switches = terms.linear, entry_rows(terms.linear), terms.switches
    binary = (terms.integer >= 0) & (terms.lower >= 0) & (terms.upper <= 1) & ~terms.coupled
    length = np.diff(a.indptr)
    short = (length <= SHORT) & (length > 0) & ~terms.is_curved
    short[len(short) - copies :] = False
    anchor = terms.coupled | ((terms.integer >= 0) & ~binary)
    anchor |= column_counts(a, short[rows]) > HUB
    anchor[terms.roots] = True
    short &= row_sums(a, np.isin(a.indices, terms.roots)) == 0
    if not hulls:
        anchor |= binary
    anchor[switches.indicator] = False
    binary &= ~anchor
    short &= row_sums(a, anchor[a.indices]) <= 1

    equal = (terms.row_lower == terms.row_upper) & ~short
    curved, switched = np.zeros((2, terms.size), bool)
    curved[terms.powers.column[terms.curved.indices]] = switched[implied.variable] = switched[
        switches.variable
    ] = True
    balanced = column_counts(a, equal[rows]) > 0
    main = (anchor | balanced | switched) & ~binary
    rank = np.where(binary, -1, 8 * anchor + 4 * balanced + 2 * switched + curved)
    curved_first = np.where(binary, -1, rank + 16 * anchor + 8 * curved)
    slot_order = np.where(binary, 1, 2 + curved)
    continuous = row_sums(a, ~binary[a.indices])
    ways = (
        (short, rank),
        (short, curved_first),
        (short & (length < SHORT - 1), rank),
        (short & (row_sums(a, main[a.indices]) <= 1) & (continuous > 0), rank),
        (short & (continuous == 1), rank),
        (short & False, rank),
    )
    both = Switches(
        *(
            np.concatenate([getattr(s, name) for s in (switches, implied)])
            for name in ("variable", "indicator")
        )
    )
    waiting, linking, found = ~terms.gone, np.ones(len(short), bool), []
    for number, (ties, rank) in enumerate(ways, 1):
        if not waiting.any():
            break
        ties = ties & (row_sums(a, ~waiting[a.indices]) == 0)
        label = _components(terms, ties)
        groups = _groups(
            terms, label, waiting, short, rank, slot_order, anchor, number == len(ways)
        )
        if len(groups.columns):
            folded, done = fold(terms, groups, binary, both)
            waiting[folded.columns[folded.columns >= 0]] = False
            linking[groups.rows[done[groups.owner]]] = False
            found.append(folded)
    if waiting.any():
        raise NoTable("a switched variable has too many indicators", np.flatnonzero(waiting))
    return found, linking


def _components(terms: Terms, ties: Mask) -> Ints:
    a, rows, switches, n = terms.linear, entry_rows(terms.linear), terms.switches, terms.size
    at = ties[rows]
    first = np.concatenate([a.indices[a.indptr[rows[at]]], switches.variable])
    second = np.concatenate([a.indices[at], switches.indicator])
    graph = sp.csr_array((np.ones(len(first)), (first, second)), (n, n))
    return connected_components(graph, directed=False)[1]


def _groups(
    terms: Terms,
    label: Ints,
    waiting: Mask,
    short: Mask,
    rank: Ints,
    order: Ints,
    anchor: Mask,
    last: bool,
) -> Groups:
    """The components that may be blocks. The column of the highest rank is the argument."""
    a, rows, count = terms.linear, entry_rows(terms.linear), label.max() + 1
    leader = label[a.indices[np.minimum(a.indptr[:-1], a.nnz - 1)]] if a.nnz else 0 * a.indptr[1:]
    within = short & (row_sums(a, label[a.indices] != leader[rows]) == 0)
    columns, binaries, anchors = (
        np.bincount(label, waiting & kind) for kind in (True, rank < 0, anchor)
    )
    fits = (columns > 0) & (columns <= MOST_COLUMNS) & (anchors <= 1) & (binaries <= MOST_BINARIES)
    fits &= ((binaries < columns) | (last & (columns == 1))) & (
        np.bincount(leader, within, count) <= MOST_ROWS
    )
    group = np.where(fits, np.cumsum(fits) - 1, -1)

    members = np.flatnonzero(fits[label])
    by_rank = members[np.lexsort((-rank[members], label[members]))]
    order, sizes = order.copy(), columns[fits].astype(int)
    starts = np.cumsum(sizes) - sizes
    order[by_rank[starts]] = 0
    members = members[np.lexsort((order[members], label[members]))]
    table = np.full((len(sizes), sizes.max(initial=1)), -1)
    owner = group[label[members]]
    table[owner, np.arange(len(members)) - starts[owner]] = members
    local = np.flatnonzero(within & fits[leader])
    local = local[np.argsort(leader[local], kind="stable")]
    return Groups(table, local, group[leader[local]])

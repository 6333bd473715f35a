"""Find the binaries that do nothing but choose between big-M rows."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from conicpersp.presolve.table.table import OBJECTIVE, Table
from conicpersp.program import Ints, Mask

# A row with continuous blocks may have so many selectors, and one of their own so many. A longer
# one is a budget, whose relaxation is worth having.
IN_BIG_M, IN_CLAUSE = 2, 8


def find_selectors(table: Table, indicators: Ints) -> Mask:
    """Blocks of one costless binary that is no indicator. Those that share rows go together."""
    blocks, pieces, e = table.blocks, table.pieces, table.entries
    n, m, column = len(table), len(table.row_lower), blocks.integers[:, 0]
    found = table.is_whole & (np.diff(table.starts) == 1) & (np.arange(n) >= table.coupled)
    if not found.any():
        return found
    found[pieces.block[(pieces.lower != 0) | (pieces.upper != 1)]] = False
    found[pieces.block[e.piece[(e.row == OBJECTIVE) | (e.square + e.power != 0)]]] = False
    found[pieces.block[e.piece[e.constant != 0]]] = False
    found &= np.bincount(blocks.integers.ravel() + 1)[column + 1] == 1
    found &= ~np.isin(column, indicators)

    block = pieces.block[e.piece]
    at = found[block]
    slides = ~table.is_whole[block] & (e.linear != 0)
    own, others, continuous = (np.bincount(e.row, kind, m) for kind in (at, ~at, slides))
    counts = np.bincount(e.row, (e.constant != 0) & table.rests[block], m) > 0  # of indicators
    for form in table.forms:
        others[form.row] = continuous[form.row] = 1
    big_m = (continuous > 0) & ~counts & (own <= IN_BIG_M) & (table.row_lower < table.row_upper)
    fits = big_m | ((others == 0) & (own <= IN_CLAUSE))
    ends = np.array([block[at], n + e.row[at]], np.int32)
    graph = sp.csr_array((np.ones(ends.shape[1]), tuple(ends)), (n + m, n + m))
    count, label = connected_components(graph, directed=False)
    unfit, useful = (np.bincount(label[n:], kind, count) > 0 for kind in (~fits, big_m))
    return found & (useful & ~unfit)[label[:n]]

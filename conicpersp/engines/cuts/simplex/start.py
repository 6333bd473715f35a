"""Setting the compiled simplex method up from an LP that HiGHS has solved."""

import math

import numpy as np
import scipy.sparse as sp

from conicpersp.engines.compiling import kernel
from conicpersp.engines.cuts.lp import Vertex
from conicpersp.engines.cuts.separation import Rows, Separator
from conicpersp.engines.cuts.simplex import node  # noqa: F401  (it implements the node solver)
from conicpersp.engines.cuts.simplex.rows import index_columns
from conicpersp.engines.cuts.simplex.state import (
    FLAGS,
    Lp,
    Sets,
    Simplex,
    index,
    new_lp,
    new_saved,
)
from conicpersp.engines.node_solver import PLACES, ROOT_PLACE
from conicpersp.presolve.bounds import implied_bounds
from conicpersp.program import Program, Switches, row_maxima

# The ceiling lies this many times the objective's size above the cutoff.
HEADROOM = 10


@kernel(**FLAGS)
def _index_columns(lp: Lp) -> None:
    index_columns(lp)


def new_simplex(
    root: Vertex, separator: Separator, pool: Rows, switches: Switches, longest: int = 0
) -> Simplex:
    """There is room for cuts of the separator and the pool, and for others of `longest` entries."""
    program, n = root.program, root.program.size
    a = program.matrix
    size = row_maxima(a, np.abs(a.data))
    size[size == 0] = 1
    scaled = program.keeping_rows(np.zeros(len(size), bool)).with_rows(
        sp.diags_array(1 / size) @ a, program.row_lower / size, program.row_upper / size
    )
    rank = min(n + 1, 2 * len(root.basic) + len(separator) + 200)
    cuts = 4 * rank + 8 * len(separator) + 2000
    longest = np.diff(separator.matrix.indptr[separator.starts]).clip(max=n).max(initial=longest)
    longest = max(longest, np.diff(pool.matrix.indptr).max(initial=0))
    entries = 2 * a.nnz + min(cuts * int(longest), 4_000_000) + 1
    lp = new_lp(scaled, root.model_rows, rank, len(size) + cuts, entries)
    _index_columns(lp)

    saved, k, tight = new_saved(lp, PLACES + 1), len(root.basic), root.tight
    values = (scaled.matrix @ root.x)[tight]
    low, high = scaled.row_lower[tight], scaled.row_upper[tight]
    saved.lower[ROOT_PLACE], saved.upper[ROOT_PLACE] = program.lower, program.upper
    saved.value[ROOT_PLACE], saved.dual[ROOT_PLACE] = root.x, root.column_duals
    saved.rank[ROOT_PLACE], saved.basic[ROOT_PLACE, :k], saved.tight[ROOT_PLACE, :k] = (
        k,
        root.basic,
        n + tight,
    )
    saved.tight_value[ROOT_PLACE, :k] = np.where(values - low <= high - values, low, high)
    saved.tight_dual[ROOT_PLACE, :k] = (root.row_duals * size)[tight]

    order = np.argsort(switches.indicator, kind="stable")
    order = order[~program.integer[switches.variable[order]]]
    return Simplex(
        lp,
        _sets(separator, pool),
        saved,
        integers=index(np.flatnonzero(program.integer)),
        switch_start=index(np.searchsorted(switches.indicator[order], np.arange(n + 1))),
        switched=index(switches.variable[order]),
        best=np.zeros(n),
    )


def _sets(separator: Separator, pool: Rows) -> Sets:
    rows = len(separator.shift)
    return Sets(
        start=index(separator.starts),
        kind=index(separator.kind),
        parameter=np.array(separator.parameter, float),
        shift=np.array(separator.shift, float),
        row_start=index(separator.matrix.indptr),
        row_column=index(separator.matrix.indices),
        row_entry=np.array(separator.matrix.data, float),
        pool_start=index(pool.matrix.indptr),
        pool_column=index(pool.matrix.indices),
        pool_entry=np.array(pool.matrix.data, float),
        pool_lower=np.array(pool.lower, float),
        values=np.zeros(rows),
        normals=np.zeros(rows),
        order=index(np.arange(rows)),
        depth=np.zeros(max(len(separator), len(pool))),
    )


def set_ranges(lp: Lp, program: Program, bound: float, cutoff: float) -> None:
    """Give the columns the ranges that they have among the solutions up to a ceiling.

    A reduced cost of the wrong sign is charged over its column's range, however small it is. Most
    columns without bounds, such as the heights of squares, get a range from the objective's limit.
    """
    ceiling = cutoff + HEADROOM * (abs(cutoff) + abs(bound) + 1)
    if ceiling < math.inf:
        room = np.array([ceiling - program.constant])
        program = program.with_rows(sp.csr_array(program.cost[None]), np.array([-np.inf]), room)
    lp.least[:], lp.most[:] = implied_bounds(program)
    lp.tally["ceiling"] = ceiling

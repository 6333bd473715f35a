"""The arrays that the compiled simplex method works in. It allocates nothing itself."""

from typing import Any, NamedTuple

import numpy as np

from conicpersp.engines import compiling, node_solver
from conicpersp.program import Floats, Ints, Program

FLAGS = node_solver.FLAGS | {"fastmath": {"reassoc", "contract", "nsz"}}
inner = compiling.inner(**FLAGS)
# Numba compiles a function anew for each integer type of an argument, and for each constant.
signed: Any = np.int64
flag: Any = np.bool_

# `rank` counts the tight rows, `built` is the pivot at which the inverse was last built afresh, and
# `places` counts the saved vertices. Old cuts go once there are `purge_at` rows. `work` counts
# operations, and pivoting stops when it passes `pause`.
TALLY = node_solver.record(
    "rank rows model_rows pivots built nodes places purge_at",
    "work pause constant ceiling steepest",
)


class Lp(NamedTuple):
    """Minimise cost'x with each variable in its bounds. The variables are the n columns x, and
    after them the value of each row.

    A vertex has as many basic columns as tight rows. Only the square matrix where those meet is
    inverted, so a slack row costs next to nothing to add, to keep or to remove.
    """

    cost: Floats
    lower: Floats  # this and the next four have an entry for each variable
    upper: Floats
    value: Floats
    dual: Floats  # the objective's slope in a nonbasic column or a tight row
    place: Ints  # in `basic` or in `tight`, or -1
    basic: Ints
    tight: Ints  # as variables
    inverse: Floats  # [p, t] is the slope of column basic[p] in row tight[t]
    norms: Floats  # the squared length of each row of the inverse
    row_start: Ints
    row_column: Ints
    row_entry: Floats
    used: Ints  # the last node at which each row was tight
    column_start: Ints  # the same matrix by columns, each with room to grow
    column_stop: Ints
    column_row: Ints
    column_entry: Floats
    tally: Any  # one record
    least: Floats  # each column's range among the solutions worth no more than the tally's ceiling
    most: Floats
    reduced: Floats  # the reduced costs behind the last checked bound
    by_tight: Floats  # work space from here on
    by_basic: Floats
    by_variable: Floats
    slopes: Floats
    listed: Ints
    candidates: Ints


class Saved(NamedTuple):
    """A solved vertex in each place, with the columns' bounds."""

    lower: Floats
    upper: Floats
    value: Floats
    dual: Floats
    rank: Ints
    basic: Ints
    tight: Ints
    tight_value: Floats
    tight_dual: Floats


class Sets(NamedTuple):
    """A Separator, and a pool of further cuts `pool @ x ≥ pool_lower`."""

    start: Ints
    kind: Ints
    parameter: Floats
    shift: Floats
    row_start: Ints
    row_column: Ints
    row_entry: Floats
    pool_start: Ints
    pool_column: Ints
    pool_entry: Floats
    pool_lower: Floats
    values: Floats  # work space from here on
    normals: Floats
    order: Ints
    depth: Floats


class Simplex(NamedTuple):
    """The node solver."""

    lp: Lp
    sets: Sets
    saved: Saved
    integers: Ints
    switch_start: Ints  # the continuous columns that each indicator switches
    switched: Ints
    best: Floats


def index(values: Any) -> Ints:
    """Unsigned, which spares the compiled code a test for negative indices."""
    return np.array(values, np.uint32)


def new_lp(program: Program, model_rows: int, rank: int, rows: int, entries: int) -> Lp:
    """The program's linear part with no tight row yet, and room for the given numbers of each."""
    a, n = program.matrix, program.size
    size, rank = n + rows, rank | 1  # an odd stride spreads a column over the cache's sets

    def padded(values: Any, length: int, kind: Any = float) -> Any:
        out = np.zeros(length, kind)
        out[: len(values)] = values
        return out

    room, tally = 2 * entries + 8 * n, np.zeros(1, TALLY)
    tally["rows"], tally["model_rows"] = a.shape[0], model_rows
    tally["constant"], tally["ceiling"] = program.constant, np.inf
    return Lp(
        cost=np.array(program.cost, float),
        lower=padded(np.concatenate([program.lower, program.row_lower]), size),
        upper=padded(np.concatenate([program.upper, program.row_upper]), size),
        value=np.zeros(size),
        dual=np.zeros(size),
        place=np.full(size, -1, np.int32),
        basic=np.zeros(rank, np.uint32),
        tight=np.zeros(rank, np.uint32),
        inverse=np.zeros((rank, rank)),
        norms=np.zeros(rank),
        row_start=padded(a.indptr, rows + 1, np.uint32),
        row_column=padded(a.indices, entries, np.uint32),
        row_entry=padded(a.data, entries),
        used=np.zeros(rows, np.int64),
        column_start=np.zeros(n + 1, np.uint32),
        column_stop=np.zeros(n, np.uint32),
        column_row=np.zeros(room, np.uint32),
        column_entry=np.zeros(room),
        tally=tally,
        least=np.array(program.lower, float),
        most=np.array(program.upper, float),
        reduced=np.zeros(n),
        by_tight=np.zeros(rank),
        by_basic=np.zeros(rank),
        by_variable=np.zeros(size),
        slopes=np.zeros(size),
        listed=np.zeros(size, np.uint32),
        candidates=np.zeros(size, np.uint32),
    )


def new_saved(lp: Lp, places: int) -> Saved:
    columns, rank = (places, len(lp.cost)), (places, len(lp.basic))
    return Saved(
        lower=np.zeros(columns),
        upper=np.zeros(columns),
        value=np.zeros(columns),
        dual=np.zeros(columns),
        rank=np.zeros(places, np.int64),
        basic=np.zeros(rank, np.uint32),
        tight=np.zeros(rank, np.uint32),
        tight_value=np.zeros(rank),
        tight_dual=np.zeros(rank),
    )

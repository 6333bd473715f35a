"""Read a program as the design of a network that carries several commodities.

Its columns must be binaries, one flow for each arc and commodity, and for each arc the height of a
cone over the arc's total flow. The heights are summed in one place: a budget, or the objective.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicpersp.engines.cuts.lifting import with_linear_objective
from conicpersp.engines.cuts.simplex.state import index
from conicpersp.engines.routing.graph import (
    CURVES,
    ROWS,
    Graph,
    find_graph,
    from_lower_bounds,
    pairs_of,
    require,
    without_flow_limits,
    without_totals,
)
from conicpersp.engines.routing.state import Arcs, Pairs
from conicpersp.program import Cones, Floats, Ints, Matrix, Program, entry_rows, row_sums, unit_rows
from conicpersp.proof.tolerances import CANCELLED, EXACT, SAME

# The most nodes, arcs, and products of an arc and a pair, for which dense arrays pay.
MOST_NODES, MOST_ARCS, MOST_ENTRIES = 200, 1000, 4_000_000


@dataclass(frozen=True, eq=False)
class Routes:
    master: Program  # in the binaries and, last, the cost of routing
    indicator: Ints  # the master's column that opens each arc, or -1
    arcs: Arcs
    pairs: Pairs
    commodity: Ints  # of each pair
    commodities: int
    to_columns: Matrix  # from [binaries, flows by arc and commodity, heights] to the program's,
    start: Floats  # less this
    heights: Floats  # [term, arc]: each height when closed, and its terms as in `Arcs` when open

    def point(self, binaries: Floats, flows: Floats) -> Floats:
        closed, constant, linear, square = self.heights
        load, opened = flows.sum(axis=1), np.append(binaries, 1.0)[self.indicator]
        room = np.maximum(1 - self.arcs.crowding * load, EXACT)
        height = constant + load * (linear + square * load / room)
        values = [binaries, flows.ravel(), np.where(opened > 0, height, closed)]
        return np.asarray(self.start + self.to_columns @ np.concatenate(values))


def read(program: Program) -> Routes:
    size, terms = program.size, len(program.cones) + len(program.squares) + program.quadratic.nnz
    require(0 < terms <= min(MOST_ARCS, np.count_nonzero(~program.integer) / 2), CURVES)
    require(program.integer.any() and np.all(program.binary == program.integer), "binary choices")
    require((program.row_lower == program.row_upper).sum() >= 4, "rows that conserve flow")
    require(np.diff(program.quadratic.indptr) <= 1, CURVES)
    program, start = from_lower_bounds(with_linear_objective(program.with_epigraphs()))
    program, whole = without_totals(program)
    cones, m = program.cones, len(program.cones)
    require(len(cones.rotated) == m and np.all(cones.sizes == 3), CURVES)
    graph = find_graph(program)
    (pairs, commodity), nodes = pairs_of(graph.demand), len(graph.demand)
    require(nodes <= MOST_NODES and m * len(commodity) <= MOST_ENTRIES, "few enough nodes")

    rows = (3 * graph.cone[:, None] + np.arange(3)).ravel()
    cones = replace(cones, matrix=cones.matrix[rows], shift=cones.shift[rows])
    program = without_flow_limits(replace(program, cones=cones), graph)
    binary, height = np.flatnonzero(program.integer), _height_columns(program, graph.columns)
    small = _in_loads(program, binary, graph, height)
    indicator = np.where(graph.indicator < 0, -1, np.searchsorted(binary, graph.indicator))
    heights, crowding, error = _heights(small, indicator)
    master, linear, square, capacity = _master(small, indicator, heights, error)
    # A routing without cycles loads no arc with more than all demands.
    capacity = np.minimum(capacity, 1 / np.maximum(crowding, 1 / (2 * pairs.amount.sum())))

    ends = map(index, (np.searchsorted(graph.tail, np.arange(nodes + 1)), graph.tail, graph.head))
    arcs = Arcs._make([*ends, linear, square, crowding, capacity])
    columns = np.concatenate([binary, graph.columns.ravel(), height])
    factors = np.concatenate([np.ones(len(binary)), 1 / graph.unit.ravel(), np.ones(m)])
    to_columns = sp.csr_array(whole @ unit_rows(columns, program.size, factors).T)[:size]
    count = graph.unit.shape[1]
    return Routes(
        master, indicator, arcs, pairs, commodity, count, to_columns, start[:size], heights
    )


def _height_columns(program: Program, table: Ints) -> Ints:
    """The one further column of each cone, which is on one of its sides and in no other cone."""
    g, rest = program.cones.matrix, ~program.integer & (program.lower < program.upper)
    rest[table] = False
    at = np.flatnonzero(rest[g.indices])
    arc, side = np.divmod(entry_rows(g)[at], 3)
    require(np.array_equal(arc, np.arange(len(table))) and np.all(side < 2), CURVES)
    require(np.array_equal(np.sort(g.indices[at]), np.flatnonzero(rest)), CURVES)
    return g.indices[at]


def _in_loads(program: Program, binary: Ints, graph: Graph, height: Ints) -> Program:
    """The same rows and cones, in the columns [binaries, loads, heights]."""
    table, unit, (m, k) = graph.columns, graph.unit, graph.columns.shape
    rest = ~np.isin(np.arange(program.size), np.concatenate([binary, table.ravel(), height]))
    require((program.lower[rest] == 0) & (program.upper[rest] == 0), CURVES)
    sums = sp.csr_array((unit.ravel(), table.ravel(), k * np.arange(m + 1)), (m, program.size))

    def narrowed(rows: Matrix) -> Matrix:
        loads, flows = rows[:, table[:, 0]] @ sp.diags_array(1 / unit[:, 0]), rows[:, table.ravel()]
        error = abs((loads @ sums)[:, table.ravel()] - flows) - SAME * abs(flows)
        require(error.data <= 0, "all commodities alike on each arc")
        return sp.hstack([rows[:, binary], loads, rows[:, height]], format="csr")

    ends = ((program.lower, 0.0), (program.upper, np.inf))
    lower, upper = (np.concatenate([b[binary], np.full(m, end), b[height]]) for b, end in ends)
    return Program(
        sp.csr_array((len(lower), len(lower))),
        narrowed(sp.csr_array(program.cost[None])).toarray()[0],
        program.constant,
        narrowed(program.matrix),
        program.row_lower,
        program.row_upper,
        replace(program.cones, matrix=narrowed(program.cones.matrix)),
        lower,
        upper,
        np.arange(len(lower)) < len(binary),
    )


def _heights(small: Program, indicator: Ints) -> tuple[Floats, Floats, Floats]:
    """Solve each cone u v ≥ w² for the height in u. With v = v₀ (1 - crowding f) on an open arc,
    w = w₀ v / v₀ + rise f. Returns `Routes.heights`, the crowding, and the constants' error."""
    m = len(indicator)
    n, each = small.size - 2 * m, np.arange(m)
    g, arc = small.cones.matrix, np.repeat(each, 3)
    closed, (switch, load, height) = small.cones.shift, _own_entries(g, arc, indicator, CURVES)
    # Rows are put in the order (side with the height, other side, root).
    swapped = 1 * (height[1::3] != 0)
    u, v, w = 3 * each + swapped, 3 * each + 1 - swapped, 3 * each + 2
    opened = closed + switch
    require((opened[v] > 0) & (load[v] <= 0), CURVES)
    crowding = -load[v] / opened[v]
    rise = load[w] + crowding * opened[w]
    shut = np.abs(closed[v]) <= SAME * opened[v]
    require(np.where(shut, np.abs(closed[w]) <= SAME * np.abs(opened[w]), closed[v] > 0), CURVES)
    heights = (
        np.array(
            [
                np.where(shut, 0, closed[w] ** 2 / np.where(shut, 1, closed[v])) - closed[u],
                opened[w] ** 2 / opened[v] - opened[u],
                opened[w] * (2 * rise - crowding * opened[w]) / opened[v] - load[u],
                rise**2 / opened[v],
            ]
        )
        / height[u]
    )
    low, high = small.lower[n + m :], small.upper[n + m :]
    terms = (np.abs(closed[u]) + np.abs(opened[u])) / np.abs(height[u])
    play = EXACT * terms
    require((low - play <= heights[:2]) & (heights[:2] <= high + play), ROWS)
    require(np.isinf(np.where(height[u] > 0, high, low)), ROWS)
    return heights, crowding, CANCELLED * (terms + np.abs(heights[:2]).sum(axis=0))


def _master(
    small: Program, indicator: Ints, heights: Floats, error: Floats
) -> tuple[Program, Floats, Floats, Floats]:
    """The master, and each arc's linear and square cost and its capacity. Under a budget, the
    master's last column is what the binaries leave of it."""
    a, m = small.matrix, len(indicator)
    n = small.size - 2 * m
    budget, limits = row_sums(a, a.indices >= n + m) > 0, row_sums(a, a.indices >= n) > 0
    priced = small.cost[n:].any()
    require(budget.sum() + priced == 1, ROWS)
    weights, side = small.cost, 0.0
    if not priced:
        sides = np.array([small.row_upper[budget], -small.row_lower[budget]]).ravel()
        require(np.isfinite(sides).sum() == 1, ROWS)
        weights, side = a[budget].toarray()[0] * (1 if sides[0] < np.inf else -1), sides.min()
    off, on, linear, square = heights * weights[n + m :]
    require((square > 0) & (linear + weights[n : n + m] >= -SAME * np.abs(linear)), CURVES)
    linear = np.maximum(linear + weights[n : n + m], 0)
    capacity = _capacities(small.keeping_rows(limits & ~budget), indicator)

    error = error * np.abs(weights[n + m :])
    jump = (on - off) * (np.abs(on - off) > error / 2)
    constant = (np.where(indicator < 0, on, off) - error).sum()
    row = np.append(weights[:n] + np.bincount(indicator + 1, jump, n + 1)[1:], 1.0)
    most = np.inf if priced else 2 * max(side - constant - np.minimum(row, 0).sum(), 0)
    rows = sp.hstack([a[~limits][:, :n], sp.csr_array((int((~limits).sum()), 1))], format="csr")
    master = Program(
        sp.csr_array((n + 1, n + 1)),
        row if priced else np.append(small.cost[:n], 0.0),
        small.constant + priced * constant,
        rows,
        small.row_lower[~limits],
        small.row_upper[~limits],
        Cones.none(n + 1),
        np.zeros(n + 1),
        np.append(np.ones(n), most),
        np.arange(n + 1) < n,
    )
    if not priced:
        sides = np.array([side - constant])
        master = master.with_rows(sp.csr_array(row[None]), sides, sides)
    return master, linear, square, capacity


def _own_entries(rows: Matrix, arc: Ints, indicator: Ints, reason: str) -> Floats:
    """Each row's entries for its arc's indicator, load and height. It may have no other."""
    m, of = len(indicator), entry_rows(rows)
    n = rows.shape[1] - 2 * m
    own = np.array([indicator[arc], n + arc, n + m + arc])[:, of] == rows.indices
    require(own.any(axis=0) | (rows.data == 0), reason)
    return np.array([np.bincount(of, rows.data * kind, len(arc)) for kind in own], float)


def _capacities(limits: Program, indicator: Ints) -> Floats:
    """From rows on one arc each, which must all allow it to carry nothing."""
    a, m = limits.matrix, len(indicator)
    arc = np.zeros(a.shape[0], np.intp)
    np.maximum.at(arc, entry_rows(a), a.indices - (limits.size - 2 * m))
    switch, load, _ = _own_entries(a, arc, indicator, ROWS)
    require(load != 0, ROWS)
    empty = np.array([0 * switch, switch])
    require((limits.row_lower <= empty) & (empty <= limits.row_upper), ROWS)
    capacity = np.full(m, np.inf)
    side = np.where(load > 0, limits.row_upper, limits.row_lower)
    np.minimum.at(capacity, arc, (side - switch) / load)
    require(capacity > 0, ROWS)
    return capacity

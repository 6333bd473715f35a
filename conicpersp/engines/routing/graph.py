"""Find the graph on which several commodities flow, and the pairs of nodes that they join."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from conicpersp.engines.base import Unfit
from conicpersp.engines.cuts.network import find_flows
from conicpersp.engines.cuts.simplex.state import index
from conicpersp.engines.routing.state import Pairs
from conicpersp.presolve.bounds import implied_bounds
from conicpersp.presolve.postsolve import Postsolve
from conicpersp.program import (
    Floats,
    Ints,
    Matrix,
    Program,
    Switches,
    entry_rows,
    row_sums,
    unit_rows,
)
from conicpersp.proof.tolerances import EXACT, FEASIBLE, SAME

CURVES = "one convex cost on each arc's total flow"
ROWS = "only capacities and one budget on its flows"
_CLEAR = "demands that stand clear of rounding"


@dataclass(frozen=True, eq=False)
class Graph:
    """Arcs are sorted by their tails."""

    cone: Ints  # this and the next three have an entry for each arc
    tail: Ints
    head: Ints
    indicator: Ints  # the column that opens it, or -1
    columns: Ints  # [arc, commodity]
    unit: Floats  # [arc, commodity]: the load that a unit of the column makes
    demand: Floats  # [node, commodity], as a load


def require(holds: ArrayLike, reason: str) -> None:
    if not np.all(holds):
        raise Unfit(f"it is not a network of several commodities with {reason}")


def from_lower_bounds(program: Program) -> tuple[Program, Floats]:
    """Presolve may measure a flow from a value that other arcs force on it. Measure it from its
    lower bound again. The old point is the new one plus these starts."""
    below = (program.lower < 0) & np.isfinite(program.lower) & ~program.integer
    start, switches = np.where(below, program.lower, 0.0), program.switches
    kept = ~below[switches.variable]
    program = Postsolve.of(program).rescale(program, np.ones(program.size), start)
    switches = Switches(switches.variable[kept], switches.indicator[kept])
    return replace(program, switches=switches), start


def without_totals(program: Program) -> tuple[Program, Matrix]:
    """Substitute each column of a cone that one equation defines as a sum of columns outside the
    cones. It stays, fixed at 0. The matrix gives the old point from a new one."""
    a, n = program.matrix, program.size
    curved = (np.bincount(program.cones.matrix.indices, minlength=n) > 0) | program.integer
    equal = program.row_lower == program.row_upper
    once = np.bincount(a[equal].indices, minlength=n) == 1
    rows, own = entry_rows(a), (curved & once & ~program.integer)[a.indices]
    defines = equal & (program.row_lower == 0) & (row_sums(a, curved[a.indices]) == 1)
    at = np.flatnonzero(own & defines[rows])
    gone, rows = a.indices[at], rows[at]
    whole = sp.csr_array(sp.eye_array(n) - unit_rows(gone, n, 1 / a.data[at]).T @ a[rows])
    whole.data[np.isin(whole.indices, gone)] = 0
    whole.eliminate_zeros()
    wide = program.with_rows(unit_rows(gone, n), program.lower[gone], program.upper[gone])
    wide = wide.keeping_rows(~np.isin(np.arange(len(wide.row_lower)), rows))
    lower, upper = program.holding(np.isin(np.arange(n), gone), np.zeros(n))
    cones = replace(program.cones, matrix=program.cones.matrix @ whole)
    changes = {"matrix": wide.matrix @ whole, "cost": program.cost @ whole, "cones": cones}
    return replace(wide, lower=lower, upper=upper, **changes), whole


def find_graph(program: Program) -> Graph:
    """A cone, of three rows, names the arc of the flows in it."""
    flows = find_flows(program)
    m, entries = len(program.cones), program.cones.matrix[:, flows.column].tocsc()
    require(len(flows.column) and np.all(np.diff(entries.indptr)), CURVES)
    arc = np.minimum.reduceat(entries.indices, entries.indptr[:-1]) // 3
    share = np.maximum.reduceat(np.abs(entries.data), entries.indptr[:-1])
    of = np.unique(flows.commodity[flows.head], return_inverse=True)[1]
    count = of.max() + 1
    require(count > 1 and m * count == len(arc), "every commodity on every arc")
    flow = np.full((m, count), -1)
    flow[arc, of] = np.arange(len(arc))
    require(flow >= 0, "every commodity on every arc")
    ends = np.concatenate([flows.tail[flow], flows.head[flow]])
    _, first, node = np.unique(ends[:, 0], return_index=True, return_inverse=True)
    require(ends[first][node] == ends, "one graph for all")
    require(len(np.unique(ends)) == ends[first].size, "one graph for all")
    scale = share[flow[0]] / flows.unit[flow[0]]
    demand = flows.demand[ends[first]] * scale
    require(np.abs(demand.sum(axis=0)) <= SAME * np.abs(demand).sum(axis=0), "balanced demands")
    # A demand that is only rounding would call for a path that no solution needs.
    size = np.abs(flows.demand[ends[first]]).sum(axis=0)
    require((size == 0) | (EXACT * size >= program.noise), _CLEAR)
    cone = np.argsort(node[:m], kind="stable")
    columns, unit = flows.column[flow[cone]], flows.unit[flow[cone]] * scale
    opens = _indicators(program, columns)
    return Graph(cone, node[cone], node[m + cone], opens, columns, unit, demand)


def _indicators(program: Program, columns: Ints) -> Ints:
    """Of the binaries that switch all of an arc's flows, the one in most rows with them, or -1."""
    switches, n, (m, k) = program.switches, program.size, columns.shape
    arcs = sp.csr_array((np.ones(m * k), columns.ravel(), k * np.arange(m + 1)), (m, n))
    pins = 1.0 * (unit_rows(switches.variable, n).T @ unit_rows(switches.indicator, n) > 0)
    rows = 1.0 * (program.matrix != 0)
    common = sp.csr_array(arcs @ pins == k)
    merit = sp.csr_array(common + common * (arcs @ rows.T @ rows))
    return np.where(np.diff(common.indptr), merit.argmax(axis=1), -1)


def pairs_of(demand: Floats) -> tuple[Pairs, Ints]:
    """A commodity with one source or one sink falls apart into paths between two nodes each.
    Returns those pairs, and the commodity of each."""
    size = np.abs(demand).sum(axis=0)
    real = np.abs(demand) > SAME * size
    require(~real | (np.abs(demand) > FEASIBLE * size), _CLEAR)
    spreads = (real & (demand < 0)).sum(axis=0) <= 1
    require(spreads | ((real & (demand > 0)).sum(axis=0) == 1), "one source or one sink for each")
    demand = demand * np.where(spreads, 1, -1)
    commodity, node = np.nonzero((real & (demand > 0)).T)
    require(len(node), "a demand")
    hub, out = demand.argmin(axis=0)[commodity], spreads[commodity]
    ends = index(np.where(out, hub, node)), index(np.where(out, node, hub))
    return Pairs(*ends, demand[node, commodity]), commodity


def without_flow_limits(program: Program, graph: Graph) -> Program:
    """Without the flows' balances, and their own limits, which must follow from the rest or allow
    a commodity's total. A routing with no cycle then meets them."""
    table, total = graph.columns, np.maximum(graph.demand, 0).sum(axis=0) / graph.unit
    most, opens = np.full(program.size, np.nan), np.full(program.size, -1)
    most[table], opens[table] = total, graph.indicator[:, None]
    a, is_flow = program.matrix, np.isfinite(most)
    flows, terms = row_sums(a, is_flow[a.indices]), np.diff(a.indptr)
    single = (flows == 1) & (terms == 2) & (program.row_lower < program.row_upper)
    at = np.flatnonzero(single[entry_rows(a)] & is_flow[a.indices])
    rows, columns = entry_rows(a)[at], a.indices[at]
    switch = np.asarray(a[rows, opens[columns]]) * (opens[columns] >= 0) if len(at) else at
    lower, upper = np.where(is_flow, 0, program.lower), np.where(is_flow, most, program.upper)
    lower, upper = implied_bounds(replace(program.keeping_rows(~single), lower=lower, upper=upper))
    needed = upper * (1 - FEASIBLE)
    corners = np.array([0 * switch, switch, switch + a.data[at] * needed[columns]])
    holds = (program.row_lower[rows] <= corners) & (corners <= program.row_upper[rows])
    require(holds & (switch != 0), ROWS)
    require((program.upper >= needed)[table], ROWS)
    require((program.lower <= lower + FEASIBLE * most)[table], ROWS)
    balance = (flows == terms) & (program.row_lower == program.row_upper)
    require(np.bincount(a[balance].indices, minlength=program.size) <= 2, ROWS)
    return program.keeping_rows(~single & ~balance)

"""Find a capacitated network, with any number of commodities, among a program's rows."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from conicpersp.program import Floats, Ints, Mask, Matrix, Program, entry_rows, row_sums
from conicpersp.proof.tolerances import EXACT


@dataclass(frozen=True, eq=False)
class Flows:
    """Flow j carries unit[j] * x[column[j]] ≥ 0 from the node tail[j] to head[j], and each node's
    inflow less its outflow is its demand. Every commodity has nodes of its own."""

    column: Ints
    tail: Ints
    head: Ints
    unit: Floats
    demand: Floats
    commodity: Ints  # of each node


@dataclass(frozen=True, eq=False)
class Network:
    """Each commodity's inflow less its outflow is demand[node, commodity], and all of them together
    put at most capacity * x[design] + existing on an arc."""

    tail: Ints
    head: Ints
    design: Ints  # an integer column that is never negative; any column where capacity is 0
    capacity: Floats
    existing: Floats
    demand: Matrix


def find_flows(program: Program) -> Flows:
    balance, flows = _balance_rows(program)
    by_flow = program.matrix[balance][:, flows].T.tocsr()
    weight, commodity = _row_weights(by_flow)
    rows, flow, first = len(weight), entry_rows(by_flow), by_flow.indptr[:-1]
    size = by_flow.data * weight[by_flow.indices]
    # A flow that lacks an end has it at its commodity's outside node, which balances the others.
    head, tail = (rows + commodity[by_flow.indices[first]] for _ in range(2))
    head[flow[size > 0]], tail[flow[size < 0]] = (
        by_flow.indices[size > 0],
        by_flow.indices[size < 0],
    )
    demand = program.row_lower[balance] * weight
    outside, real = -np.bincount(commodity, demand).astype(float), size[first] != 0
    return Flows(
        np.flatnonzero(flows)[real],
        tail[real],
        head[real],
        np.abs(size[first])[real],
        np.concatenate([demand, outside]),
        np.concatenate([commodity, np.arange(len(outside))]),
    )


def find_network(program: Program) -> Network | None:
    """The network that the commodities share, if rows with design variables limit its arcs."""
    flows = find_flows(program)
    head, tail, demand, commodity = flows.head, flows.tail, flows.demand, flows.commodity
    if not len(head):
        return None
    arc, share, design, capacity, existing = _capacity_rows(program, flows.column)
    held, of = np.flatnonzero(arc >= 0), commodity[head]
    if not capacity[arc[held]].any():
        return None
    # Commodities are scaled to one unit of capacity, and each arc by its most bulky commodity.
    arcs, arc = np.unique(arc[held], return_inverse=True)
    logs = np.log(flows.unit[held] / share[held])
    unit = _commodity_units(logs, arc, of[held], commodity.max() + 1)
    bulk = np.zeros(len(arcs))
    np.maximum.at(bulk, arc, np.exp(logs) * unit[of[held]])

    # The rows at one end of an arc are one node. So are the two ends of a flow without capacity.
    ends, loose = len(demand), np.setdiff1d(np.arange(len(head)), held)
    left = np.concatenate([head[held], tail[held], head[loose]])
    right = np.concatenate([ends + 2 * arc, ends + 2 * arc + 1, tail[loose]])
    links = sp.coo_array((np.ones(len(left)), (left, right)), (ends + 2 * len(arcs),) * 2)
    label = csgraph.connected_components(links, directed=False)[1]
    nodes, end = np.unique(label[ends:], return_inverse=True)
    at = np.flatnonzero(np.isin(label[:ends], nodes))
    demands = sp.csr_array(
        (demand[at] * unit[commodity[at]], (np.searchsorted(nodes, label[at]), commodity[at])),
        (len(nodes), len(unit)),
    )
    if len(nodes) < 3:
        return None
    return Network(
        end[1::2], end[::2], design[arcs], bulk * capacity[arcs], bulk * existing[arcs], demands
    )


def _balance_rows(program: Program) -> tuple[Mask, Mask]:
    """Equalities of nonnegative continuous columns that stand in two such rows at most, and those
    columns."""
    a = program.matrix
    plain = ~program.integer & (program.lower >= 0)
    balance = (program.row_lower == program.row_upper) & (row_sums(a, ~plain[a.indices]) == 0)
    crowded = np.bincount(a[balance].indices, minlength=program.size) > 2
    balance &= row_sums(a, crowded[a.indices]) == 0
    return balance, np.bincount(a[balance].indices, minlength=program.size) > 0


def _row_weights(by_flow: Matrix) -> tuple[Floats, Ints]:
    """A factor for each row that makes the two entries of every flow cancel, and the rows'
    connected components. A component that has no such factors gets zeros."""
    rows, first = by_flow.shape[1], by_flow.indptr[:-1][np.diff(by_flow.indptr) == 2]
    i, j = by_flow.indices[first], by_flow.indices[first + 1]
    ratio = -by_flow.data[first] / by_flow.data[first + 1]
    links = sp.coo_array((np.ones(len(i)), (i, j)), (rows, rows))
    commodity = csgraph.connected_components(links, directed=False)[1]
    weight = np.zeros(rows)
    weight[np.unique(commodity, return_index=True)[1]] = 1
    while (frontier := (weight[i] == 0) != (weight[j] == 0)).any():
        forward, backward = frontier & (weight[j] == 0), frontier & (weight[i] == 0)
        ahead, behind = weight[i[forward]] * ratio[forward], weight[j[backward]] / ratio[backward]
        if not (np.all(ahead) and np.all(behind)):  # gains have shrunk a weight to nothing
            return 0 * weight, commodity
        weight[j[forward]], weight[i[backward]] = ahead, behind
    gains = ~(np.abs(weight[i] * ratio - weight[j]) <= 1e-3 * EXACT * np.abs(weight[j]))
    weight[np.isin(commodity, commodity[i[gains]])] = 0
    # Most rows of a model are written the same way round, which orients the commodities alike.
    turn = np.where(np.bincount(commodity, np.sign(weight)) < 0, -1, 1)
    return weight * turn[commodity], commodity


def _capacity_rows(program: Program, flows: Ints) -> tuple[Ints, Floats, Ints, Floats, Floats]:
    """Among the rows Σ share * x ≤ capacity * z + existing, with x ≥ 0: for each flow its row, or
    -1, and its share; and for each row its z and its two capacities."""
    a, rows = program.matrix, entry_rows(program.matrix)
    sign = 1.0 * np.isinf(program.row_lower) - np.isinf(program.row_upper)
    data, nonnegative = a.data * sign[rows], program.lower[a.indices] >= 0
    opens = nonnegative & program.integer[a.indices] & (data < 0)
    count = row_sums(a, opens)
    usable = (sign != 0) & (count <= 1) & (row_sums(a, ~opens & ~(nonnegative & (data > 0))) == 0)
    design, capacity = np.zeros(len(sign), np.intp), np.zeros(len(sign))
    design[rows[opens]], capacity[rows[opens]] = a.indices[opens], -data[opens]
    existing = np.where(sign > 0, program.row_upper, -program.row_lower)
    # A flow takes a row with a design variable before one without, and a long one before a short.
    at = np.flatnonzero(usable[rows] & np.isin(a.indices, flows))
    at = at[np.lexsort((np.diff(a.indptr)[rows[at]], count[rows[at]]))]
    arc, share = np.full(program.size, -1), np.ones(program.size)
    arc[a.indices[at]], share[a.indices[at]] = rows[at], data[at]
    return arc[flows], share[flows], design, capacity, existing


def _commodity_units(logs: Floats, arc: Ints, commodity: Ints, count: int) -> Floats:
    """Factors that make the commodities' logs on each arc as alike as a few sweeps can."""
    unit, members = np.zeros(count), np.maximum(np.bincount(commodity, minlength=count), 1)
    for _ in range(8):
        mean = np.bincount(arc, logs + unit[commodity]) / np.bincount(arc)
        unit = np.bincount(commodity, mean[arc] - logs, count) / members
    return np.exp(unit)

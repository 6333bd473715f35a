"""Cut-set inequalities: the arcs into a set of nodes must carry the demand that it cannot meet.

That is a knapsack Σ capacity z ≥ need on the design variables alone, and rounding strengthens it.
"""

import numpy as np
import scipy.sparse as sp

from conicpersp.engines.cuts.network import Network
from conicpersp.engines.cuts.separation import Rows
from conicpersp.program import Floats, Mask, unit_rows
from conicpersp.proof.tolerances import FEASIBLE

# A larger network is contracted to this many groups of nodes, and every set of groups is tried.
GROUPS = 13
# Each set is a dense row over the arcs. This bounds the entries of all of them together.
ENTRIES = 2_000_000
# Knapsacks are rounded by each of their largest capacities, up to this many.
DIVISORS = 5


def cut_sets(network: Network, x: Floats, most: int) -> Rows:
    """The `most` inequalities that x violates most or meets most narrowly, in that order. Each has
    the right side 1."""
    inside = _node_sets(network, x)
    enters = inside[:, network.head] & ~inside[:, network.tail]
    wanted = np.maximum(inside @ network.demand, 0).sum(axis=1)
    need = wanted - enters @ network.existing - FEASIBLE * abs(network.demand).sum()
    enters, need = enters[need > 0], need[need > 0]
    shares = np.minimum(enters * network.capacity / need[:, None], 1)
    z = x[network.design]
    shares = shares[np.argsort(shares @ z, kind="stable")[: 2 * most]]
    ranked = -np.sort(-np.where(shares < 1, shares, 0), axis=1)[:, :DIVISORS]
    cuts = np.vstack([shares, *(_rounded(shares[d > 0], d[d > 0, None]) for d in ranked.T)])
    # Equal cuts are told by a generic weighted sum.
    cuts = cuts[np.unique(cuts @ np.sqrt(np.pi + np.arange(len(z))), return_index=True)[1]]
    cuts = cuts[np.argsort(cuts @ z, kind="stable")[:most]]
    return Rows(sp.csr_array(cuts) @ unit_rows(network.design, len(x)), np.ones(len(cuts)))


def _rounded(shares: Floats, divisor: Floats) -> Floats:
    """Mixed-integer rounding of Σ a z ≥ b, with a = shares / divisor and b = 1 / divisor:

    Σ (⌊a⌋ + min(1, (a - ⌊a⌋) / f)) z ≥ ⌈b⌉,  f = b - ⌈b⌉ + 1.
    """
    a, b = shares / divisor, 1 / divisor
    whole = np.floor(a)
    return (whole + np.minimum((a - whole) / (b - np.ceil(b) + 1), 1)) / np.ceil(b)


def _node_sets(network: Network, x: Floats) -> Mask:
    """Single nodes, their complements, and the unions of groups that x binds most tightly."""
    nodes, arcs = network.demand.shape[0], len(network.tail)
    room = max(ENTRIES // (arcs + network.demand.shape[1]), 8)
    groups = min(nodes, GROUPS, int(np.log2(room)))
    group, left = np.arange(nodes), nodes
    opened = np.where(network.capacity > 0, x[network.design], 1.0)
    for arc in np.lexsort((-network.capacity, -opened)):
        if left <= groups:
            break
        a, b = group[network.tail[arc]], group[network.head[arc]]
        if a != b:
            group[group == b] = a
            left -= 1
    group = np.unique(group, return_inverse=True)[1] % groups
    unions = ((np.arange(1, 2**groups - 1)[:, None] >> np.arange(groups)) & 1).astype(bool)[
        :, group
    ]
    if groups == nodes:
        return unions
    single = np.argsort(-abs(network.demand).sum(axis=1))[: room // 4, None] == np.arange(nodes)
    return np.vstack([unions, single, ~single])

"""Recognise rows as flow conservation, however their rows and columns are scaled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components

from conicpersp.engines.base import Unfit
from conicpersp.program import Floats, Ints, Matrix

# How well an arc's two entries must cancel. Scaling by decimal data leaves rounding of this size
# along a path of rows, and the rows that we return must hold far better than a solution has to.
CANCELS = 1e-11

NO_NETWORK = "a variable is in more than two linking rows, so they are not a network"


@dataclass(frozen=True, eq=False)
class Network:
    """Row i times scale[i] is node i's inflow minus its outflow, if column e carries unit[e] x[e].

    One more node comes last: the ground, where columns with fewer than two entries end.
    """

    tail: Ints
    head: Ints
    unit: Floats
    scale: Floats

    @property
    def ground(self) -> int:
        return len(self.scale)


def find_network(matrix: Matrix, columns: Ints) -> Network:
    """The network on these columns of the matrix, or Unfit."""
    ground = matrix.shape[0]
    by_column = matrix.tocsc()
    first, count = by_column.indptr[columns], np.diff(by_column.indptr)[columns]
    if np.any(count > 2):
        raise Unfit(NO_NETWORK)
    nodes, values = np.append(by_column.indices, ground), np.append(by_column.data, 1.0)
    at_head, at_tail = np.where(count > 0, first, -1), np.where(count > 1, first + 1, -1)
    head, tail, inner = nodes[at_head], nodes[at_tail], count == 2
    ratio = -values[at_head[inner]] / values[at_tail[inner]]
    scale = _scales(ground, head[inner], tail[inner], ratio)
    wanted = scale[head[inner]] * ratio
    if not np.all(np.abs(wanted - scale[tail[inner]]) < CANCELS * np.abs(wanted)):
        raise Unfit("no scaling turns the linking rows into flow conservation")
    return Network(tail, head, values[at_head] * np.append(scale, 1.0)[head], scale)


def _scales(size: int, first: Ints, second: Ints, ratio: Floats) -> Floats:
    """Numbers with scale[second] = ratio * scale[first] along a spanning forest; first < second."""
    if np.all(ratio == 1):
        return np.ones(size)
    graph = sp.csr_array((np.ones(len(ratio)), (first, second)), (size + 1, size + 1))
    roots = np.unique(connected_components(graph, directed=False)[1], return_index=True)[1]
    graph += sp.csr_array((np.ones(len(roots)), (roots, np.full(len(roots), size))), graph.shape)
    parent = breadth_first_order(graph, size, directed=False)[1]
    parent[size], scale = size, np.ones(size + 1)
    down, up = parent[second] == first, parent[first] == second
    scale[second[down]], scale[first[up]] = ratio[down], 1 / ratio[up]
    with np.errstate(over="ignore", invalid="ignore"):
        while np.any(parent != size):  # each pass doubles the stretch of path multiplied in
            scale, parent = scale * scale[parent], parent[parent]
    return scale[:size]

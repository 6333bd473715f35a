"""What a node costs: its bytes while it is open, and the time to solve it."""

import gc
import sys
from collections.abc import Iterator, Sequence
from unittest import mock

import conicpersp
from benchmarks.instances import Generated, Instance
from benchmarks.tables import Table, figure
from conicpersp.search.nodes import OpenNodes

INSTANCES = (
    Generated("regression", (60, 400)),
    Generated("regression", (100, 5000)),
    Generated("factor", (300, 40)),
    Generated("segmentation", (30, 30)),
    Generated("congestion", (16,)),
)


def tables(limit: float = 3, instances: Sequence[Instance] = INSTANCES) -> Iterator[Table]:
    header = ["Instance", "Variables", "Engine", "Nodes", "µs a node", "Open", "Bytes an open node"]
    caption = f"Each search is stopped after {limit:g} s."
    yield Table("nodes", caption, header, (_row(each, limit) for each in instances))


def _row(instance: Instance, limit: float) -> list[object]:
    problem, pool = instance.build(), OpenNodes(megabytes=1024)
    with mock.patch("conicpersp.search.tree.OpenNodes", return_value=pool):
        result = conicpersp.solve(problem, time_limit=limit, threads=1)
    row = [instance, sum(v.size for v in problem.variables()), result.engine, result.nodes]
    if result.nodes <= 1:
        return [*row, "-", "-", "-"]
    root, last = next(step for step in result.history if step.nodes), result.history[-1]
    each = (last.seconds - root.seconds) / max(last.nodes - root.nodes, 1)
    return [*row, figure(1e6 * each), len(pool), _bytes(pool) // len(pool) if len(pool) else "-"]


def _bytes(pool: OpenNodes) -> int:
    """The size of every object that the pool keeps alive, the nodes' ancestors among them."""
    seen, waiting, total = set(), [pool], 0
    while waiting:
        if id(item := waiting.pop()) not in seen and not isinstance(item, type):
            seen.add(id(item))
            total += sys.getsizeof(item)
            waiting += gc.get_referents(item)
    return total

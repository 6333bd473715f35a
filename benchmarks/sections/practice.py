"""What one more line in a portfolio costs, beside the other solvers that are installed."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.instances import Generated, Instance
from benchmarks.practice import MODELS, Practice
from benchmarks.sections import families
from benchmarks.tables import Table

INSTANCES: list[Instance] = [Practice(name) for name in MODELS]
INSTANCES += [Generated("rebalance", (assets, 10)) for assets in (200, 3000)]


def tables(limit: float = 10) -> Iterator[Table]:
    for table in families.tables(limit, INSTANCES):
        yield replace(table, name="practice")

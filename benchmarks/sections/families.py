"""Every family of the gallery, beside the other solvers that are installed."""

from collections.abc import Iterator, Sequence
from functools import partial

from benchmarks import peers
from benchmarks.instances import Generated, Instance, network, sensor
from benchmarks.isolation import isolated
from benchmarks.solving import solve
from benchmarks.tables import Table, ours, percent, ratio, theirs

INSTANCES = (
    Generated("facility", (10, 15)),
    Generated("facility", (30, 100)),
    Generated("congestion", (10,)),
    Generated("congestion", (20,), tight=True),
    Generated("portfolio", (50,)),
    Generated("portfolio", (200,)),
    Generated("factor", (500,)),
    Generated("commitment", (20,)),
    sensor(2000, "h"),
    network(200, "hh"),
    Generated("scheduling", (5, 50)),
    Generated("regression", (100, 200)),
    Generated("segmentation", (10, 10)),
)


def tables(limit: float = 10, instances: Sequence[Instance] = INSTANCES) -> Iterator[Table]:
    others = peers.installed()
    header = ["Instance", "Engine", "Seconds", "Nodes", "MB", "In CVXPY"]
    for peer in others:
        header += [peer.name, "Ratio", *["Form", "Nodes", "MB"] * (peer is peers.SCIP)]
    caption = f"Seconds to the optimum, or the gap after {limit:g} s."
    yield Table("families", caption, header, (_row(each, others, limit) for each in instances))


def _row(instance: Instance, others: list[peers.Peer], limit: float) -> list[object]:
    run = isolated(partial(solve, instance, limit), limit)
    rivals = [peers.best_run(peer, instance, limit) for peer in others]
    row = [instance, run.engine, ours(run, rivals), run.nodes, f"{run.megabytes:.0f}"]
    row.append(percent(run.compiling / run.seconds))
    for peer, rival in zip(others, rivals, strict=True):
        row += [theirs(rival, [run, *rivals]), ratio(rival, run)]
        row += [rival.engine, rival.nodes, f"{rival.megabytes:.0f}"] * (peer is peers.SCIP)
    return row

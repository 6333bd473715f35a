"""`conicpersp demo`: one portfolio, solved with and without the perspective."""

from __future__ import annotations

from argparse import Namespace

from conicpersp.cli import report
from conicpersp.result import Result

_COLUMNS = {"without": False, "with perspective": True}
_WARM_UP_NODES = 3  # an engine has compiled its kernels once the search has left the root


def run(arguments: Namespace) -> int:
    from conicpersp import bridge
    from conicpersp.models import portfolio

    data = portfolio.generate(arguments.assets)
    print(
        f"A portfolio of least variance from {arguments.assets} assets. Each asset is either left"
    )
    print("out or held between a buy-in threshold and a cap.\n")

    def solve(perspective: bool, **limits: float) -> Result:
        result = bridge.solve(data.build(), perspective=perspective, **limits)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return result

    print("Warming up. The first run compiles the kernels; that time is not counted.", flush=True)
    for perspective in _COLUMNS.values():
        solve(perspective, node_limit=_WARM_UP_NODES)
    print(f"Solving twice, for at most {arguments.time_limit:g} s each.\n", flush=True)
    columns = [
        report.cells(solve(perspective, time_limit=arguments.time_limit))
        for perspective in _COLUMNS.values()
    ]
    print(" " * 12 + "".join(f"{title:>18}" for title in _COLUMNS))
    for label in ("root bound", "bound", "objective", "gap", "nodes", "seconds", "status"):
        print(f"{label:<12}" + "".join(f"{column[label]:>18}" for column in columns))
    return report.VERDICT

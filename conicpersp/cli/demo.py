"""`conicpersp demo`: one portfolio, solved with and without the perspective."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

from conicpersp.cli import report
from conicpersp.result import Result

_COLUMNS = ("without", "with perspective")
_WARM_UP_NODES = 3  # an engine has compiled its kernels once the search has left the root


def run(arguments: Namespace) -> int:
    from conicpersp import bridge
    from conicpersp.models import portfolio

    data = portfolio.generate(arguments.assets)
    print(
        f"A portfolio of least variance from {arguments.assets} assets. Each asset is either left"
    )
    print("out or held between a buy-in threshold and a cap.\n")

    def solve(problem: Any, **options: Any) -> Result:
        result = bridge.solve(problem, **options)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return result

    print("Warming up. The first run compiles the kernels; that time is not counted.", flush=True)
    for perspective in (True, False):
        solve(data.build(), perspective=perspective, node_limit=_WARM_UP_NODES)
    problem, limit = data.build(), arguments.time_limit
    print(f"Solving twice, for at most {limit:g} s each. The run without the perspective is given")
    print("the other's solution, so all that it has to do is prove it.\n", flush=True)
    strong = solve(problem, time_limit=limit)
    plain = solve(problem, time_limit=limit, perspective=False, warm_start=True)
    columns = [report.cells(plain), report.cells(strong)]
    print(" " * 12 + "".join(f"{title:>18}" for title in _COLUMNS))
    for label in ("root bound", "bound", "objective", "gap", "nodes", "seconds", "status"):
        print(f"{label:<12}" + "".join(f"{column[label]:>18}" for column in columns))
    return report.VERDICT

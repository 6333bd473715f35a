"""`conicpersp compile`: fill the cache of kernels, as an image or a CI job should."""

from __future__ import annotations

from argparse import Namespace

from conicpersp.cli import report
from conicpersp.clock import Clock
from conicpersp.options import Options

GLANCE = 0.2  # seconds between two updates of the bar


def run(arguments: Namespace) -> int:
    from tqdm import tqdm

    from conicpersp.engines.compiling import ready, store
    from conicpersp.search.policy import WARM_UPS
    from conicpersp.search.team import available_cores

    left = list(WARM_UPS)
    with tqdm(total=len(left), desc="Compiling", unit="kernel", disable=arguments.quiet) as bar:
        while left:
            clock = Clock(GLANCE)
            for warm_up in left[: available_cores()]:
                if ready(warm_up, Options(), clock):
                    left.remove(warm_up)
                    bar.update()
            bar.refresh()
    if store.unwritten:
        places = " or ".join(map(str, store.folders()))
        raise ValueError(
            f"The kernels could not be saved in {places}. Make room there, or set NUMBA_CACHE_DIR "
            "to a folder that can be written."
        )
    if not arguments.quiet:
        print("Every kernel is in the cache.")
    return report.VERDICT

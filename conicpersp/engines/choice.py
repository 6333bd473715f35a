"""Which engine takes a program."""

from contextlib import suppress

import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines.base import Engine, Unfit
from conicpersp.engines.conic import Conic
from conicpersp.options import Options
from conicpersp.program import Program

# Up to this many integers, a tree of conic solves ends before a warm LP would pay for itself.
FEW_INTEGERS = 8
# A model within both of these is solved sooner than compiled kernels would load.
SMALL_INTEGERS, SMALL_SIZE = 20, 100


def choose(program: Program, options: Options, clock: Clock) -> Engine:
    """The engine asked for, or under "auto" the first that fits, the most specialised first."""
    if program.curves:
        from conicpersp.engines.spatial import Spatial

        if options.engine != "auto":
            raise Unfit(
                f"The {options.engine} engine does not fit this model: it has a switched_cost that "
                'is not convex. Use engine="auto".'
            )
        return Spatial(program, options, clock)
    if options.engine != "auto":
        try:
            return _build(options.engine, program, options, clock)
        except Unfit as reason:
            if not program.integer.any():  # nothing is left to search, so any engine will do
                return Conic(program, options, clock)
            message = f"The {options.engine} engine does not fit this model: {reason}"
            raise Unfit(f'{message.rstrip(".")}. Use engine="auto".') from None
    integers = int(np.count_nonzero(program.integer))
    if integers > SMALL_INTEGERS or (integers and program.size > SMALL_SIZE):
        for name in ("benders", "projected")[len(program.squares) < 2 * integers :]:
            with suppress(Unfit):
                if not (engine := _build(name, program, options, clock)).drawback():
                    return engine
    return _build("cuts" if integers > FEW_INTEGERS else "conic", program, options, clock)


def _build(name: str, program: Program, options: Options, clock: Clock) -> Engine:
    if name == "benders":
        from conicpersp.engines.benders import Benders

        return Benders(program, options, clock)
    if name == "projected":
        from conicpersp.engines import projected

        return projected.build(program, options, clock)
    if name == "cuts":
        from conicpersp.engines.cuts import Cuts

        return Cuts(program, options, clock)
    return Conic(program, options, clock)

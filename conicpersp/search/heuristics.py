"""Rounding and diving, which look for solutions early so that the tree can prune."""

from collections.abc import Iterator

import numpy as np

from conicpersp.engines.base import Engine
from conicpersp.program import Floats, Program
from conicpersp.search.splits import WHOLE, fractional

# An indicator is turned on from each of these values. Keeping more on is more often feasible.
THRESHOLDS = (0.5, 0.25, WHOLE)
# A dive makes about this many solves, by fixing more variables at a time in a larger model.
DIVE_STEPS = 25


def roundings(program: Program, x: Floats) -> Iterator[Floats]:
    for threshold in THRESHOLDS:
        yield np.where(program.binary, 1.0 * (x > threshold), x)


def dive(engine: Engine, x: Floats, lower: Floats, upper: Floats, cutoff: float) -> Floats | None:
    """Round up what is nearest to its ceiling and re-solve, until the point is whole.

    Where a step fails, it is tried with one variable only, and then with that one rounded down.
    """
    for step in range(2 * DIVE_STEPS):
        columns = fractional(engine.program, x, lower, upper)
        if not len(columns):
            return x
        columns = columns[np.argsort(-(x[columns] % 1), kind="stable")]
        count = int(np.sum(x[columns] % 1) / max(DIVE_STEPS - step, 4)) + 1
        tries = [(columns[:count], True)] * (count > 1) + [
            (columns[:1], True),
            (columns[:1], False),
        ]
        for chosen, up in tries:
            if engine.clock.expired():
                return None
            low, high = lower.copy(), upper.copy()
            (low if up else high)[chosen] = np.floor(x[chosen]) + up
            relaxation = engine.probe(low, high, cutoff)
            if relaxation.x is not None and relaxation.bound < cutoff:
                x, lower, upper = relaxation.x, low, high
                break
        else:
            return None
    return x

"""A few cores that between them hold every solution below a cutoff.

They differ in how many blocks are on. Where blocks are alike, a fractional indicator that is fixed
just passes its fraction to another, and only a split on their number moves the bound. The tree
cannot store such a split, so every node of it is searched in each core.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines.projected.active.core import Core

MOST_CORES = 3
WORTH = 0.03  # the share of a core's gap that a split must close on both sides


@dataclass(eq=False)
class Cores:
    cores: list[Core]
    cutoff: float = math.inf
    lost: float = math.inf  # the least bound of a solution that is in none of them

    def copied(self, clock: Clock) -> Cores:
        return replace(self, cores=[core.copied(clock) for core in self.cores])

    def tighten(self, cutoff: float) -> None:
        """Drop, shrink, refit and split the cores, as far as this lower cutoff makes it pay."""
        waiting, done, self.cutoff = self.cores[:], list[Core](), cutoff
        while waiting:
            core = waiting.pop()
            if core.bound >= cutoff:
                self.lost = min(self.lost, core.bound)
                continue
            easier, lost = core.shrunk(cutoff)
            easier, self.lost = easier.refitted(), min(self.lost, lost)
            if easier is not core:
                waiting.append(easier)
            elif cutoff < math.inf and _is_worth_splitting(core, cutoff, len(waiting) + len(done)):
                waiting.extend(core.halves)
            else:
                done.append(core)
        self.cores = done


def _is_worth_splitting(core: Core, cutoff: float, others: int) -> bool:
    bounds = np.array([half.bound for half in core.halves])
    if not len(bounds) or others + np.count_nonzero(bounds < cutoff) > MOST_CORES:
        return False
    return bool(bounds.min() - core.bound >= WORTH * (cutoff - core.bound))

"""Reduced-cost fixing: cut away the integer values that a node's duals price past the cutoff."""

import math
from typing import Any

import numpy as np

from conicpersp.engines.base import Relaxation
from conicpersp.engines.compiling import inner
from conicpersp.engines.node_solver import FLAGS
from conicpersp.program import Floats, Ints, Mask


@inner(**FLAGS)
def first_too_dear(price: Any, gap: float) -> Any:
    """The least number of steps at this price that uses up the gap. For numbers or arrays."""
    return np.maximum(np.ceil(gap / price), 1.0)


def priced_out(
    relaxation: Relaxation, box: Floats, integer: Mask, cutoff: float
) -> tuple[Ints, Floats, float]:
    """The slots of `box` to raise, their new values, and the least bound of what is cut away."""
    reduced, n = relaxation.reduced, len(integer)
    gap = cutoff - relaxation.bound
    if reduced is None or not 0 < gap < math.inf:
        return np.zeros(0, np.intp), np.zeros(0), math.inf
    width = -box[n:] - box[:n]
    columns = np.flatnonzero(integer & (reduced != 0) & (width > 0))
    price = np.abs(reduced[columns])
    steps = first_too_dear(price, gap)  # from its cheap end
    cheap = columns + n * (reduced[columns] < 0)
    cut = (steps <= width[columns]) & np.isfinite(box[cheap])
    cheap, steps = cheap[cut], steps[cut]
    lost = relaxation.bound + np.min(price[cut] * steps, initial=math.inf)
    return (cheap + n) % (2 * n), -(box[cheap] + steps - 1), float(lost)

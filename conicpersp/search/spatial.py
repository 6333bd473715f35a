"""The splits that nonconvex terms offer: on their arguments, which need not be integers."""

import numpy as np

from conicpersp.curves import Curves
from conicpersp.curves.terms import ARGUMENT, HEIGHT
from conicpersp.engines.node_solver import Candidates
from conicpersp.program import Floats, Ints, Program

# A term counts as on with its indicator this near 1.
ON = 1e-6
# A height this near its cost, in scaled units, is as near as an LP can put it.
SETTLED = 3e-9
# An interval narrower than this share of its ends' size is not split, or the second with no point.
NARROWEST, NARROWEST_BLIND = 1e-13, 1e-6


def candidates(program: Program, x: Floats, lower: Floats, upper: Floats) -> Candidates:
    """A split's distance is how far the term's height lies below its cost, which both children
    make good."""
    curves = program.curves
    assert curves is not None
    y, z, t = curves.at(x)
    error = np.where(z > 1 - ON, curves.costs(y, z) - t, 0) / curves.units[HEIGHT]
    terms = np.flatnonzero((error > SETTLED) & (curves.column[ARGUMENT] >= 0))
    columns, low, high = _intervals(curves, terms, lower, upper)
    at = (y[terms] - curves.offset[ARGUMENT, terms]) / curves.factor[ARGUMENT, terms]
    points = np.clip(at, low, high)
    points = np.where((low < points) & (points < high), points, (low + high) / 2)
    keep = high - low > NARROWEST * np.maximum(np.abs(low), np.abs(high))
    points, error = np.where(program.integer[columns], np.floor(points), points), error[terms[keep]]
    return Candidates(columns[keep], points[keep], error, error, np.ones(len(error), bool))


def widest(program: Program, lower: Floats, upper: Floats) -> tuple[int, float] | None:
    """With no point to go by: the widest argument's column, and its middle."""
    assert program.curves is not None
    terms = np.flatnonzero(program.curves.column[ARGUMENT] >= 0)
    columns, low, high = _intervals(program.curves, terms, lower, upper)
    if not np.any(high - low > NARROWEST_BLIND * np.maximum(np.abs(low), 1)):
        return None
    k = np.argmax(high - low)
    return int(columns[k]), float(low[k] + high[k]) / 2


def _intervals(
    curves: Curves, terms: Ints, lower: Floats, upper: Floats
) -> tuple[Ints, Floats, Floats]:
    """The arguments' columns, and their ranges when on."""
    columns, ends = curves.column[ARGUMENT, terms], np.array([curves.lower, curves.upper])
    ends = (ends[:, terms] - curves.offset[ARGUMENT, terms]) / curves.factor[ARGUMENT, terms]
    low, high = np.clip(np.sort(ends, axis=0), lower[columns], upper[columns])
    return columns, low, high

"""Lines that lie below a function on an interval, and their extension to the off state."""

from dataclasses import dataclass

import numpy as np

from conicpersp.curves.intervals import Floats, Ints, Mask
from conicpersp.curves.terms import Curves

# Cells are cut at these shares of the interval, and at these distances from a point of interest.
EVEN = np.linspace(0, 1, 17)
NEAR = np.concatenate([-(0.5 ** np.arange(3, 18)), 0.5 ** np.arange(3, 18), [0]])
# The search for a hull's edge nearly always ends after three turns.
TURNS = 8


@dataclass(frozen=True, eq=False)
class Segments:
    """For each term, cells that cover its interval, and over each a segment that lies below f."""

    y: Floats  # the ends of the cells, ascending
    left: Floats  # the segments' heights
    right: Floats


def segments(
    curves: Curves, terms: Ints, low: Floats, high: Floats, near: Floats | None = None
) -> Segments:
    """A chord where f is concave, the middle's tangent where it is convex, and else a chord lowered
    by the most that f can sag. The cells are finest around `near`."""
    pieces, width = curves.pieces, (high - low)[:, None]
    starts = pieces.starts[terms]
    cuts = [low[:, None] + width * EVEN[:-1], high[:, None], starts[:, 1:]]
    cuts += [] if near is None else [near[:, None] + width * NEAR]
    y = np.sort(np.clip(np.hstack(cuts), low[:, None], high[:, None]))
    values = curves.functions.values(terms, y)
    left, right = values[:, :-1], values[:, 1:]
    if pieces.is_concave[terms].all():
        return Segments(y, left, right)

    half = np.diff(y) / 2
    at = terms[:, None], (y[:, :-1, None] >= starts[:, None, 1:]).sum(axis=2)
    middle = y[:, :-1] + half
    with np.errstate(invalid="ignore"):
        sag = np.fmin(pieces.bend[at] * half**2 / 2, pieces.depth[at]) * (half > 0)
        rise = curves.functions.values(terms, middle, order=1) * half
    # A slope can be infinite only in a cell too small to have a middle.
    tangent = pieces.convex[at] & np.isfinite(rise)
    centre = curves.functions.values(terms, middle)
    left = np.where(tangent, centre - rise, left - sag)
    return Segments(y, left, np.where(tangent, centre + rise, right - sag))


def underestimators(
    curves: Curves, terms: Ints, low: Floats, high: Floats, near: Floats, with_off: Mask
) -> tuple[Floats, Floats]:
    """The slope of a line below f on [low, high], and its height over the off point.

    It is the convex envelope's supporting line at `near`: the secant of a concave f, the tangent of
    a convex one. Where `with_off` holds, the line also passes below the off state's cost of 0.
    """
    off, concave = curves.off[terms], curves.pieces.is_concave[terms] & ~with_off
    slope, height = np.zeros(len(terms)), np.zeros(len(terms))
    if concave.any():
        ends = np.column_stack([low, high])[concave]
        values = curves.functions.values(terms[concave], ends)
        slope[concave] = _slopes(ends[:, 1] - ends[:, 0], values[:, 1] - values[:, 0])
        height[concave] = _heights(ends - off[concave, None], values, slope[concave])
    if (rest := ~concave).any():
        below = segments(curves, terms[rest], low[rest], high[rest], near[rest])
        y = np.hstack([below.y[:, :-1], below.y[:, 1:], below.y[:, :1]]) - off[rest, None]
        values = np.hstack([below.left, below.right, below.left[:, :1]])
        y[with_off[rest], -1] = values[with_off[rest], -1] = 0
        slope[rest] = _hull_slopes(y, values, (near - off)[rest])
        height[rest] = _heights(y, values, slope[rest])
    return slope, height


def extended(slope: Floats, height: Floats, off: Floats) -> Floats:
    """The perspective cut of φ(y) = slope (y - off) + height, as coefficients of y, z and 1.

    Theorem 1 of Bestuzheva, Gleixner and Vigerske: if φ(y) ≤ t holds when on, then
    φ(y) + (c - φ(off)) (1 - z) ≤ t holds in both states, c being the cost when off. Here c = 0.
    """
    return np.array([slope, height, -slope * off])


def _slopes(run: Floats, rise: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.divide(rise, run, out=np.zeros(run.shape), where=run != 0)


def _heights(y: Floats, values: Floats, slope: Floats) -> Floats:
    """The highest line of this slope under all the points. Validity rests on this alone."""
    return (values - slope[:, None] * y).min(axis=1)


def _hull_slopes(y: Floats, values: Floats, near: Floats) -> Floats:
    """The slope of the edge of each row's lower convex hull that lies over `near`.

    From a point on the left, take the point on the right that is seen lowest, and back again.
    """
    rows, last = np.arange(len(y)), y.max(axis=1)
    right = (y > np.maximum(near, y.min(axis=1))[:, None]) | (y == last[:, None])
    start = np.argmax(np.where(right, -np.inf, y), axis=1)
    for _ in range(TURNS):
        seen = _slopes(y - y[rows, start, None], values - values[rows, start, None])
        end = np.argmin(np.where(right, seen, np.inf), axis=1)
        seen = _slopes(y - y[rows, end, None], values - values[rows, end, None])
        start, before = np.argmax(np.where(right, -np.inf, seen), axis=1), start
        if np.array_equal(start, before):
            break
    return np.nan_to_num(seen[rows, start], posinf=0.0, neginf=0.0)

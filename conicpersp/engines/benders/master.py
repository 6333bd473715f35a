"""The compiled master: minimise the subproblems' total over a box of z, by Newton's method.

Every evaluation gives one summed Benders cut, and the least value of a cut over the box is a
bound. The rows' give makes the total an augmented Lagrangian, whose centres follow the prices.
"""

import math
from typing import Any

import numpy as np

from conicpersp.engines.benders.step import newton_point, working_set
from conicpersp.engines.benders.subproblems import SETTLED, Duals, Layout, cut, hessian, settle
from conicpersp.engines.compiling import inner
from conicpersp.program import Floats, Ints
from conicpersp.proof.tolerances import ROUNDING

FINEST, COARSEST = 1e-10, 1e-3  # the relative accuracy of a bound
NOISE = 1e-13  # of a value, relative to its terms
FLAT = 0.5  # the line search ends once the slope is down to this share of what it was
STIFFENINGS = 9  # rows that still miss with this many digits less give probably cannot hold


@inner()
def _evaluate(
    layout: Layout, z: Floats, upper: Floats, duals: Duals, gradient: Floats
) -> tuple[float, float, float]:
    """The augmented Lagrangian at z, then the constant of the cut there and its terms' size."""
    settle(layout, z, duals)
    constant, size = cut(layout, duals.price, upper, gradient)
    value = constant
    for i in range(len(z)):
        value += gradient[i] * z[i]
        size += (abs(gradient[i]) + abs(layout.fixed[i])) * z[i]
    for j in range(len(duals.price)):
        value -= 0.5 * duals.give[j] * (duals.price[j] - duals.centre[j]) ** 2
    return value, constant, size


# Between a point that falls and one that rises, take the slope to be constant but for one ramp
# that touches either end. The two values give the ramp's width. This is exact for a parabola, and
# for the wall that a stiff row puts up.
@inner(error_model="numpy")
def _valley(
    short: tuple[float, float, float], long: tuple[float, float, float], noise: float
) -> float:
    """The step at which the slope is 0, from two triples of step, value and slope."""
    span, rise = long[0] - short[0], long[2] - short[2]
    excess = long[1] - short[1] - short[2] * span
    width = 2 * excess / rise if excess > 100 * noise else span
    t = long[0] - width * long[2] / rise
    if width > span:
        t = short[0] - (2 * span - width) * short[2] / rise
    return t if short[0] < t < long[0] else short[0] + span / 2


@inner()
def _advance(
    layout: Layout,
    z: Floats,
    upper: Floats,
    duals: Duals,
    gradient: Floats,
    working: Ints,
    state: tuple[float, float, float],
) -> tuple[float, float, float]:
    """One Newton step with its line search, in place. Takes and returns what `_evaluate` does."""
    target = newton_point(hessian(layout, duals, working), working, z, gradient)
    step, first = np.empty(len(working)), 0.0
    for a in range(len(working)):
        step[a] = target[a] - z[working[a]]
        first += gradient[working[a]] * step[a]
    start, noise, t = state[0], NOISE * state[2], 1.0
    short = long = (0.0, start, first)
    for _ in range(30):
        for a in range(len(working)):
            z[working[a]] = min(max(target[a] - (1 - t) * step[a], 0.0), 1.0)
        state, slope = _evaluate(layout, z, upper, duals, gradient), 0.0
        for a in range(len(working)):
            slope += gradient[working[a]] * step[a]
        if slope <= 0 and (t == 1 or slope >= FLAT * first):
            break
        if first >= 0 or (
            0 < slope <= -FLAT * first and state[0] <= start + 0.1 * t * first + noise
        ):
            break
        short, long = (short, (t, state[0], slope)) if slope > 0 else ((t, state[0], slope), long)
        t = _valley(short, long, noise)
    return state


@inner()
def _shift(duals: Duals, j: int) -> float:
    """How far a price may be from its centre. Rounding hides the difference of two huge ones."""
    return abs(duals.price[j] - duals.centre[j]) + SETTLED * abs(duals.price[j])


@inner()
def _misses(layout: Layout, duals: Duals) -> tuple[float, float, float]:
    """For the rows' misses r = give (price - centre): the largest relative to its row's size,
    Σ r² / give, and Σ |r price|."""
    worst = strain = worth = 0.0
    for j in range(len(duals.price)):
        shift = _shift(duals, j)
        miss = duals.give[j] * shift
        worst = max(worst, miss / layout.rows[2, j])
        strain, worth = strain + miss * shift, worth + miss * abs(duals.price[j])
    return worst, strain, worth


@inner()
def _recentre(layout: Layout, duals: Duals, too_much: float) -> None:
    """Move the centres to the prices, and stiffen the rows that miss by more than `too_much`."""
    for j in range(len(duals.price)):
        if duals.give[j] * _shift(duals, j) > too_much * layout.rows[2, j]:
            duals.give[j] *= 0.1
        duals.centre[j] = duals.price[j]


@inner()
def _cut_values(constant: float, gradient: Floats, z: Floats, box: Floats) -> tuple[float, float]:
    """A cut's value at z, and its least value over the box."""
    here = least = constant
    for i in range(len(z)):
        here += gradient[i] * z[i]
        least += gradient[i] * box[0 if gradient[i] > 0 else 1, i]
    return here, least


@inner(error_model="numpy")
def minimise(
    layout: Layout,
    box: Floats,
    z: Floats,
    duals: Duals,
    reduced: Floats,
    tally: Any,
    cutoff: float,
    roughness: float,
    steps: int,
) -> tuple[bool, int]:
    """Improve z and the duals in place. The tally gets the best `bound` seen, whose cut's
    coefficients go to `reduced`, and the `value` at z.

    Returns whether the work is finished, and the steps taken. It is finished once the bound is at
    the cutoff, or within `roughness` of the way there from the optimum.
    """
    lower, upper, gradient, missed, stiffenings = box[0], box[1], np.empty(len(z)), math.inf, 0
    state, earlier = _evaluate(layout, z, upper, duals, gradient), (math.inf, math.inf)
    for step in range(steps):
        value, bound = _cut_values(state[1], gradient, z, box)
        gap, noise, safe = (
            value - bound,
            NOISE * state[2],
            bound - ROUNDING * (state[2] + abs(bound)),
        )
        tally.value = value
        if safe > tally.bound:
            tally.bound = safe
            for i in range(len(z)):
                reduced[i] = gradient[i] if lower[i] < upper[i] else 0.0
        spare = min(roughness * (cutoff - value), COARSEST * abs(value)) if roughness else 0.0
        tolerance = max(spare, FINEST * abs(value), noise)
        if state[0] >= earlier[0] - noise and gap > earlier[1] / 2:
            gap = 0.0  # the last step gained nothing: what is left is rounding in the prices
        worst, strain, worth = _misses(layout, duals)
        holds = worth <= tolerance and worst <= (
            COARSEST if spare > FINEST * abs(value) else FINEST
        )
        if tally.bound >= cutoff or (gap <= tolerance and holds):
            return True, step + 1
        if gap > max(tolerance, strain):
            earlier, working = (state[0], gap), working_set(z, gradient, lower, upper)
            state = _advance(layout, z, upper, duals, gradient, working, state)
            continue
        slow = worst > 0.1 * missed
        missed, stiffenings = worst, stiffenings + slow
        if stiffenings > STIFFENINGS:
            break
        _recentre(layout, duals, 0.01 * worst if slow else math.inf)
        state, earlier = _evaluate(layout, z, upper, duals, gradient), (math.inf, math.inf)
    return False, steps

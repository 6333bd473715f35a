"""Thermal unit commitment with minimum up and down times (Frangioni and Gentile, section 3).

x[i, t] is the output of unit i in period t, and z[i, t] says whether the unit runs.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from conicpersp.models._checks import Floats, Ints, finite, interval, nonnegative, sizes, whole


def build(
    demand: ArrayLike,
    quadratic: ArrayLike,
    linear: ArrayLike,
    fixed: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    min_up: ArrayLike = 1,
    min_down: ArrayLike = 1,
    start_cost: ArrayLike = 0,
    *,
    ramp: ArrayLike | None = None,
) -> cp.Problem:
    """Meet each period's demand at least cost. Every other argument has an entry for each unit.

    A running unit makes between lower and upper, for quadratic x² + linear x + fixed a period.
    Once started it runs for min_up periods, and once stopped it rests for min_down. The first
    period has no past, so nothing starts or stops in it. The first constraint is the demand.
    With `ramp`, a running unit's output changes by at most that much a period, and a unit starts
    and stops at its least output.
    """
    demand = finite("demand", demand, ("periods",))
    quadratic = nonnegative("quadratic", quadratic, ("units",))
    units = quadratic.shape
    linear, fixed = finite("linear", linear, units), finite("fixed", fixed, units)
    lower, upper = interval(lower, upper, units)
    min_up, min_down = whole("min_up", min_up, units, 1), whole("min_down", min_down, units, 1)
    start_cost = nonnegative("start_cost", start_cost, units)
    ramp = None if ramp is None else nonnegative("ramp", ramp, units)[:, None]

    x = cp.Variable((len(quadratic), len(demand)), name="x")
    z = cp.Variable(x.shape, boolean=True, name="z")
    cost = cp.sum(quadratic @ cp.square(x) + linear @ x + fixed @ z)
    constraints = [
        cp.sum(x, axis=0) == demand,
        x >= cp.multiply(lower[:, None], z),
        x <= cp.multiply(upper[:, None], z),
    ]
    if len(demand) > 1:
        later = z[:, 1:]
        start = cp.Variable(later.shape, nonneg=True, name="start")
        stop = cp.Variable(later.shape, nonneg=True, name="stop")
        constraints.append(later - z[:, :-1] == start - stop)
        constraints += _lasting(start, later, min_up) + _lasting(stop, 1 - later, min_down)
        cost += cp.sum(start_cost @ start)
        if ramp is not None:
            rise, least = x[:, 1:] - x[:, :-1], lower[:, None]
            constraints += [
                rise <= cp.multiply(ramp, z[:, :-1]) + cp.multiply(least, start),
                -rise <= cp.multiply(ramp, later) + cp.multiply(least, stop),
            ]
    return cp.Problem(cp.Minimize(cost), constraints)


def _lasting(change: cp.Variable, state: cp.Expression, duration: Ints) -> list[cp.Constraint]:
    """A unit that changed to a state within its last `duration` periods is still in it."""
    periods, constraints = change.shape[1], []
    for length in np.unique(duration):
        window = np.tri(periods) - np.tri(periods, k=-length)
        units = np.flatnonzero(duration == length)
        constraints.append(change[units] @ window.T <= state[units])
    return constraints


class Data(NamedTuple):
    demand: Floats
    quadratic: Floats
    linear: Floats
    fixed: Floats
    lower: Floats
    upper: Floats
    min_up: Ints
    min_down: Ints
    start_cost: Floats

    def build(self, *, ramps: bool = False) -> cp.Problem:
        """With `ramps`, a unit takes three periods from its least output to its most."""
        return build(*self, ramp=(self.upper - self.lower) / 3 if ramps else None)


def generate(units: int, periods: int = 24, seed: int = 0) -> Data:
    """Units of 100 to 325 MW, and an hourly demand that swings daily between 30% and 80% of
    their capacity. The paper has the same horizon but prints no recipe."""
    sizes(3, units=units)
    sizes(1, periods=periods)
    rng = np.random.default_rng(seed)
    upper = rng.uniform(100, 325, units)
    lower = upper * rng.uniform(0.3, 0.5, units)
    quadratic, linear = rng.uniform(1e-5, 0.1, units), rng.uniform(40, 57, units)
    fixed, start_cost = rng.uniform(400, 600, units), rng.uniform(200, 1200, units)
    stay = rng.integers(2, 6, units)
    load = 0.55 - 0.25 * np.cos(2 * np.pi * (np.arange(periods) - 3) / 24)
    demand = upper.sum() * load * rng.uniform(0.96, 1.04, periods)
    return Data(demand, quadratic, linear, fixed, lower, upper, stay, stay.copy(), start_cost)

"""From the holdings of today to a list of trades, with costs and limits.

x[i] is the share of the budget by which asset i is bought and sold, and z[i] says whether it is.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from conicpersp.models import factor
from conicpersp.models._checks import Floats, finite, nonnegative, positive, sizes


def build(
    exposure: ArrayLike,
    specific: ArrayLike,
    mean: ArrayLike,
    held: ArrayLike,
    aversion: float,
    upper: ArrayLike,
    least_trade: ArrayLike = 0.0,
    fixed_cost: ArrayLike = 0.0,
    linear_cost: ArrayLike = 0.0,
    impact: ArrayLike = 0.0,
    turnover: float | None = None,
) -> cp.Problem:
    """Maximise the mean return, less `aversion` times the variance, less the trades' costs.

    The risk model is that of `factor.build`. The new holdings, `var_dict["w"]`, sum to those `held`
    and lie between 0 and `upper`. A trade of size t is at least `least_trade`, and costs
    fixed_cost + linear_cost t + impact t^1.5. All the trades sum to `turnover` at most.
    """
    mean = finite("mean", mean, ("assets",))
    exposure, shape = finite("exposure", exposure, (len(mean), "factors")), mean.shape
    specific, held = nonnegative("specific", specific, shape), nonnegative("held", held, shape)
    upper, least = positive("upper", upper, shape), nonnegative("least_trade", least_trade, shape)

    w = cp.Variable(shape, name="w")
    x = cp.Variable((len(mean), 2), name="x")
    z = cp.Variable((len(mean), 2), boolean=True, name="z")
    traded = cp.sum(x, axis=1)
    constraints = [
        w == held + x[:, 0] - x[:, 1],
        cp.sum(w) == held.sum(),
        w <= upper,
        x >= cp.multiply(least[:, None], z),
        x <= cp.multiply(np.column_stack([upper, held]), z),
        cp.sum(z, axis=1) <= 1,
    ]
    if turnover is not None:
        constraints.append(cp.sum(traded) <= nonnegative("turnover", turnover))
    cost = nonnegative("fixed_cost", fixed_cost, shape) @ cp.sum(z, axis=1)
    cost += nonnegative("linear_cost", linear_cost, shape) @ traded
    if (impact := nonnegative("impact", impact, shape)).any():
        cost += cp.sum(impact @ cp.power(x, 1.5))
    variance = cp.sum_squares(exposure.T @ w) + specific @ cp.square(w)
    utility = mean @ w - nonnegative("aversion", aversion) * variance
    return cp.Problem(cp.Maximize(utility - cost), constraints)


class Data(NamedTuple):
    exposure: Floats
    specific: Floats
    mean: Floats
    held: Floats
    aversion: float
    upper: float
    least_trade: float
    fixed_cost: float
    linear_cost: float
    impact: Floats
    turnover: float | None

    def build(self) -> cp.Problem:
        return build(*self)


def generate(assets: int, factors: int = 5, seed: int = 0) -> Data:
    """The market of `factor.generate`, of which up to 40 assets are held in uneven shares.

    A trade is at least 0.5%, and costs 1 basis point of the budget plus 10 of its own size.
    """
    sizes(8, assets=assets)
    exposure, specific, mean = factor.generate(assets, factors, seed)[:3]
    rng, held = np.random.default_rng([seed, 1]), np.zeros(assets)
    owned = rng.permutation(assets)[: min(40, 3 * assets // 4)]
    held[owned] = rng.dirichlet(np.full(len(owned), 8.0))
    impact = rng.uniform(0.002, 0.01, assets)
    return Data(exposure, specific, mean, held, 3.0, 0.3, 0.005, 1e-4, 1e-3, impact, turnover=0.5)

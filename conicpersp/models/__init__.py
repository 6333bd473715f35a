"""A gallery of on/off models, each in its natural form, with no perspective in it.

Every module has the same two functions:

    build(arrays...)             the `cvxpy.Problem` for your own data
    generate(sizes..., seed=0)   random `Data`, whose method `build()` gives its problem

In every problem, `var_dict["z"]` is the indicators and `var_dict["x"]` is what they switch.
"""

from conicpersp.models import (
    commitment,
    congestion,
    facility,
    factor,
    network,
    portfolio,
    rebalance,
    regression,
    scheduling,
    segmentation,
    sensor,
)

__all__ = [
    "commitment",
    "congestion",
    "facility",
    "factor",
    "network",
    "portfolio",
    "rebalance",
    "regression",
    "scheduling",
    "segmentation",
    "sensor",
]

"""The cores of the models: what users write, at a size that can be enumerated."""

from . import fitting, operations, portfolios, switches, whole

# Each family, and how often it is drawn.
FAMILIES = {
    switches.units: 14,
    switches.quadratic_units: 7,
    switches.own_atoms: 4,
    operations.concave_supply: 2,
    operations.facilities: 6,
    operations.network: 3,
    whole.whole_lots: 7,
    whole.exact_change: 1,
    whole.knapsack: 5,
    whole.set_cover: 3,
    whole.order_quantities: 1,
    whole.integer_least_squares: 3,
    switches.mixed_integers: 5,
    operations.jobs: 2,
    operations.control: 2,
    operations.utility: 5,
    operations.growth: 3,
    fitting.regression: 9,
    fitting.trend: 2,
    portfolios.portfolio: 16,
    portfolios.sharpe: 2,
    portfolios.shortfall: 2,
}

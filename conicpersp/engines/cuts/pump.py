"""One stroke of a feasibility pump, for a solution long before a large root is solved."""

from dataclasses import replace

import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines.cuts import highs
from conicpersp.program import Floats, Program

# An integer is pulled up from this fraction on. Keeping more on is more often feasible.
UPWARD = 0.3
# The nodes of the search among the last roundings.
NODES = 50
# An entry this near a whole number has no other rounding.
ROUNDED = 1e-4


def between_roundings(program: Program, x: Floats) -> tuple[Floats, Floats]:
    """The program's bounds, with each integer's at the whole numbers next to x."""
    lower, upper, integer = program.lower, program.upper, program.integer
    down, up = np.floor(x + ROUNDED).clip(lower, upper), np.ceil(x - ROUNDED).clip(lower, upper)
    return np.where(integer, down, lower), np.where(integer, up, upper)


def pumped(program: Program, x: Floats, clock: Clock) -> Floats | None:
    """A point that meets the rows, with each integer at a rounding of x's.

    An LP goes as near to one rounding as the rows allow. It has no other cost, so it is quick, and
    it leaves few integers fractional. HiGHS then takes the first way to round those.
    """
    cost = np.where(program.integer, UPWARD - x % 1, 0.0)
    for whole in (False, True):
        lower, upper = between_roundings(program, x)
        solver = highs.load(
            replace(program, cost=cost, lower=lower, upper=upper),
            integer=whole,
            mip_max_improving_sols=1,
            mip_max_nodes=NODES,
            time_limit=clock.left(),
        )
        run = highs.Run(solver, solver.cbMipInterrupt if whole else solver.cbSimplexInterrupt)
        if not run.wait(clock) or solver.getInfo().primal_solution_status != highs.FEASIBLE:
            return None
        x = np.array(solver.getSolution().col_value)
    return x

"""Solve the root, by whichever way suits the size of its support.

From nothing, an active set takes several steps for each block that ends up moving. Where many do, a
smoothed dual finds them sooner, and the active set goes on from its point.
"""

from dataclasses import replace

import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines.projected.active import diagonals
from conicpersp.engines.projected.active.core import Core
from conicpersp.engines.projected.active.smoothing import smoothed_start, smoothing_work
from conicpersp.engines.projected.active.solver import Solver
from conicpersp.presolve.table import Table, Unfolding, tabulate
from conicpersp.presolve.table.expanding import FEW_FACTORS


def start(table: Table, unfolding: Unfolding, hulls: bool, clock: Clock) -> tuple[Core, Unfolding]:
    """The core of all the blocks. The active set gets as much work as smoothing would take."""
    table = diagonals.completed(table.banded(), Clock(clock.left() / 4))
    solver = Solver(table, clock)
    root = solver.root(smoothing_work(table))
    if root is None and not solver.is_paused and table.blocks.selects.any():
        # The rows that sleep may be all that bounds the objective.
        table = replace(table, blocks=replace(table.blocks, selects=np.zeros(len(table), bool)))
        solver = Solver(table, clock)
        root = solver.root()
    if root is None and solver.is_paused and not clock.expired():
        near, m = smoothed_start(table, clock), len(table.row_lower)
        r = len(table.forms[0].factors) if table.forms else 0
        # A step costs m k² with a dense factor of k blocks, and 2 (m + r)² k with none.
        if 0 < r <= FEW_FACTORS and m * near.shares["slides"].sum() > 2 * (m + r) ** 2:
            table, unfolding = tabulate(unfolding.program, hulls, wide=True)
            near = smoothed_start(table, clock)
        solver = Solver(table, clock, near)
        root = solver.root()
    return Core(solver, root).evened(), unfolding

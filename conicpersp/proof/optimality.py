"""Complementary slackness, one constraint and one variable at a time.

A small duality gap is not enough for prices: it says nothing of a part of the model whose share of
the objective is smaller still. So each constraint's share of the gap is compared with the money
that its own variables stand for.
"""

import numpy as np

from conicpersp.program import Floats, Matrix, row_maxima
from conicpersp.proof.lagrangian import Lagrangian
from conicpersp.proof.tolerances import AGREEMENT, LEAST_GAP


def is_complementary(at: Lagrangian, sizes: Floats) -> bool:
    """`at.x` must be a solution. A variable that is near 0 counts as having its size."""
    program, x, duals, cones = at.program, at.x, at.duals, at.program.cones
    sizes, curvature = np.maximum(np.abs(x), sizes), program.quadratic.diagonal()
    money = (at.terms + curvature * sizes) * sizes
    # Where no multipliers exist, a solver's grow without end as it closes the gap.
    if money.max() * LEAST_GAP > ((np.abs(program.cost) + curvature * sizes) * sizes).max():
        return False
    # A variable that costs nothing may have only noise for prices.
    money = np.maximum(money, money[(program.cost != 0) | (curvature > 0)].min(initial=np.inf))

    def of_rows(matrix: Matrix) -> Floats:
        return row_maxima(matrix, money[matrix.indices])

    of_cones = np.bincount(cones.owner, of_rows(cones.matrix), len(cones))
    rows = program.matrix @ x
    sides = np.select(
        [duals.rows > 0, duals.rows < 0], [program.row_lower, program.row_upper], rows
    )
    in_cones = np.bincount(cones.owner, duals.cones * (cones.matrix @ x + cones.shift), len(cones))
    bend = (at.tangent - x) * (program.quadratic @ (at.tangent - x))
    return bool(
        np.all(at.losses + np.abs(bend) <= AGREEMENT * money)
        and np.all(np.abs(duals.rows * (rows - sides)) <= AGREEMENT * of_rows(program.matrix))
        and np.all(np.abs(in_cones) <= AGREEMENT * of_cones)
    )

"""Whether a MILP solver's absolute tolerances are fine enough for its bound to be believed."""

import numpy as np

from conicpersp.program import Program, row_maxima
from conicpersp.proof.tolerances import MILP_ERROR, MILP_RANGE


def rows_are_resolved(program: Program) -> bool:
    """No term hides within another's tolerance, and no offset leaves the tolerance too few digits.

    A big-M is such a term: an integer that is off by a tolerance opens a visible leak.
    """
    for matrix in (program.matrix, program.cones.matrix):
        size = np.abs(matrix.data)
        continuous = row_maxima(matrix, size * ~program.integer[matrix.indices])
        inverse = row_maxima(matrix, 1 / np.where(size > 0, size, np.inf))
        largest = row_maxima(matrix, size)
        spread = largest * np.divide(1, continuous, out=inverse, where=continuous > 0)
        if np.any(spread > MILP_RANGE):
            return False
    ends = program.row_lower, -program.row_upper, program.lower, -program.upper
    return all(end.max(initial=0) <= MILP_RANGE for end in ends)


def costs_are_resolved(program: Program, gap: float) -> bool:
    """A tolerance on the dearest variable, and the costs too faint to see, are within the gap,
    which is the least difference of objective values that must be told apart."""
    cost, width = np.abs(program.cost), program.upper - program.lower
    faint = (cost > 0) & (cost < 1 / MILP_RANGE)
    unseen = cost[faint] @ width[faint]
    return bool(max(MILP_ERROR * cost[width > 0].max(initial=0), unseen) <= gap)

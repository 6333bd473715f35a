"""Mending a solver's point until it passes the strictest check."""

import cvxpy as cp
import numpy as np

from conicpersp.bridge import to_program
from conicpersp.convex.repair import repaired
from conicpersp.proof.feasibility import is_solution
from conicpersp.proof.tolerances import POLISHED


def test_a_free_variable_at_zero_does_not_stop_the_repair():
    x = cp.Variable(3)
    program = to_program(cp.Problem(cp.Minimize(cp.sum(x)), [cp.sum(x) == 3]))
    mended = repaired(program, np.array([1 + 1e-8, 2, 0]), POLISHED)
    assert is_solution(program, mended, POLISHED)
    assert np.allclose(mended, [1, 2, 0])

"""Directions in which the objective falls without end."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp.program import Floats, Program
from conicpersp.proof.feasibility import is_solution
from conicpersp.proof.tolerances import CANCELLED, EXACT


def recession(program: Program) -> Program:
    """The directions in which a feasible point can travel for ever, at a constant slope."""

    def side(values: Floats) -> Floats:
        return np.where(np.isfinite(values), 0.0, values)

    curved = program.quadratic[np.diff(program.quadratic.indptr) > 0]
    flat = np.zeros(curved.shape[0])
    return replace(
        program,
        quadratic=sp.csr_array(program.quadratic.shape),
        constant=0.0,
        row_lower=side(program.row_lower),
        row_upper=side(program.row_upper),
        cones=replace(program.cones, shift=np.zeros_like(program.cones.shift)),
        lower=side(program.lower),
        upper=side(program.upper),
        curves=None,
    ).with_rows(curved, flat, flat)


def falls(program: Program, direction: Floats) -> bool:
    return bool(-program.cost @ direction > EXACT * (np.abs(program.cost) @ np.abs(direction)))


def is_ray(program: Program, direction: Floats) -> bool:
    """Any miss beyond rounding would grow without end along the ray, so none is allowed."""
    return falls(program, direction) and is_solution(recession(program), direction, CANCELLED)

"""A program in the standard form of conic solvers, and their answer in the program's terms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from conicpersp.clock import Clock
from conicpersp.program import Floats, Program, unit_rows
from conicpersp.proof.duality import Duals


@dataclass(frozen=True, eq=False)
class Standard:
    """Minimise ½ x'Px + c'x with b - Ax in zero, nonnegative, second-order, exponential and power
    cones, in that order."""

    p: sp.csr_array
    c: Floats
    a: sp.csc_array
    b: Floats
    zero: int
    nonnegative: int
    second_order: list[int]
    exponential: int
    power: list[float]
    certify: bool = True  # whether it may stop at what looks like a ray or a contradiction


Backend = Callable[[Standard, Clock], tuple[Floats, Floats]]


def run(backend: Backend, program: Program, clock: Clock, certify: bool) -> tuple[Floats, Duals]:
    """A point and duals, or a ray or a proof of infeasibility in their place."""
    cones, m, n = program.cones, len(program.row_lower), program.size
    low = np.concatenate([program.row_lower, program.lower])
    high = np.concatenate([program.row_upper, program.upper])
    equal = np.flatnonzero(low == high)
    above, below = (np.flatnonzero(np.isfinite(side) & (low < high)) for side in (low, high))
    linear = np.concatenate([equal, above, below])
    sign = np.concatenate([np.ones(len(equal) + len(above)), -np.ones(len(below))])

    # (u, v, w) becomes ((u + v) / 2, (u - v) / 2, w)
    u, k = cones.starts[: len(cones.rotated)], len(cones.shift)
    diagonal = np.ones(k)
    diagonal[u], diagonal[u + 1] = 0.5, -0.5
    cone_rows = np.concatenate([np.arange(k), u, u + 1])
    cone_columns = np.concatenate([np.arange(k), u + 1, u])
    mixing = sp.csr_array(
        (
            np.concatenate([sign, diagonal, np.full(2 * len(u), 0.5)]),
            (
                np.concatenate([np.arange(len(linear)), len(linear) + cone_rows]),
                np.concatenate([linear, m + n + cone_columns]),
            ),
        ),
        (len(linear) + k, m + n + k),
    )
    stacked = sp.vstack([program.matrix, unit_rows(np.arange(n), n), cones.matrix], format="csr")
    b = mixing @ np.concatenate([np.zeros(m + n), cones.shift])
    b[: len(linear)] = np.concatenate([-low[equal], -low[above], high[below]])
    standard = Standard(
        program.quadratic,
        program.cost,
        -(mixing @ stacked).tocsc(),
        b,
        len(equal),
        len(above) + len(below),
        cones.rotated.tolist(),
        cones.exponential,
        cones.power.tolist(),
        certify=certify,
    )
    x, y = backend(standard, clock)
    duals = y @ mixing
    return x, Duals(duals[:m], duals[m + n :])

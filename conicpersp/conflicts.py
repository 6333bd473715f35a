"""Why a program is infeasible: parts that cannot hold together, and weights that prove it."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.options import Options
from conicpersp.pipeline import solve_program
from conicpersp.program import Floats, Ints, Mask, Matrix, Program, row_maxima
from conicpersp.proof.duality import Duals, contradiction


def is_feasible(program: Program, clock: Clock) -> bool | None:
    """None where the time or the accuracy runs out."""
    if clock.expired():
        return None
    outcome = solve_program(program.without_objective(), Options(), clock)
    if outcome.result.status == "interrupted":
        raise KeyboardInterrupt
    if outcome.x is not None:
        return True
    return False if outcome.result.status == "infeasible" else None


def irreducible(count: int, hold: Callable[[Mask], bool | None], clock: Clock) -> tuple[Ints, bool]:
    """Of `count` parts that cannot hold together, some that still cannot, and whether each of
    those is known to be needed. `hold` says whether the parts in a mask can, if it knows.

    A run of parts is dropped if the rest still clash, and else is halved. Long runs come first, so
    k parts among n take about 2k log(n / k) tests, and the time may end at any of them.
    """
    kept, settled = np.ones(count, bool), True
    runs = deque([np.arange(count)] if count else [])
    while runs and not clock.expired():
        run = runs.popleft()
        kept[run] = False
        if (verdict := hold(kept)) is False:
            continue
        kept[run] = True
        if len(run) > 1:
            runs.extend(np.array_split(run, 2))
        elif verdict is None:
            settled = False
    return np.flatnonzero(kept), settled and not runs


def without(program: Program, parts: Ints) -> Program:
    """Parts are numbered with the rows first, and then the cones."""
    m = len(program.row_lower)
    keep = np.ones(m + len(program.cones), bool)
    keep[parts] = False
    return replace(program.keeping_rows(keep[:m]), cones=program.cones.select(keep[m:]))


def farkas(program: Program, solver: str, clock: Clock) -> Duals | None:
    """Checked weights that add the rows and cones up to a contradiction.

    They are the prices of the least t such that every constraint can be met once it is loosened by
    t times its size.
    """
    a, cones, m = program.matrix, program.cones, len(program.row_lower)
    above, below = np.isfinite(program.row_lower), np.isfinite(program.row_upper)
    row = np.concatenate([np.flatnonzero(above), np.flatnonzero(below)])
    sign = np.repeat([1.0, -1.0], [above.sum(), below.sum()])
    side = sign * np.concatenate([program.row_lower[above], program.row_upper[below]])
    rows = sp.csr_array(sp.diags_array(sign) @ a[row])

    # (1, 1, 0, ...) is inside a rotated or a power cone, and (-1, 1, 1) inside an exponential one.
    exponential = (cones.owner - len(cones.rotated) >= 0) & (
        cones.owner - len(cones.rotated) < cones.exponential
    )
    inward = np.where(exponential, np.where(cones.position == 0, -1, 1), cones.position < 2)
    size = np.zeros(len(cones))
    np.maximum.at(size, cones.owner, _sizes(cones.matrix, cones.shift))

    loose = replace(
        program.without_objective().with_columns(np.ones(1), np.zeros(1), np.full(1, np.inf)),
        matrix=sp.hstack([rows, _sizes(rows, side)[:, None]], format="csr"),
        row_lower=side,
        row_upper=np.full(len(side), np.inf),
        cones=replace(
            cones,
            matrix=sp.hstack([cones.matrix, (inward * size[cones.owner])[:, None]], format="csr"),
        ),
    )
    found = convex.solve(loose, loose.lower, loose.upper, solver, clock)
    if found.row_duals is None or found.cone_duals is None:
        return None
    weights = np.bincount(row, sign * found.row_duals, m).astype(float)
    duals = Duals(weights, found.cone_duals).valid_for(program)
    return contradiction(program, duals)


def _sizes(matrix: Matrix, constants: Floats) -> Floats:
    """A row's constant, or else its largest coefficient, or else 1."""
    size = np.where(constants != 0, np.abs(constants), row_maxima(matrix, np.abs(matrix.data)))
    return np.where(size > 0, size, 1.0)

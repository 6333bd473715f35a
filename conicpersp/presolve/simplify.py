"""Bring a program to a plain form, whichever modelling layer or file format spelt it."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp.clock import Clock
from conicpersp.convex.cones import is_norm, mapped, rotation
from conicpersp.convex.restriction import bounds_from_rows, flattened, settle
from conicpersp.presolve.auxiliaries import eliminate_auxiliaries
from conicpersp.presolve.bounds import round_inward, without_slack_sides
from conicpersp.presolve.locks import column_counts, cone_blocks, far_bound, is_linear, row_blocks
from conicpersp.presolve.postsolve import Postsolve
from conicpersp.program import Program
from conicpersp.proof.cones import is_signed
from conicpersp.proof.tolerances import CANCELLED

# Each pass unwraps one layer of auxiliary variables, and real models have a handful.
PASSES = 12


def simplify(
    program: Program, postsolve: Postsolve, clock: Clock, substitute: bool = True
) -> Program:
    """Raises Infeasible where that is plain from the bounds. Substitutions can cancel digits."""
    for _ in range(PASSES):
        before = program
        program = _with_plain_cones(program)
        program = without_slack_sides(_with_rows_as_bounds(program))
        program = _without_settled_columns(program, postsolve)
        if substitute and program.size == before.size:
            program = eliminate_auxiliaries(program, postsolve)
        if program.size == before.size or clock.expired():
            break
    return _with_rows_as_bounds(program)


def _with_rows_as_bounds(program: Program) -> Program:
    lower, upper = program.lower.copy(), program.upper.copy()
    live = np.ones(len(program.row_lower), bool)
    settle(lower, upper, program.noise)
    bounds_from_rows(program, lower, upper, live, program.noise)
    round_inward(lower, upper, program.integer, CANCELLED + program.noise)
    settle(lower, upper, program.noise)
    program = replace(program, lower=lower, upper=upper)
    return program if live.all() else program.keeping_rows(live)


def _with_plain_cones(program: Program) -> Program:
    """Rotate disguised cones, write polyhedral ones as rows, and note the signs that they imply."""
    cones = program.cones
    if not len(cones):
        return program
    if turned := rotation(cones):
        cones = mapped(cones, *turned)
    live = np.ones(len(cones), bool)
    program, _ = flattened(replace(program, cones=cones), program.lower, program.upper, live)
    if (absolute := live & is_norm(cones) & (cones.sizes == 3)).any():  # |w| ≤ t
        t, g, h = cones.starts[absolute], cones.matrix, cones.shift
        rows = sp.vstack([g[t] - g[t + 2], g[t] + g[t + 2]], format="csr")
        low = -np.concatenate([h[t] - h[t + 2], h[t] + h[t + 2]])
        program = program.with_rows(rows, low, np.full(len(low), np.inf))
        live &= ~absolute
    cones = cones if live.all() else cones.select(live)

    g, lower, upper = cones.matrix, program.lower.copy(), program.upper.copy()
    signed = is_signed(cones)
    rows = np.flatnonzero(signed & (np.diff(g.indptr) == 1))
    column, slope = g.indices[g.indptr[rows]], g.data[g.indptr[rows]]
    end = -cones.shift[rows] / slope + 0.0
    np.maximum.at(lower, column[slope > 0], end[slope > 0])
    np.minimum.at(upper, column[slope < 0], end[slope < 0])
    return replace(program, cones=cones, lower=lower, upper=upper)


def _without_settled_columns(program: Program, postsolve: Postsolve) -> Program:
    """Remove fixed variables, and those that nothing keeps from the bound they prefer."""
    gone, values = program.lower == program.upper, program.lower
    for direction in (-1, 1):
        end = far_bound(program, direction)
        free = is_linear(program) & ~gone & (direction * program.cost <= 0) & np.isfinite(end)
        if free.any():
            free &= column_counts(program.matrix, row_blocks(program, direction)) == 0
            free &= column_counts(program.cones.matrix, cone_blocks(program, direction)) == 0
            gone, values = gone | free, np.where(free, end, values)
    return postsolve.remove(program, gone, values)

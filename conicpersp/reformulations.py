"""The forms in which a strengthened program is offered to other solvers.

Two of them trade cones for something simpler that touches the perspective at the relaxation's
optimum. The relaxation's duals have priced every linking row in, so the root bound is kept.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.engines.cuts.lifting import lift
from conicpersp.presolve.blocks import find_blocks
from conicpersp.presolve.bounds import activity, implied_bounds
from conicpersp.presolve.perspective import is_switched_by
from conicpersp.presolve.switches import find_off_values
from conicpersp.program import Cones, Floats, Program, Squares, Switches, unit_rows
from conicpersp.proof.cones import exponents, into_dual, is_exponential

# Tangents of a term with no bounds span this multiple of its argument at the relaxation's optimum.
SPAN = 3.0
# Tangents are no steeper than this, in scaled units, to keep the linear model well conditioned.
STEEPEST = 1e4


class Unswitched(Exception):
    """Without its cone, nothing would hold this column at 0 when it is off."""

    def __init__(self, column: int) -> None:
        self.column = column


def rewritten(program: Program, form: str, cuts: int) -> Program:
    if form == "conic" or not program.size:
        return program.with_epigraphs()
    program = _with_switches_as_rows(program, keep_cones=form == "projected")
    return _projected(program) if form == "projected" else _linearised(program, cuts)


def _with_switches_as_rows(program: Program, keep_cones: bool) -> Program:
    """State l z ≤ x ≤ u z for each variable that only a cone or a square has been switching."""
    pairs = program.squares if keep_cones else program.switches
    bare = program if keep_cones else replace(program, cones=Cones.none(program.size))
    off_values, _ = find_off_values(bare, *implied_bounds(program), Clock())
    held = replace(
        program,
        switches=Switches(
            off_values.variable[off_values.off == 0], off_values.indicator[off_values.off == 0]
        ),
    )
    loose = ~is_switched_by(held, pairs.variable, pairs.indicator)
    x, z, n = pairs.variable[loose], pairs.indicator[loose], program.size
    if (endless := np.isinf(program.lower[x] - program.upper[x])).any():
        raise Unswitched(int(x[endless][0]))
    for sign, end in ((1.0, program.lower), (-1.0, program.upper)):
        rows = sign * (unit_rows(x, n) - unit_rows(z, n, end[x]))
        program = program.with_rows(rows, np.zeros(len(x)), np.full(len(x), np.inf))
    return program


def _projected(program: Program) -> Program:
    """AP²R: a x² / z gives way to a (x - p z)² + 2 a p x - a p² z.

    For any p, that is a x² at z = 1 and 0 at z = 0, and it touches the perspective where x = p z.
    """
    squares, n, k = program.squares, program.size, len(program.squares)
    if not k:
        return program
    conic = replace(program, switches=squares).with_epigraphs()
    duals = convex.solve(conic, conic.lower, conic.upper).cone_duals
    p = np.zeros(k)
    if duals is not None:  # a cone's dual is a multiple of (1, p², -2p)
        p = -duals[2 : 3 * k : 3] / (2 * squares.weight)
    blocks = find_blocks(program)
    at = np.searchsorted(blocks.variable, squares.variable)
    p, a = np.clip(p, blocks.lower[at], blocks.upper[at]), squares.weight
    x, z = unit_rows(squares.variable, n), unit_rows(squares.indicator, n)
    cost = program.cost + (2 * a * p) @ x - (a * p**2) @ z
    free = np.full(k, np.inf)
    program = replace(program, cost=cost, squares=Squares()).with_columns(np.zeros(k), -free, free)
    names = sp.hstack([sp.diags_array(p) @ z - x, sp.eye_array(k)], format="csr")
    curvature = sp.diags_array(np.concatenate([np.zeros(n), 2 * a]))
    return replace(program, quadratic=program.quadratic + curvature).with_rows(names, 0 * p, 0 * p)


def _linearised(program: Program, count: int) -> Program:
    """Each cone as `count` inequalities λ · s ≥ 0, for λ in its dual cone: the relaxation's own λ,
    and tangents spread over the range of the term's argument."""
    program = lift(program).program
    cones, root = program.cones, convex.solve(program, program.lower, program.upper)
    if not len(cones):
        return program
    known = [] if root.cone_duals is None else [root.cone_duals]
    x = np.zeros(program.size) if root.x is None else root.x
    spread = count - len(known)
    program = replace(program, cones=Cones.none(program.size))
    low, high = _argument_range(program, cones, x)
    shares = (np.arange(spread) + 0.5) / max(spread, 1) if spread < 3 else np.linspace(0, 1, spread)
    for duals in known + [_tangents(cones, low + share * (high - low)) for share in shares]:
        duals = into_dual(cones, duals)
        size = np.zeros(len(cones))
        np.maximum.at(size, cones.owner, np.abs(duals))
        weights = duals / np.where(size > 0, size, 1)[cones.owner]
        sums = sp.csr_array((weights, (cones.owner, np.arange(len(duals)))))[size > 0]
        program = program.with_rows(
            sums @ cones.matrix, -(sums @ cones.shift), np.full(sums.shape[0], np.inf)
        )
    return program


def _argument_range(program: Program, cones: Cones, x: Floats) -> tuple[Floats, Floats]:
    """For each cone, the span of its argument over its denominator: w / v, or r / s."""
    lower, upper = implied_bounds(program)
    blocks = find_blocks(replace(program, lower=lower, upper=upper))
    lower[blocks.variable], upper[blocks.variable] = blocks.lower, blocks.upper
    lower[blocks.indicator] = 1
    least, most = (side + cones.shift for side in activity(cones.matrix, lower, upper))
    top, bottom = cones.starts + 2 * ~is_exponential(cones), cones.starts + 1
    values = cones.matrix @ x + cones.shift
    with np.errstate(all="ignore"):
        reach = SPAN * np.fmax(np.abs(values[top] / np.maximum(values[bottom], 1 / STEEPEST)), 1)
        over = np.where(least[bottom] > 0, least[bottom], np.nan)
        ends = np.array([least[top], most[top]])
        ratios = np.concatenate([ends / over, ends / most[bottom]])
    low = np.where(
        np.isfinite(ratios[[0, 2]]).all(axis=0),
        ratios.min(axis=0),
        np.where(least[top] >= 0, 0, -reach),
    )
    high = np.where(np.isfinite(ratios[[1, 3]]).all(axis=0), ratios.max(axis=0), reach)
    return np.where(np.isfinite(low), low, -reach), np.where(np.isfinite(high), high, reach)


def _tangents(cones: Cones, p: Floats) -> Floats:
    """The dual vectors of the tangents at argument p.

    u ≥ v |w / v|^q, with q = 1 / α, has the tangent u ≥ q sign(p) |p|^(q-1) w - (q - 1) |p|^q v,
    and t ≥ s exp(r / s) has t ≥ exp(p) (r + (1 - p) s).
    """
    first, q, curved = cones.starts, 1 / exponents(cones), is_exponential(cones)
    size = np.minimum(np.abs(p), STEEPEST ** (1 / q))
    r = np.clip(p, -np.log(STEEPEST), np.log(STEEPEST))
    duals = np.zeros(len(cones.shift))
    duals[first] = np.where(curved, -np.exp(r), 1)
    duals[first + 1] = np.where(curved, np.exp(r) * (r - 1), (q - 1) * size**q)
    duals[first + 2] = np.where(curved, 1, -q * np.sign(p) * size ** (q - 1))
    return duals

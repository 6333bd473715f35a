"""The perspective of a cone, in one formula.

Let s be a cone's rows, and s₀ their value at the cone's cheapest point when z is off. Then

    s - (1 - z) s₀  in the cone

says the same at z = 0 and at z = 1, and is the convex hull between. It turns x² ≤ t into x² ≤ t z,
and changes nothing in a cone that is in perspective already, whose s₀ is 0.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicpersp.convex.cones import is_norm
from conicpersp.presolve.locks import switched_columns
from conicpersp.presolve.postsolve import Postsolve
from conicpersp.program import Floats, Ints, Mask, Matrix, Program, entry_rows, row_sums
from conicpersp.proof.cones import contains, exponents, is_exponential, is_rotated, tail_norms
from conicpersp.proof.rounding import cleaned
from conicpersp.proof.tolerances import CERTAIN, ROUNDING


@dataclass(frozen=True, eq=False)
class OffPoints:
    """For each cone or row, its indicator, or -1; and for each of their rows, s₀."""

    indicator: Ints
    values: Floats


def is_switched_by(program: Program, columns: Ints, indicators: Ints) -> Mask:
    """Whether each column is 0 when the indicator beside it is."""
    n, switches = np.int64(program.size), program.switches
    listed = np.isin(columns * n + indicators, switches.variable * n + switches.indicator)
    return (indicators >= 0) & (listed | (columns == indicators))


def leading_indicators(program: Program, groups: Ints, columns: Ints, count: int) -> Ints:
    """For each group of entries, the indicator that pins the most of them, or -1."""
    n, switches = program.size, program.switches
    own = np.flatnonzero(program.binary)
    rows, z = np.concatenate([switches.variable, own]), np.concatenate([switches.indicator, own])
    # Of a variable's indicators the earlier listed wins, and a binary alone counts for least.
    votes = np.concatenate([np.linspace(1.01, 1, len(switches)), np.full(len(own), 0.5)])
    members = sp.csr_array((np.ones(len(groups)), (groups, columns)), (count, n))
    tally = members @ sp.csr_array((votes, (rows, z)), (n, n))
    order = np.lexsort((tally.data, entry_rows(tally)))
    leader = np.full(count, -1)
    leader[entry_rows(tally)[order]] = tally.indices[order]
    return leader


def switched_rows(program: Program) -> Mask:
    """The cones' rows that have a switched variable, and that one indicator makes constant."""
    g = program.cones.matrix
    rows = entry_rows(g)
    leader = leading_indicators(program, rows, g.indices, g.shape[0])
    loose = row_sums(g, ~is_switched_by(program, g.indices, leader[rows]))
    return (loose == 0) & (row_sums(g, ~program.binary[g.indices]) > 0)


def lone_off_points(program: Program) -> OffPoints:
    """The off point of each cone that its indicator makes constant, but for one epigraph row.

    That row may hold anything: it only has to be large enough, so its least value serves.
    """
    cones, g = program.cones, program.cones.matrix
    rows, first, h = entry_rows(g), cones.starts, cones.shift
    indicator = leading_indicators(program, cones.owner[rows], g.indices, len(cones))
    loose = row_sums(g, ~is_switched_by(program, g.indices, indicator[cones.owner[rows]])) > 0
    count, exponential = np.bincount(cones.owner, loose, len(cones)), is_exponential(cones)
    values, w, alpha = h.copy(), tail_norms(cones, h), exponents(cones)
    a, b, c = h[first], h[first + 1], h[first + 2]
    norm = is_norm(cones) & loose[first]
    with np.errstate(all="ignore"):
        cases = (
            (norm, (0, 1), w),
            (~exponential, (0,), np.where(w == 0, 0, (w / b ** (1 - alpha)) ** (1 / alpha))),
            (~exponential, (1,), np.where(w == 0, 0, (w / a**alpha) ** (1 / (1 - alpha)))),
            (exponential, (0,), np.where(b == 0, 0, b * np.log(c / b))),
            (exponential, (2,), np.where(b == 0, 0, b * np.exp(a / b))),
            (~exponential & (a * b == 0) & (cones.sizes == 3), (2,), 0 * w),
        )
    solved = count == 0
    for kind, places, least in cases:
        here = kind & (count == len(places)) & loose[first + places[0]] & np.isfinite(least)
        for place in places:
            values[first[here] + place] = least[here]
        solved |= here
    solved &= contains(cones, values, 16 * ROUNDING * np.abs(values))
    return OffPoints(np.where(solved, indicator, -1), values)


def in_perspective(matrix: Matrix, indicator: Ints, values: Floats) -> tuple[Matrix, Floats]:
    """Each row less (1 - z) s₀: its new coefficients, and what its constant loses."""
    lost = np.where(indicator >= 0, values, 0.0)
    rows = np.flatnonzero(lost)
    gained = sp.csr_array((lost[rows], (rows, indicator[rows])), matrix.shape)
    return cleaned(matrix + gained, abs(matrix) + abs(gained)), lost


def with_cone_perspectives(program: Program, points: OffPoints) -> Program:
    cones = program.cones
    matrix, lost = in_perspective(cones.matrix, points.indicator[cones.owner], points.values)
    return replace(program, cones=replace(cones, matrix=matrix, shift=cones.shift - lost))


def with_row_perspectives(program: Program, indicator: Ints, values: Floats) -> Program:
    """A one-sided row is a cone of one dimension. `values` are the rows' when off."""
    one_sided = np.isinf(program.row_lower) != np.isinf(program.row_upper)
    side = np.where(np.isinf(program.row_lower), program.row_upper, program.row_lower)
    slack = values - np.clip(values, program.row_lower, program.row_upper)
    slack = np.where(one_sided & (slack == 0) & (np.abs(values - side) > CERTAIN), values - side, 0)
    matrix, lost = in_perspective(program.matrix, indicator, slack)
    return replace(
        program,
        matrix=matrix,
        row_lower=program.row_lower + lost,
        row_upper=program.row_upper + lost,
    )


def without_slack_when_off(program: Program) -> Program:
    """a'x + c z ≤ b becomes a'x + c z ≤ b z, where z switches off all of x."""
    a, rows = program.matrix, entry_rows(program.matrix)
    slack = (program.row_lower < 0) & (program.row_upper > 0)
    slack &= (row_sums(a, program.binary[a.indices]) == 1) & (np.diff(a.indptr) > 2)
    if not slack.any():
        return program
    z = row_sums(a, 1.0 * a.indices * program.binary[a.indices]).astype(np.intp)
    at = slack[rows]
    slack[rows[at][~is_switched_by(program, a.indices[at], z[rows[at]])]] = False
    if not slack.any():
        return program
    return with_row_perspectives(program, np.where(slack, z, -1), np.zeros(len(z)))


def note_cones(program: Program, postsolve: Postsolve, strengthened: Mask) -> None:
    cones, g = program.cones, program.cones.matrix
    cone, switched = cones.owner[entry_rows(g)], switched_columns(program)
    touched = np.bincount(cone, switched[g.indices], len(cones)) > 0
    norm, exponential = is_norm(cones), is_exponential(cones)
    for kind, among in (
        ("norm", norm),
        ("rotated cone", is_rotated(cones) & ~norm),
        ("exponential cone", exponential),
        ("power cone", ~is_rotated(cones) & ~exponential),
    ):
        for chosen, reason in (
            (strengthened, ""),
            (~strengthened & ~touched, "its variables have no indicator, or one that must be on"),
            (~strengthened & touched, "no one binary switches all its arguments to a finite cost"),
        ):
            at = (among & chosen)[cone] & ~program.binary[g.indices]
            postsolve.note(program, kind, cone[at], g.indices[at], reason)

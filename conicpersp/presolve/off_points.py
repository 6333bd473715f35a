"""The cheapest point of each of many small, separate programs, with a proof for each."""

from dataclasses import dataclass, replace

import numpy as np

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.program import Floats, Ints, Mask, Program
from conicpersp.proof.cones import contains, harmless_direction
from conicpersp.proof.duality import best_lagrangian
from conicpersp.proof.lagrangian import Duals
from conicpersp.proof.tolerances import CERTAIN

# The parts are solved all at once, and in halves where one has no solution.
MOST_SOLVES = 15
# A part whose point is this near 0 is tried at 0.
NEAR = 1e-4


@dataclass(frozen=True, eq=False)
class Parts:
    """A program, and which of `count` parts each of its columns, rows and cones belongs to."""

    program: Program
    of_columns: Ints
    of_rows: Ints
    of_cones: Ints
    count: int

    def any(self, owners: Ints, where: Mask) -> Mask:
        return np.bincount(owners[where], minlength=self.count) > 0

    def only(self, chosen: Mask) -> "Parts":
        program, used = self.program, chosen[self.of_columns]
        rows, cones = chosen[self.of_rows], chosen[self.of_cones]
        lower, upper = program.holding(~used, np.zeros(program.size))
        rest = replace(program, cones=program.cones.select(cones), lower=lower, upper=upper)
        rest = rest.keeping_rows(rows)
        return replace(
            self, program=rest, of_rows=self.of_rows[rows], of_cones=self.of_cones[cones]
        )


def cheapest_points(parts: Parts, wanted: Mask, clock: Clock) -> tuple[Floats, Mask]:
    """A point, and the wanted parts for which it is certain to be the cheapest.

    Parts that are too cheap to be seen beside the others are solved again without them.
    """
    point, known = np.zeros(parts.program.size), wanted & _rest_at_zero(parts)
    batches = [np.flatnonzero(wanted & ~known)]
    for turn in range(MOST_SOLVES):
        if not batches or not len(batch := batches.pop(0)):
            break
        chosen = np.bincount(batch, minlength=parts.count) > 0
        if (found := _solved(parts.only(chosen), clock)) is None:
            batches += np.array_split(batch, 2) if len(batch) > 1 else []
            continue
        x, certain = found[0], found[1] & chosen
        point, known = np.where(certain[parts.of_columns], x, point), known | certain
        if (certain.any() or not turn) and not certain[batch].all():
            cost = parts.program.cost
            values = np.bincount(parts.of_columns, np.abs(cost * x))[parts.of_columns]
            cost = cost / np.where(values > 0, values, 1)
            parts = replace(parts, program=replace(parts.program, cost=cost))
            batches.append(batch[~certain[batch]])
    return point, known


def _allow_zero(parts: Parts) -> Mask:
    program, cones = parts.program, parts.program.cones
    return ~(
        parts.any(parts.of_rows, (program.row_lower > 0) | (program.row_upper < 0))
        | parts.any(parts.of_cones, ~contains(cones, cones.shift, 0 * cones.shift))
        | parts.any(parts.of_columns, (program.lower > 0) | (program.upper < 0))
    )


def _rest_at_zero(parts: Parts) -> Mask:
    """The parts that allow 0, and plainly can do no better."""
    program, cones, g = parts.program, parts.program.cones, parts.program.cones.matrix
    rows = (harmless_direction(cones) > 0) & (cones.shift == 0) & (np.diff(g.indptr) == 1)
    at, signed = g.indptr[:-1][rows], program.lower == 0
    signed[g.indices[at[g.data[at] > 0]]] = True
    best = (program.cost == 0) | (signed & (program.cost > 0))
    return _allow_zero(parts) & ~parts.any(parts.of_columns, ~best)


def _solved(parts: Parts, clock: Clock) -> tuple[Floats, Mask] | None:
    """A point, and the parts whose own share of the duality gap is negligible."""
    program, of_entries = parts.program, parts.of_cones[parts.program.cones.owner]
    found = convex.solve(program, program.lower, program.upper, clock=clock)
    if found.x is None or found.row_duals is None or found.cone_duals is None:
        return None
    # No gap is small beside a value of 0. There the proof has to do without any constant.
    zero = _allow_zero(parts) & ~parts.any(parts.of_columns, np.abs(found.x) > NEAR)
    sides = np.where(found.row_duals > 0, program.row_lower, program.row_upper)
    rows = np.where(zero[parts.of_rows] & (sides != 0), 0.0, found.row_duals)
    cones = np.where(zero[of_entries] & (program.cones.shift != 0), 0.0, found.cone_duals)
    x = np.where(zero[parts.of_columns], 0.0, found.x)
    at = best_lagrangian(program, x, Duals(rows, cones).valid_for(program))

    owners = np.concatenate([parts.of_columns, parts.of_rows[at.duals.rows != 0], of_entries])
    terms = np.append((program.cost - at.reduced) * x + at.losses, -at.duals.constants(program))
    gaps, sizes = (np.bincount(owners, each, parts.count) for each in (terms, np.abs(terms)))
    return x, np.isfinite(sizes) & (np.abs(gaps) <= CERTAIN * sizes)

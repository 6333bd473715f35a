"""What a solver's answer proves. Its own status and objective value are never believed."""

import math
from dataclasses import dataclass, replace

import numpy as np

from conicpersp.program import Floats, Program, entry_rows, row_maxima, row_sums
from conicpersp.proof.cones import contains, harmless_direction, into_dual

# A reduced cost under this share of its column's terms is a solver's noise. It is charged over
# the variable's own size, not over the distance to a bound that may be huge or missing.
NOISE = 1e-6
# Where a column's terms all vanish, noise is measured against this share of the largest term.
QUIET = 1e-3
# A proof of infeasibility must cover every scaled point up to this size.
REACH = 1e7
# A proof or a ray must hold by this share of its terms, to be more than rounding.
MARGIN = 1e-9
# A ray of unit length may miss a scaled row by this much, times the objective's rate of fall.
RAY = 1e-7


@dataclass(frozen=True, eq=False)
class Duals:
    """Multipliers: a row's is positive where its lower side holds it."""

    rows: Floats
    cones: Floats

    def valid_for(self, program: Program) -> "Duals":
        side = np.where(self.rows > 0, program.row_lower, program.row_upper)
        rows = np.where(np.isfinite(side), self.rows, 0.0)
        return Duals(rows, into_dual(program.cones, self.cones))

    def pull(self, program: Program) -> Floats:
        return self.rows @ program.matrix + self.cones @ program.cones.matrix

    def constants(self, program: Program) -> Floats:
        held = self.rows != 0
        side = np.where(self.rows > 0, program.row_lower, program.row_upper)
        return np.concatenate([self.rows[held] * side[held], -self.cones * program.cones.shift])


def dual_bound(program: Program, x: Floats, duals: Duals) -> tuple[float, Floats]:
    """The Lagrangian bound of valid duals, with the objective linearised at x, and the reduced
    costs that it rests on."""
    curve = program.quadratic @ x
    reduced = curve + program.cost - duals.pull(program)
    terms = np.abs(curve) + np.abs(program.cost)
    terms += np.abs(duals.rows) @ abs(program.matrix)
    terms += np.abs(duals.cones) @ abs(program.cones.matrix)
    distance = np.where(reduced > 0, x - program.lower, program.upper - x)
    radius = np.maximum(np.abs(x), 1)
    typical = min(1.0, max(terms.max(initial=0), np.abs(program.quadratic.data).max(initial=0)))
    noise = np.abs(reduced) <= NOISE * np.maximum(terms, QUIET * (typical or 1.0))
    cut_short = noise & (distance > radius)
    loss = np.abs(reduced) @ np.where(cut_short, radius, distance)
    bound = program.constant - 0.5 * curve @ x + duals.constants(program).sum() + reduced @ x - loss
    return (float(bound) if np.isfinite(bound) else -math.inf), np.where(cut_short, 0.0, reduced)


def proves_infeasible(program: Program, duals: Duals) -> bool:
    """Farkas: valid duals weigh the constraints into one that no point within the bounds meets.

    A variable that loosens each of its constraints as it grows without end can meet them all,
    however far it has to go: t ≥ exp(x) does. The proof must stand without those.
    """
    if not _contradicts(program, duals):
        return False
    a, g = program.matrix, program.cones.matrix
    escapes, rows = np.zeros(program.size, bool), entry_rows(a)
    harmless = g.data * harmless_direction(program.cones)[entry_rows(g)]
    for direction, end in ((1, program.upper), (-1, program.lower)):
        side = np.where(direction * a.data > 0, program.row_upper[rows], program.row_lower[rows])
        free = np.isinf(end)
        free[a.indices[np.isfinite(side)]] = free[g.indices[direction * harmless <= 0]] = False
        escapes |= free
    if not escapes.any():
        return True
    rest = Duals(
        duals.rows * (row_sums(a, escapes[a.indices]) == 0),
        duals.cones * (row_sums(g, escapes[g.indices]) == 0),
    ).valid_for(program)
    return _contradicts(program, rest, REACH**0.5)  # a cone's dual loses half its digits here


def _contradicts(program: Program, duals: Duals, reach: float = REACH) -> bool:
    slope = -duals.pull(program)
    lower = np.where(
        np.isfinite(program.lower), program.lower, np.minimum(program.upper, 0) - reach
    )
    upper = np.where(
        np.isfinite(program.upper), program.upper, np.maximum(program.lower, 0) + reach
    )
    terms = np.concatenate([duals.constants(program), slope * np.where(slope > 0, lower, upper)])
    return bool(terms.sum() > MARGIN * np.abs(terms).sum())


def recession(program: Program) -> Program:
    """The directions in which the constraints let a feasible point travel for ever."""

    def side(values: Floats) -> Floats:
        return np.where(np.isfinite(values), 0.0, values)

    return replace(
        program,
        constant=0.0,
        row_lower=side(program.row_lower),
        row_upper=side(program.row_upper),
        cones=replace(program.cones, shift=np.zeros_like(program.cones.shift)),
        lower=side(program.lower),
        upper=side(program.upper),
        curves=None,
    )


def is_ray(program: Program, direction: Floats) -> bool:
    """Whether the objective falls without end along the direction, within the constraints."""
    cone = recession(program)
    d = np.clip(direction, cone.lower, cone.upper)
    if not d.any():
        return False
    d = d / np.abs(d).max()
    fall = -program.cost @ d
    if not fall > MARGIN * (np.abs(program.cost) @ np.abs(d)):
        return False
    play = RAY * min(1.0, fall / np.abs(program.cost).max())
    q, rows, g = program.quadratic, cone.matrix @ d, cone.cones.matrix
    return bool(
        np.all(np.abs(q @ d) <= play * row_maxima(q, np.abs(q.data)))
        and np.all((rows >= cone.row_lower - play) & (rows <= cone.row_upper + play))
        and contains(cone.cones, g @ d, np.full(g.shape[0], play)).all()
    )

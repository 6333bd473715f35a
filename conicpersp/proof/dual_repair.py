"""Move multipliers until no reduced cost presses towards a bound that is missing or far away.

A solver leaves each reduced cost off by 1e-9 or so, which over an endless range proves nothing.
Whatever comes of the move is judged as any other multipliers are, so nothing here has to be exact.
"""

import numpy as np
import scipy.sparse as sp

from conicpersp.program import Cones, Floats, Mask, Matrix, entry_rows, row_maxima, row_sums
from conicpersp.proof.cones import exponents, is_exponential, tail_norms
from conicpersp.proof.lagrangian import Duals, Lagrangian
from conicpersp.proof.least_change import least_change, stepped

# A bound is far where it is this many times the variable's value, or 1, away.
FAR = 16.0
# A reduced cost under this share of its terms may be noise.
FAINT = 1e-3
# How freely a multiplier that is at the edge of its cone or sign leaves it.
LEAST_PLAY = 1e-4
# A column that is still off by this share of its terms, after some repairs, holds only noise.
HOPELESS = 1e-6


def reach(at: Lagrangian) -> Floats:
    return FAR * np.maximum(np.abs(at.x), 1)


def suspects(at: Lagrangian) -> Mask:
    """The reduced costs to cancel: all with no bound to press on, and noise with a far one."""
    noise = (np.abs(at.reduced) <= FAINT * at.terms) | (
        at.terms <= FAINT**2 * at.terms.max(initial=0)
    )
    return np.isinf(at.distance) | (noise & (at.distance > reach(at)))


def repaired(at: Lagrangian) -> Lagrangian:
    """The least change, each multiplier's measured by its own size, that cancels those reduced
    costs. Any other with a far bound on its other side may change by about its own size too."""
    program, duals, cones = at.program, at.duals, at.program.cones
    wide = np.maximum(at.x - program.lower, program.upper - at.x) > reach(at)
    pressing = suspects(at)

    stacked = sp.vstack([program.matrix, cones.matrix, -program.quadratic], format="csr")
    values = np.concatenate([duals.rows, duals.cones, at.tangent])
    m, k = len(duals.rows), len(duals.cones)
    signless = np.ones(len(values), bool)
    signless[:m], signless[m : m + k] = program.row_lower == program.row_upper, False
    scales = _unnoticed(stacked, wide, at.terms)
    scales = np.where(
        signless, scales, np.maximum(abs(values), LEAST_PLAY * scales * (values != 0))
    )
    scales[m : m + k], normals, plays = _along_the_cones(cones, duals.cones)

    one_sided = np.minimum(at.x - program.lower, program.upper - at.x) <= reach(at)
    own = np.maximum(np.abs(at.reduced) * ~pressing, LEAST_PLAY * at.terms * one_sided) * wide

    # One equation per wide column, then one per cone. Each has an unknown for its own play.
    owner, entries, n = entry_rows(stacked), wide[stacked.indices], program.size
    equations = np.arange(n + len(cones))
    parts = (
        ((stacked.data * scales[owner])[entries], stacked.indices[entries], owner[entries]),
        (normals, n + cones.owner, m + np.arange(k)),
        (np.append(own, plays), equations, len(values) + equations),
    )
    data, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    system = sp.csr_array((data, (rows, columns)), (len(equations), len(values) + len(equations)))
    step = least_change(system, np.append(at.reduced * pressing, np.zeros(len(cones))))

    moved = stepped(values, scales * step[: len(values)])
    moved[:m] *= signless[:m] | (moved[:m] * duals.rows > 0)
    valid = Duals(moved[:m], moved[m : m + k]).valid_for(program)
    return Lagrangian(program, at.x, moved[m + k :], valid)


def without_noise(at: Lagrangian) -> Lagrangian:
    """Drop the multipliers of the costless columns that no repair has brought near 0."""
    program, cones = at.program, at.program.cones
    noisy = suspects(at) & (np.abs(at.reduced) > HOPELESS * at.terms)
    noisy &= program.cost == 0
    if not noisy.any():
        return at

    def clean(matrix: Matrix) -> Mask:
        return row_sums(matrix, noisy[matrix.indices]) == 0

    duals = Duals(at.duals.rows * clean(program.matrix), at.duals.cones * clean(cones.matrix))
    tangent = at.tangent * clean(program.quadratic)
    return Lagrangian(program, at.x, tangent, duals.valid_for(program))


def _unnoticed(matrix: Matrix, wide: Mask, terms: Floats) -> Floats:
    """For each row, the largest multiplier that adds no more to a wide column than it has."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = np.abs(matrix.data) / terms[matrix.indices]
    largest = row_maxima(matrix, np.where(wide[matrix.indices] & (matrix.data != 0), shares, 0))
    return np.divide(1, largest, out=np.zeros_like(largest), where=largest > 0)


def _along_the_cones(cones: Cones, duals: Floats) -> tuple[Floats, Floats, Floats]:
    """A scale for each entry; in those units, the normal of the dual cone's boundary; and how far
    each dual is inside."""
    if not len(cones):
        return duals, duals, duals
    first, alpha, owner = cones.starts, exponents(cones), cones.owner
    with np.errstate(all="ignore"):
        # (u / α)^α (v / (1 - α))^(1 - α) ≥ ‖w‖
        u, v, w = duals[first], duals[first + 1], tail_norms(cones, duals)
        room = (u / alpha) ** alpha * (v / (1 - alpha)) ** (1 - alpha)
        scales, normals, inside = room[owner], -duals / w[owner], 1 - w / room
        scales[first], scales[first + 1], normals[first], normals[first + 1] = (
            u,
            v,
            alpha,
            1 - alpha,
        )

        # s ≥ r (1 + log(t / -r))
        curved = is_exponential(cones)
        at = first[curved]
        r, s, t = duals[at], duals[at + 1], duals[at + 2]
        size, log = np.maximum(-r, np.abs(s)), np.where(r < 0, np.log(t) - np.log(-r), 0)
        scales[at], scales[at + 1], scales[at + 2] = -r, size, t
        normals[at], normals[at + 1], normals[at + 2] = r * log / size, 1, -r / size
        inside[curved] = (s - r * (1 + log)) / size
    return scales, np.where(np.isfinite(normals), normals, 0.0), np.fmax(inside, LEAST_PLAY)

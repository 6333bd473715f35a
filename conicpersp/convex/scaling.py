"""Change a program's units so that its numbers are near 1, by powers of two where that can be."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp.convex.cones import mapped
from conicpersp.program import Cones, Floats, Matrix, Program, entry_rows, row_maxima, row_sums
from conicpersp.proof.cones import exponents, is_exponential
from conicpersp.proof.lagrangian import Duals
from conicpersp.proof.tolerances import SAME

# Rows of whole numbers up to this keep them, as cuts and rounding rest on their being whole.
WHOLE = 2.0**20
# An exponent this near 0 is left alone, and none is moved further than a float can follow.
PLAIN_EXPONENT, MOST_EXPONENT = 4, 130
# A cone's constant side is kept within this many doublings of 1.
LARGEST_SIDE = 10
# A solver plainly sees one part in this many.
VISIBLE = 1e3


def power_of_two(values: Floats) -> Floats:
    return np.exp2(np.round(np.log2(np.where(values > 0, values, 1))).clip(-200, 200))


def log_of(values: Floats) -> Floats:
    """Base 2, with NaN, which stands for unknown, in place of 0 and infinity."""
    usable = (values != 0) & np.isfinite(values)
    return np.log2(np.abs(values), out=np.full(len(values), np.nan), where=usable)


def affordable_steps(slopes: Floats, curvatures: Floats, value: float) -> Floats:
    """How far each variable can move before one of its terms is worth `value`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmin(value / slopes, np.sqrt(value / np.abs(curvatures)))


def mending_steps(program: Program, x: Floats) -> Floats:
    """Steps in which a solver would see by how much the point misses each row."""
    a, rows, steps = program.matrix, program.matrix @ x, np.full(program.size, np.inf)
    missed = np.abs(rows - np.clip(rows, program.row_lower, program.row_upper))
    at = (missed > SAME * (abs(a) @ np.abs(x)))[entry_rows(a)] & (a.data != 0)
    np.minimum.at(steps, a.indices[at], VISIBLE * missed[entry_rows(a)[at]] / np.abs(a.data[at]))
    return steps


class Equilibrated:
    """`program` is the source with each row and cone scaled for variables of size 1, and with its
    objective divided by about `weight`."""

    def __init__(self, source: Program, weight: float) -> None:
        a, size = source.matrix, np.abs(source.matrix.data)
        weight = self.weight = float(power_of_two(np.array(weight)))
        continuous, largest = row_maxima(a, size * ~source.integer[a.indices]), row_maxima(a, size)
        whole = (continuous == 0) & (row_sums(a, size != np.round(size)) == 0) & (largest <= WHOLE)
        self._rows = 1 / power_of_two(np.select([continuous > 0, whole], [continuous, 1], largest))
        self._cones, cones = _cone_transform(source), source.cones
        self.program = replace(
            source,
            quadratic=source.quadratic / weight,
            cost=source.cost / weight,
            constant=source.constant / weight,
            squares=replace(source.squares, weight=source.squares.weight / weight),
            matrix=sp.csr_array((a.data * self._rows[entry_rows(a)], a.indices, a.indptr), a.shape),
            row_lower=source.row_lower * self._rows,
            row_upper=source.row_upper * self._rows,
            cones=mapped(cones, self._cones, cones.rotated) if len(cones) else cones,
        )

    def duals(self, scaled: Duals) -> Duals:
        """In the source's units."""
        rows, cones = scaled.rows * self._rows, scaled.cones @ self._cones
        return Duals(self.weight * rows, self.weight * cones)


def completed(cones: Cones, known: Floats) -> Floats:
    """The log size of each row of the cones, given some, from α u + (1 - α) v = w."""
    first, alpha, tail = cones.starts, exponents(cones), cones.position >= 2
    u, v = known[first], known[first + 1]
    w = np.full(len(cones), np.nan)
    np.fmax.at(w, cones.owner[tail], known[tail])
    neither = np.isnan(u) & np.isnan(v)
    out = np.where(np.isnan(w), alpha * u + (1 - alpha) * v, w)[cones.owner]
    out[first] = np.where(np.isnan(u), np.where(neither, w, (w - (1 - alpha) * v) / alpha), u)
    out[first + 1] = np.where(np.isnan(v), np.where(neither, w, (w - alpha * u) / (1 - alpha)), v)
    exponential = np.where(np.isnan(known), v[cones.owner], known)
    return np.where(is_exponential(cones)[cones.owner], exponential, out)


def _cone_transform(program: Program) -> Matrix:
    """Combinations of rows that leave each cone the same set, with its rows near 1."""
    cones, g = program.cones, program.cones.matrix
    if not (k := len(cones.shift)):
        return sp.csr_array((0, 0))
    size, whole = np.abs(g.data), program.integer[g.indices]
    continuous = row_maxima(g, size * ~whole)
    size = np.where(continuous > 0, continuous, row_maxima(g, size))
    logs = np.nan_to_num(completed(cones, log_of(np.maximum(size, np.abs(cones.shift)))))
    first, alpha = cones.starts, exponents(cones)
    u, v, w = logs[first], logs[first + 1], logs[first + 2]

    # Where u v far exceeds w², the cone is slack or a side is a big-M: the larger side gives way.
    excess = alpha * u + (1 - alpha) * v - w
    least = np.where(row_sums(g, whole) > 0, np.nan, log_of(cones.shift) - LARGEST_SIDE)
    share = np.select([u > v, u < v], [1.0, 0.0], alpha)
    new_u = np.round(np.fmax(u - share * excess / alpha, least[first]))
    new_v = np.round(np.fmax(v - (1 - share) * excess / (1 - alpha), least[first + 1]))
    new_u += np.where(alpha == 0.5, (new_u + new_v) % 2, 0)
    out = (alpha * new_u + (1 - alpha) * new_v)[cones.owner]
    out[first], out[first + 1] = new_u, new_v
    diagonal = np.exp2(-np.where(is_exponential(cones)[cones.owner], np.round(v)[cones.owner], out))

    # s exp(r / s) ≤ t  is  s exp((r - c s) / s) ≤ t exp(-c)
    c = np.round((w - v) * np.log(2)).clip(-MOST_EXPONENT, MOST_EXPONENT)
    far = is_exponential(cones) & (np.abs(c) > PLAIN_EXPONENT)
    r, c = first[far], c[far]
    diagonal[r + 2] *= np.exp(-c)
    places = np.append(np.arange(k), r), np.append(np.arange(k), r + 1)
    return sp.csr_array((np.append(diagonal, -c * diagonal[r]), places), (k, k))

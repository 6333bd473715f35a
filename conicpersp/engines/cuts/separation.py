"""The convex sets that an LP approximates from outside, and the cuts that do it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from conicpersp.engines.cuts import tangents
from conicpersp.engines.cuts.lifting import Lifting, binary_squares
from conicpersp.engines.cuts.tangents import EXPONENTIAL, NORM, POWER, ROTATED
from conicpersp.program import Floats, Ints, Mask, Matrix, row_maxima, unit_rows

# A cut, scaled to a largest coefficient of 1, must be violated by more than an LP's tolerance.
VIOLATED = 2e-7
# A cone is balanced by its dual only within this factor of 1. Beyond it the dual is mostly noise.
BALANCE = 1e4


@dataclass(frozen=True, eq=False)
class Rows:
    """matrix @ x ≥ lower."""

    matrix: Matrix
    lower: Floats

    def __len__(self) -> int:
        return len(self.lower)

    def __getitem__(self, keep: Mask | Ints) -> Rows:
        return Rows(self.matrix[keep], self.lower[keep])

    def __add__(self, other: Rows) -> Rows:
        matrix = sp.vstack([self.matrix, other.matrix], format="csr")
        return Rows(matrix, np.concatenate([self.lower, other.lower]))

    @staticmethod
    def none(columns: int) -> Rows:
        return Rows(sp.csr_array((0, columns)), np.zeros(0))

    def normalised(self) -> Rows:
        """With a largest coefficient of 1 in each row."""
        a = self.matrix
        size = row_maxima(a, np.abs(a.data))
        size[size == 0] = 1
        data = a.data / np.repeat(size, np.diff(a.indptr))
        return Rows(sp.csr_array((data, a.indices, a.indptr), a.shape), self.lower / size)

    def violation(self, x: Floats) -> Floats:
        return self.lower - self.matrix @ x


@dataclass(frozen=True, eq=False)
class Separator:
    """Set k takes rows starts[k] to starts[k + 1] of `matrix @ x + shift`.

    `parameter` has a number for each row. The first row of a rotated cone holds its balance, and
    that of a power cone its α. A NORM has the rows (t, 1, z...) with binary z, and the parameters
    (0, σ, c...) with c ≥ 0, and says t ≥ √(σ + c'z).
    """

    matrix: Matrix
    shift: Floats
    starts: Ints
    kind: Ints
    parameter: Floats

    def __len__(self) -> int:
        return len(self.kind)

    @staticmethod
    def of(lifting: Lifting) -> Separator:
        program, whole = lifting.program, lifting.program.cones
        cones = whole.select(~lifting.norms)
        counts = [len(cones.rotated), cones.exponential, len(cones.power), lifting.norms.sum()]
        kind = np.repeat([ROTATED, EXPONENTIAL, POWER, NORM], counts)
        parameter = np.ones(len(cones.shift))
        parameter[cones.starts[kind[: len(cones)] == POWER]] = cones.power

        # w² = floor + gain z is turned round, to 1 - z, where the gain is negative.
        _, column, floor, gain = binary_squares(program)
        rows = np.flatnonzero(lifting.norms[whole.owner])
        position, owner = whole.position[rows], whole.owner[rows]
        gain = np.where(position >= 2, gain[rows], 0.0)
        least = np.where(position >= 2, np.maximum(floor[rows] + np.minimum(gain, 0), 0), 0.0)
        matrix = unit_rows(column[rows], program.size, np.sign(gain))
        matrix += sp.diags_array(1.0 * (position == 0)) @ whole.matrix[rows]
        shift = np.where(position == 0, whole.shift[rows], (position == 1) | (gain < 0))
        weights = np.where(position == 1, np.bincount(owner, least, len(whole))[owner], abs(gain))
        sizes = np.concatenate([cones.sizes, whole.sizes[lifting.norms]])
        return Separator(
            sp.vstack([cones.matrix, matrix], format="csr"),
            np.concatenate([cones.shift, shift]),
            np.concatenate([[0], np.cumsum(sizes)]).astype(np.intp),
            kind,
            np.concatenate([parameter, weights]),
        )

    @cached_property
    def _owner(self) -> Ints:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def _first(self, kind: int) -> Ints:
        return self.starts[:-1][self.kind == kind]

    def _tails(self, kind: int) -> Ints:
        position = np.arange(len(self.shift)) - self.starts[self._owner]
        return np.flatnonzero((self.kind[self._owner] == kind) & (position >= 2))

    def balanced(self, duals: Floats) -> Separator:
        """With each rotated cone's two sides made alike in size at the place where its dual
        touches it."""
        u, parameter = self._first(ROTATED), self.parameter.copy()
        known = (duals[u] > 0) & (duals[u + 1] > 0)
        u = u[known]
        parameter[u] = np.sqrt(duals[u + 1] / duals[u]).clip(1 / BALANCE, BALANCE)
        return replace(self, parameter=parameter)

    def separate(self, x: Floats) -> Rows:
        """One cut for each set that x is clearly outside of."""
        values = self.matrix @ x + self.shift
        normals = self._normals(values)
        cuts = self._rows(normals, np.bincount(self._owner, normals * values, len(self)) < 0)
        return cuts[cuts.violation(x) > VIOLATED]

    def from_duals(self, duals: Floats) -> Rows:
        """One cut for each cone with a dual. Together they prove the conic solve's bound."""
        duals = np.concatenate([duals, np.zeros(len(self.shift) - len(duals))])
        points = np.zeros(len(duals))
        u, w = self._first(ROTATED), self._tails(ROTATED)
        points[u], points[u + 1], points[w] = tangents.rotated_contact(
            duals[u], duals[u + 1], duals[w]
        )
        r = self._first(EXPONENTIAL)
        points[r], points[r + 1], points[r + 2] = tangents.exponential_contact(
            duals[r], duals[r + 2]
        )
        u = self._first(POWER)
        points[u], points[u + 1], points[u + 2] = tangents.power_contact(
            duals[u], duals[u + 1], duals[u + 2], self.parameter[u]
        )
        keep = np.bincount(self._owner, duals != 0, len(self)) > 0
        return self._rows(self._normals(points), keep)

    def _normals(self, values: Floats) -> Floats:
        normals, owner = np.zeros(len(values)), self._owner
        u, w = self._first(ROTATED), self._tails(ROTATED)
        square = np.bincount(owner[w], values[w] ** 2, len(u))
        normals[u], normals[u + 1], factor = tangents.rotated_normal(
            values[u], values[u + 1], square, self.parameter[u]
        )
        normals[w] = factor[owner[w]] * values[w]
        if len(r := self._first(EXPONENTIAL)):
            normals[r], normals[r + 1], normals[r + 2] = tangents.exponential_normal(
                values[r], values[r + 1], values[r + 2]
            )
        if len(u := self._first(POWER)):
            normals[u], normals[u + 1], normals[u + 2] = tangents.power_normal(
                values[u], values[u + 1], values[u + 2], self.parameter[u]
            )
        if len(t := self._first(NORM)):
            self._greedy(values, t, normals)
        return normals

    def _greedy(self, values: Floats, t: Ints, normals: Floats) -> None:
        """√(σ + c'z) is submodular, so its convex envelope charges each z, largest first, what it
        adds to the root of the sum so far."""
        normals[t], normals[t + 1] = 1.0, -np.sqrt(self.parameter[t + 1])
        for first, last in zip(t, self.starts[self._owner[t] + 1], strict=True):
            z = first + 2 + np.argsort(-values[first + 2 : last], kind="stable")
            normals[z] = -np.diff(np.sqrt(np.cumsum(self.parameter[np.append(first + 1, z)])))

    def _rows(self, normals: Floats, keep: Mask) -> Rows:
        at = np.flatnonzero(keep[self._owner])
        starts = np.concatenate([[0], np.cumsum(np.diff(self.starts)[keep])])
        weights = sp.csr_array((normals[at], at, starts), (len(starts) - 1, len(normals)))
        return Rows(weights @ self.matrix, -(weights @ self.shift)).normalised()

"""The way back from a presolved program to the original one."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from conicpersp.program import (
    Cones,
    Floats,
    Ints,
    Mask,
    Matrix,
    Program,
    Squares,
    Switches,
    rescaled_entries,
    row_maxima,
    unit_rows,
)
from conicpersp.proof.cones import tail_norms
from conicpersp.proof.gap import objective_size
from conicpersp.proof.rounding import product, shifted, shifted_sides
from conicpersp.proof.tolerances import CANCELLED, ROUNDING


@dataclass(frozen=True, eq=False)
class Affine:
    """The earlier point is matrix @ x + offset."""

    matrix: Matrix
    offset: Floats

    def __call__(self, x: Floats) -> Floats:
        x = x[: self.matrix.shape[1]]
        if self.offset.any() or np.diff(self.matrix.indptr).max(initial=0) > 1:
            return shifted(self.matrix, x, self.offset) + 0.0
        return self.matrix @ x + 0.0  # nothing is summed, so nothing cancels


@dataclass(frozen=True, eq=False)
class Epigraphs:
    """Each column takes the value that closes its rotated cone, in whose u it has this slope."""

    columns: Ints
    slopes: Floats
    cones: Cones
    norm: Mask  # where v is the same row as u

    def __call__(self, x: Floats) -> Floats:
        x, cones = x.copy(), self.cones
        x[self.columns] = 0
        values = cones.matrix @ x[: cones.matrix.shape[1]] + cones.shift
        w, v = tail_norms(cones, values), values[cones.starts + 1]
        u = np.where(self.norm, w, np.divide(w**2, v, out=np.zeros_like(w), where=v > 0))
        x[self.columns] = (u - values[cones.starts]) / self.slopes
        return x


@dataclass(frozen=True, eq=False)
class Note:
    """Nonlinear terms of one kind, for `explain`: entry k says that term[k] holds column[k]."""

    kind: str
    reason: str  # why the terms were left alone; empty where they were strengthened
    term: Ints
    column: Ints  # of the original program


@dataclass(eq=False)
class Postsolve:
    """Collects each step's undo. A step may add columns at the end without telling."""

    size: int
    protected: Mask  # columns whose values must stay affine in the presolved ones
    origin: Ints  # the original column that each present one stands for
    undos: list[Affine | Epigraphs] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    scale: float = 1.0  # the original objective is (scale * objective) ** exponent
    exponent: float = 1.0
    error: float = 0.0  # what rounding may have added to scale * objective

    @staticmethod
    def of(program: Program, protected: Mask | None = None) -> "Postsolve":
        n = program.size
        return Postsolve(n, np.zeros(n, bool) if protected is None else protected, np.arange(n))

    def restore(self, x: Floats) -> Floats:
        for undo in reversed(self.undos):
            x = undo(x)
        return x[: self.size]

    def reported(self, value: float) -> float:
        """A presolved value in the original objective's units."""
        value = float(value * self.scale)
        if self.exponent == 1 or not math.isfinite(value):
            return value
        return float(max(value, 0.0) ** self.exponent)

    def presolved(self, value: float) -> float:
        """An original value in the presolved objective's units."""
        return (
            value / self.scale
            if self.exponent == 1
            else max(value, 0) ** (1 / self.exponent) / self.scale
        )

    def affine(self, columns: int) -> Affine:
        """`restore` as one map, which is right for the protected and the integer columns."""
        matrix = sp.eye_array(columns, format="csr")
        offset: Floats = np.zeros(columns)
        for undo in reversed(self.undos):
            if isinstance(undo, Affine):
                matrix, offset = undo.matrix @ matrix[: undo.matrix.shape[1]], undo(offset)
        return Affine(matrix[: self.size], offset[: self.size])

    def noise(self, original: Program, columns: int) -> float:
        """What rounding leaves in a side of the presolved program, whose rows are scaled to 1: the
        most that an original row's terms at the new origin exceed a step from there."""
        if not any(undo.offset.any() for undo in self.undos if isinstance(undo, Affine)):
            return CANCELLED
        origin = self.restore(np.zeros(columns))
        # Two different steps, as one may cancel in a column that is a difference of others.
        probes = np.ones(columns), np.random.default_rng(0).uniform(0.5, 1.5, columns)
        steps = np.max([np.abs(self.restore(probe) - origin) for probe in probes], axis=0)
        a = abs(original.matrix)
        terms = np.append(a @ np.abs(origin), np.abs(origin))
        steps = np.append(row_maxima(a, a.data * steps[a.indices]), steps)
        return CANCELLED + 4 * ROUNDING * float(
            (terms / np.where(steps > 0, steps, np.inf)).max(initial=0)
        )

    def is_protected(self, program: Program) -> Mask:
        return _padded(self.protected, program.size, False)

    def origins(self, program: Program) -> Ints:
        return _padded(self.origin, program.size, -1)

    def note(self, program: Program, kind: str, term: Ints, column: Ints, reason: str = "") -> None:
        if len(term):
            self.notes.append(Note(kind, reason, term, self.origins(program)[column]))

    def define(self, program: Program, columns: Ints, rows: Matrix, constants: Floats) -> Affine:
        """Note that x[columns] = rows @ x + constants, where the rows hold none of those."""
        n, offset, stays = program.size, np.zeros(program.size), np.ones(program.size)
        offset[columns], stays[columns] = constants, 0
        placed = unit_rows(columns, n).T @ rows
        undo = Affine(sp.csr_array(placed + sp.diags_array(stays)), offset)
        self._record(program, undo)
        return undo

    def _record(self, program: Program, undo: Affine) -> None:
        self.undos.append(undo)
        if self.protected.any():
            self.protected = self.is_protected(program) @ abs(undo.matrix) > 0
        else:
            self.protected = np.zeros(undo.matrix.shape[1], bool)

    def substitute(
        self, program: Program, keep: Mask, target: Ints, factor: Floats, offset: Floats
    ) -> Program:
        """Write x[j] as factor[j] * x'[target[j]] + offset[j], where x' has the columns in `keep`.

        A kept column is its own target, and a fixed one has the factor 0.
        """
        n, used = int(keep.sum()), factor != 0
        new = (np.cumsum(keep) - 1)[target]
        starts = np.concatenate([[0], np.cumsum(used)])
        transform = sp.csr_array((factor[used], new[used], starts), (program.size, n))
        self.origin = self.origins(program)[keep]
        self._record(program, Affine(transform, offset))

        lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
        ends = (np.array([program.lower, program.upper])[:, used] - offset[used]) / factor[used]
        np.maximum.at(lower, new[used], ends.min(axis=0))
        np.minimum.at(upper, new[used], ends.max(axis=0))

        q, a, cones = program.quadratic, program.matrix, program.cones
        pull, squares, switches = q @ offset, program.squares, program.switches
        if offset.any():
            self.error += (
                ROUNDING * objective_size(replace(program, squares=Squares()), offset) * self.scale
            )
        alive = keep[switches.variable] & keep[switches.indicator]
        if n == program.size and used.all():  # only the units change
            quadratic = rescaled_entries(q, factor, factor)
            rows, in_cones = rescaled_entries(a, factor), rescaled_entries(cones.matrix, factor)
        else:
            quadratic = sp.csr_array(transform.T @ (q @ transform) if q.nnz else (n, n))
            rows, in_cones = product(a, transform), product(cones.matrix, transform)
        return Program(
            quadratic,
            (program.cost + pull) @ transform,
            float(program.constant + (program.cost + pull / 2) @ offset),
            rows,
            *shifted_sides(a, offset, program.row_lower, program.row_upper),
            replace(cones, matrix=in_cones, shift=shifted(cones.matrix, offset, cones.shift)),
            lower,
            upper,
            program.integer[keep],
            Squares(
                new[squares.variable],
                new[squares.indicator],
                squares.weight * factor[squares.variable] ** 2,
            ),
            Switches(new[switches.variable[alive]], new[switches.indicator[alive]]),
            program.curves and program.curves.substituted(new, factor, offset),
            program.noise,
        )

    def remove(self, program: Program, gone: Mask, values: Floats) -> Program:
        """Fix the columns in `gone` at their `values`."""
        if not gone.any():
            return program
        own = np.arange(program.size)
        return self.substitute(program, ~gone, own, 1.0 * ~gone, np.where(gone, values, 0.0))

    def drop(self, program: Program, columns: Ints) -> Program:
        """Remove columns that an undo has just taken charge of."""
        gone = np.zeros(program.size, bool)
        gone[columns] = True
        return self.remove(program, gone, np.zeros(program.size))

    def rescale(self, program: Program, factor: Floats, offset: Floats) -> Program:
        everything = np.ones(program.size, bool)
        return self.substitute(program, everything, np.arange(program.size), factor, offset)


def _padded(values: np.ndarray, size: int, filler: int) -> np.ndarray:
    return np.concatenate([values, np.full(size - len(values), filler, values.dtype)])

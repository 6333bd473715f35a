"""A warm LP in which each term owns some rows, and rewrites them as its interval changes.

A cut that holds only in a subtree is thus never left behind: it is replaced on the way out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.curves import Curves
from conicpersp.engines.cuts import highs
from conicpersp.engines.cuts.separation import Rows
from conicpersp.options import Options
from conicpersp.program import Cones, Floats, Ints, Program, Switches
from conicpersp.proof.duality import Duals, dual_bound, proves_infeasible
from conicpersp.proof.tolerances import CANCELLED, ROUNDING

# Tighter than HiGHS's own, so that the smallest gaps can close.
TOLERANCE = 1e-9
SETTINGS = {
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,  # Devex, whose weights cost nothing to set up anew
    "simplex_scale_strategy": 0,  # presolve has scaled the program
}
# Simplex iterations between two chances for Ctrl-C and the clock.
SLICE = 1500
# Slack cuts are removed when cuts number this many for each cone and each of the model's rows.
CROWD = 6


@dataclass(frozen=True, eq=False)
class Solved:
    """As a Relaxation, with the multipliers of the terms' rows."""

    bound: float
    x: Floats | None = None
    reduced: Floats | None = None
    duals: Floats | None = None
    unbounded: bool = False


class TermLp:
    """The program must have a linear objective. Row r of the terms belongs to owner[r], and says

    weights[:, r] @ (y, z, t, 1) ≥ 0.
    """

    def __init__(
        self, program: Program, curves: Curves, owner: Ints, options: Options, clock: Clock
    ) -> None:
        self.owner, self.weights = owner, np.zeros((4, len(owner)))
        self._curves, self._solver, self._clock = curves, options.conic_solver, clock
        # Where two of y, z and t share a column, the first takes the entry.
        column = curves.column[:, owner]
        self._shared = [(i, j, column[i] == column[j]) for i, j in ((1, 2), (0, 2), (0, 1))]
        self._shared = [each for each in self._shared if each[2].any()]
        stored = column >= 0
        for _, j, same in self._shared:
            stored[j] &= ~same
        starts = np.concatenate([[0], np.cumsum(stored.sum(axis=0))])
        self._first = len(program.row_lower)
        # Entries are kept in the order of their columns, as SciPy may sort them at any time.
        rank = ((column[:, None] > column) & stored).sum(axis=1)
        self._entry = np.where(stored, program.matrix.nnz + starts[:-1] + rank, -1)
        shape = (len(owner), program.size)
        rows = sp.csr_array((np.ones(starts[-1]), column.T[stored.T], starts), shape)
        rows.sort_indices()
        endless = np.full(len(owner), np.inf)
        self._cones, self._switches = program.cones, program.switches
        linear = replace(program, cones=Cones.none(program.size), switches=Switches())
        self.program = linear.with_rows(rows, -endless, endless)
        self._highs = highs.load(self.program, False, simplex_iteration_limit=SLICE, **SETTINGS)
        self._duals: Floats = np.zeros(len(self.program.row_lower))
        self._lasting = len(self._duals)  # the rows that are never dropped

    def write(self, rows: Ints, weights: Floats) -> None:
        curves, program, terms = self._curves, self.program, self.owner[rows]
        self.weights[:, rows] = weights
        data, entry = weights[:3] * curves.factor[:, terms], self._entry[:, rows]
        sides = -weights[3] - (weights[:3] * curves.offset[:, terms]).sum(axis=0)
        for i, j, same in self._shared:
            data[i] += data[j] * same[rows]
            data[j] *= ~same[rows]
        rows = self._first + rows
        changed = (entry >= 0) & (data != program.matrix.data[entry])
        entry, data, owners = entry[changed], data[changed], rows[np.nonzero(changed)[1]]
        program.matrix.data[entry] = data
        columns = program.matrix.indices[entry]
        for change in zip(owners.tolist(), columns.tolist(), data.tolist(), strict=True):
            self._highs.changeCoeff(*change)
        moved = sides != program.row_lower[rows]
        program.row_lower[rows] = sides
        for row, side in zip(rows[moved].tolist(), sides[moved].tolist(), strict=True):
            self._highs.changeRowBounds(row, side, math.inf)

    def add(self, cuts: Rows) -> None:
        """Cuts that hold in the whole tree. Old ones that are slack make way for them."""
        if not len(cuts):
            return
        if len(self._duals) - self._lasting > CROWD * (len(self._cones) + self._first):
            self._drop_slack()
        a, upper = cuts.matrix, np.full(len(cuts), np.inf)
        self._highs.addRows(len(cuts), cuts.lower, upper, a.nnz, a.indptr[:-1], a.indices, a.data)
        self.program = self.program.with_rows(a, cuts.lower, upper)
        self._duals = np.concatenate([self._duals, np.ones(len(cuts))])

    def purge(self) -> None:
        """Keep for good the cuts that bound the last solve, and drop the others."""
        self._drop_slack()
        self._lasting = len(self._duals)

    def _drop_slack(self) -> None:
        keep = (self._duals != 0) | (np.arange(len(self._duals)) < self._lasting)
        self._highs.deleteRows(np.sum(~keep), np.flatnonzero(~keep).astype(np.int32))
        self.program, self._duals = self.program.keeping_rows(keep), self._duals[keep]

    def solve(self, lower: Floats, upper: Floats) -> Solved:
        """The bound comes from the duals. It is -inf where they prove nothing."""
        solver, program = self._highs, self.program
        changed = np.flatnonzero((lower != program.lower) | (upper != program.upper))
        solver.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        program = self.program = replace(program, lower=lower.copy(), upper=upper.copy())
        for _ in range(10 + 20 * sum(program.matrix.shape) // SLICE):
            solver.run()
            status = solver.getModelStatus()
            if status != highs.Status.kIterationLimit or self._clock.expired():
                break
        if status == highs.Status.kInfeasible:
            _, exists, ray = solver.getDualRay()
            proven = exists and proves_infeasible(program, self._valid(ray))
            return Solved(math.inf if proven else -math.inf)
        if status != highs.Status.kOptimal:
            solver.clearSolver()
            return Solved(-math.inf)
        solution = solver.getSolution()
        x = np.clip(np.fromiter(solution.col_value, float, len(lower)), lower, upper)
        duals = self._valid(np.fromiter(solution.row_dual, float, len(self._duals)))
        bound, reduced = self._proven(x, duals)
        self._duals = duals.rows
        return Solved(bound, x, reduced, duals.rows[self._first :][: len(self.owner)])

    def violation(self, x: Floats) -> float:
        """How far x falls short of the rows as they now stand."""
        return float((self.program.row_lower - self.program.matrix @ x).max())

    def solve_conic(self, lower: Floats, upper: Floats, cutoff: float) -> convex.Solution:
        """With the cones themselves in the place of their cuts."""
        kept = np.arange(len(self._duals)) < self._lasting
        whole = self.program.keeping_rows(kept)
        whole.matrix.eliminate_zeros()
        whole = replace(whole, cones=self._cones, switches=self._switches)
        return convex.solve(whole, lower, upper, self._solver, self._clock, cutoff)

    def _proven(self, x: Floats, duals: Duals) -> tuple[float, Floats]:
        """`dual_bound`, by a short cut where the duals are those of a vertex up to rounding."""
        program, a = self.program, self.program.matrix
        pulls = a.data * np.repeat(duals.rows, np.diff(a.indptr))
        reduced = program.cost - np.bincount(a.indices, pulls, len(x))
        reduced[np.abs(reduced) <= CANCELLED * np.bincount(a.indices, np.abs(pulls), len(x))] = 0
        held = reduced != 0
        ends = np.where(reduced > 0, program.lower, program.upper)[held]
        if not np.array_equal(ends, x[held]):
            return dual_bound(program, x, duals)
        sides = np.where(duals.rows > 0, program.row_lower, program.row_upper)
        sides[duals.rows == 0] = 0
        terms = np.concatenate([[program.constant], duals.rows * sides, reduced * x])
        return float(terms.sum() - ROUNDING * np.abs(terms).sum()), reduced

    def _valid(self, rows: Floats) -> Duals:
        return Duals(np.asarray(rows), np.zeros(0)).valid_for(self.program)

"""One warm LP with a pool of cuts. Its bounds come from its duals, never from its status."""

import math
from dataclasses import dataclass, replace

import highspy
import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines.base import Relaxation
from conicpersp.engines.cuts import highs
from conicpersp.engines.cuts.separation import VIOLATED, Rows
from conicpersp.program import Cones, Floats, Ints, Program, Switches
from conicpersp.proof.duality import Duals, dual_bound, proves_infeasible

# A cut that has been slack in this many solves in a row is old.
OLD = 12
# Old cuts leave together, once they are this share of the rows, as a removal costs a refactoring.
STALE = 0.1
# Simplex iterations between two chances for Ctrl-C and the clock.
SLICE = 1500
# With more nonzeros than this the first solve, which has no basis to start from, is watched.
LARGE = 20_000
# Tighter than HiGHS's own, as a reduced cost of the wrong sign spoils a checked bound.
DUAL_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Vertex:
    """An optimal basis of a linear program, whose rows from `model_rows` on are cuts."""

    program: Program
    model_rows: int
    basic: Ints  # columns
    tight: Ints  # as many rows
    x: Floats
    column_duals: Floats
    row_duals: Floats


class WarmLp:
    """The linear part of a program, and cuts."""

    def __init__(self, program: Program, clock: Clock) -> None:
        self.program = replace(program, cones=Cones.none(program.size), switches=Switches())
        self.model_rows, self.solves, self._clock = len(program.row_lower), 0, clock
        self._age = np.zeros(0, int)
        self._highs = highs.load(self.program, dual_feasibility_tolerance=DUAL_TOLERANCE)

    @property
    def cuts(self) -> Rows:
        rest = slice(self.model_rows, None)
        return Rows(self.program.matrix[rest], self.program.row_lower[rest])

    def add(self, cuts: Rows) -> None:
        if not len(cuts) or self._highs is None:
            return
        a, upper = cuts.matrix, np.full(len(cuts), np.inf)
        self._highs.addRows(len(cuts), cuts.lower, upper, a.nnz, a.indptr[:-1], a.indices, a.data)
        self.program = self.program.with_rows(a, cuts.lower, upper)
        self._age = np.concatenate([self._age, np.zeros(len(cuts), int)])

    def purge(self, age: int = OLD, share: float = STALE) -> None:
        """Remove the cuts that have been slack for `age` solves, if they are worth the trouble."""
        old = self._age >= age
        if old.sum() <= share * len(self.program.row_lower) or self._highs is None:
            return
        rows = self.model_rows + np.flatnonzero(old)
        self._highs.deleteRows(len(rows), rows.astype(np.int32))
        self.program = self.program.keeping_rows(np.append(np.ones(self.model_rows, bool), ~old))
        self._age = self._age[~old]

    def rank(self) -> float:
        """The number of basic columns in the last solve, or infinity if it had no basis."""
        if self._highs is None or self._highs.getModelStatus() != highs.Status.kOptimal:
            return math.inf
        return int(np.count_nonzero(np.asarray(self._highs.getBasicVariables()[1]) >= 0))

    def vertex(self) -> Vertex | None:
        """Where the last solve ended, if that was at an optimum."""
        if self._highs is None or self._highs.getModelStatus() != highs.Status.kOptimal:
            return None
        basis, solution = self._highs.getBasis(), self._highs.getSolution()
        is_basic = highspy.HighsBasisStatus.kBasic
        basic = np.flatnonzero([status == is_basic for status in basis.col_status])
        tight = np.flatnonzero([status != is_basic for status in basis.row_status])
        if not basis.valid or len(basic) != len(tight):
            return None
        arrays = map(np.array, (solution.col_value, solution.col_dual, solution.row_dual))
        return Vertex(self.program, self.model_rows, basic, tight, *arrays)

    def solve(self, lower: Floats, upper: Floats) -> Relaxation:
        """Without a point, the bound is +inf for a proven contradiction, or else -inf."""
        if self._highs is None or not self.program.size:
            return Relaxation(-math.inf)
        changed = np.flatnonzero((lower != self.program.lower) | (upper != self.program.upper))
        self._highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        program = self.program = replace(self.program, lower=lower.copy(), upper=upper.copy())
        status = self._run()
        self.solves += 1
        if status == highs.Status.kInfeasible:
            _, exists, ray = self._highs.getDualRay()
            proven = exists and proves_infeasible(program, self._duals(ray))
            return Relaxation(math.inf if proven else -math.inf)
        if status != highs.Status.kOptimal:
            return Relaxation(-math.inf)
        solution = self._highs.getSolution()
        x = np.clip(solution.col_value, lower, upper)
        bound, reduced = dual_bound(program, x, self._duals(solution.row_dual))
        slack = (program.matrix @ x - program.row_lower)[self.model_rows :] > VIOLATED
        self._age = (self._age + 1) * slack
        return Relaxation(bound, x, reduced)

    def _duals(self, rows: Floats) -> Duals:
        return Duals(np.asarray(rows), np.zeros(0)).valid_for(self.program)

    def _run(self) -> object:
        solver = self._highs
        solver.setOptionValue("time_limit", solver.getRunTime() + self._clock.left())
        if not self.solves and self.program.matrix.nnz > LARGE:
            self._highs = None  # stays so if the run is abandoned
            if not highs.Run(solver, solver.cbSimplexInterrupt).wait(self._clock):
                return None
            self._highs = solver
            return solver.getModelStatus()
        solver.setOptionValue("presolve", "off")
        solver.setOptionValue("simplex_iteration_limit", SLICE)
        for _ in range(10 + 20 * sum(self.program.matrix.shape) // SLICE):
            solver.run()
            if solver.getModelStatus() != highs.Status.kIterationLimit or self._clock.expired():
                break
        return solver.getModelStatus()

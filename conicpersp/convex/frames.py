"""The units in which a solver is handed a program, and better ones in view of its last answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from conicpersp.convex.scaling import Equilibrated, affordable_steps, mending_steps, power_of_two
from conicpersp.program import Floats, Program, Switches, entry_rows, rescaled_entries, row_maxima
from conicpersp.proof.lagrangian import Duals, Lagrangian
from conicpersp.proof.rounding import shifted, shifted_sides

# A bound or big-M this many times its row's other terms swamps an interior-point solver. It is
# left out at first, which keeps any bound valid, and rarely has to be put back.
HUGE = 1e6
# A variable that a solver left near 0, or could not see, changes its unit by this factor.
STRIDE = 1e4
# It could not see one whose reduced cost, towards open ground, is this share of its terms.
UNSEEN = 1e-3


class Frame:
    """x = centre + sizes * y, where y solves `program`. Without sizes, that is the source."""

    def __init__(
        self,
        source: Program,
        sizes: Floats | None = None,
        centre: Floats | None = None,
        weight: float = 1.0,
    ) -> None:
        self.sizes = np.ones(source.size) if sizes is None else power_of_two(sizes)
        self._centre = np.zeros(source.size) if centre is None else centre
        self._scaled = None
        if sizes is not None:
            self._scaled = Equilibrated(_moved(source, self._centre, self.sizes), weight)
        self.program = source if self._scaled is None else self._scaled.program

    def answer(self, y: Floats, duals: Duals) -> tuple[Floats, Duals]:
        """In the source's units."""
        if self._scaled is None:
            return y, duals
        return self._centre + self.sizes * y, self._scaled.duals(duals)

    def around(self, at: Lagrangian, value: float, mend: bool) -> Frame:
        """Measure from a fair answer, in steps that are worth no more than `value`. With `mend`,
        they also show what the answer misses."""
        program = at.program
        steps = affordable_steps(at.terms, program.quadratic.diagonal() / 2, value)
        steps = np.minimum(steps, mending_steps(program, at.x)) if mend else steps
        unseen = (np.abs(at.reduced) > UNSEEN * at.terms) & (at.distance > STRIDE * self.sizes)
        unseen &= (program.cost != 0) | (np.abs(at.x) > self.sizes)
        sizes = np.maximum(np.abs(at.x), self.sizes * np.where(unseen, STRIDE, 1 / STRIDE))
        steps = np.maximum(steps, np.abs(at.x) / STRIDE**3)
        sizes = np.minimum(np.minimum(sizes, steps), _widths(program))
        return Frame(program, sizes, np.where(np.abs(at.x) > sizes, at.x, 0.0), value)

    def towards(self, program: Program, x: Floats) -> Frame:
        """Take only the sizes from an answer that is far from feasible."""
        sizes = np.maximum(np.abs(x), self.sizes / STRIDE**0.5)
        terms = np.abs(program.cost) * sizes + program.quadratic.diagonal() * sizes**2
        return Frame(program, sizes, None, float(terms.max(initial=0)) or 1.0)


def _widths(program: Program) -> Floats:
    return np.where(program.lower < program.upper, program.upper - program.lower, np.inf)


def _moved(program: Program, centre: Floats, sizes: Floats) -> Program:
    q, cones = program.quadratic, program.cones
    return Program(
        rescaled_entries(q, sizes, sizes),
        (program.cost + q @ centre) * sizes,
        program.objective(centre),
        rescaled_entries(program.matrix, sizes),
        *shifted_sides(program.matrix, centre, program.row_lower, program.row_upper),
        replace(
            cones,
            matrix=rescaled_entries(cones.matrix, sizes),
            shift=shifted(cones.matrix, centre, cones.shift),
        ),
        (program.lower - centre) / sizes,
        (program.upper - centre) / sizes,
        np.zeros(program.size, bool),
        switches=Switches(),
    )


def _big_m(program: Program) -> tuple[Floats, Floats]:
    """For each row, its largest continuous coefficient, or 0, and its largest of all."""
    a = program.matrix
    size = np.abs(a.data)
    return row_maxima(a, np.where(program.integer[a.indices], 0, size)), row_maxima(a, size)


def without_huge(program: Program) -> Program:
    continuous, largest = _big_m(program)
    swamped = (continuous > 0) & (largest > HUGE * continuous)
    swamped &= program.row_lower < program.row_upper
    sides = {
        "row_lower": (swamped | (program.row_lower < -HUGE * largest), -np.inf),
        "row_upper": (swamped | (program.row_upper > HUGE * largest), np.inf),
        "lower": (program.lower < -HUGE, -np.inf),
        "upper": (program.upper > HUGE, np.inf),
    }
    changes = {
        name: np.where(drop, infinite, getattr(program, name))
        for name, (drop, infinite) in sides.items()
        if np.isfinite(getattr(program, name)[drop]).any()
    }
    return replace(program, **changes) if changes else program  # type: ignore[arg-type]


def raised_indicators(program: Program, x: Floats) -> Floats:
    """Meet the big-M rows that were left out, by the tiny move of an indicator that it takes."""
    a, (continuous, largest) = program.matrix, _big_m(program)
    x = np.clip(x, program.lower, program.upper)
    rows = a @ x
    short = np.clip(rows, program.row_lower, program.row_upper) - rows
    short[largest <= HUGE * continuous] = 0
    short[continuous == 0] = 0
    owner = entry_rows(a)
    at = np.flatnonzero((np.abs(a.data) == largest[owner]) & (short[owner] != 0))
    up, down = np.zeros(len(x)), np.zeros(len(x))
    np.maximum.at(up, a.indices[at], 2 * short[owner[at]] / a.data[at])
    np.minimum.at(down, a.indices[at], 2 * short[owner[at]] / a.data[at])
    return x + up + down

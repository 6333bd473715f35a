"""From a point of the presolved program to a checked solution of the original one."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from conicpersp.convex.repair import repaired
from conicpersp.convex.restriction import Infeasible, Restriction, bounds_from_rows
from conicpersp.presolve.locks import in_curves
from conicpersp.presolve.steps import Presolved
from conicpersp.program import Floats, Mask, Program, row_sums
from conicpersp.proof.feasibility import is_solution, satisfies
from conicpersp.proof.tolerances import EXACT, POLISHED, ROUNDING, SAME


class Recovery:
    def __init__(self, original: Program, presolved: Presolved) -> None:
        self._original, self._presolved, self._postsolve = original, presolved, presolved.postsolve

    def solution(self, x: Floats, tolerance: float) -> Floats | None:
        """None where the presolved point, whose integers are whole, does not lead to one."""
        program = self._presolved.program.natural or self._presolved.program
        if not satisfies(program, x[: program.size]):
            return None
        return self._mended(self._postsolve.restore(x), EXACT, tolerance)

    def polished(self, point: Floats, tolerance: float, aim: float = POLISHED) -> Floats | None:
        """An original point that is mended towards `aim`, if it ends within `tolerance`."""
        if (nominal := _without_big_m(self._original, point)) is not None:
            near = Recovery(nominal, self._presolved)._mended(point, POLISHED, SAME)
            point = point if near is None else near
        return self._mended(point, aim, tolerance)

    def rules_out(self, x: Floats) -> bool:
        """Whether the original rows contradict the integers of x. They can tell what scaled ones
        cannot, such as one cent in a billion."""
        return self._rest(self._exact(self._postsolve.restore(x)), self._original.integer) is None

    def presolved_integers(self, point: Floats) -> Floats | None:
        """The presolved point with the integers of an original one, where it gives them all."""
        program, postsolve = self._presolved.program, self._postsolve
        origin = postsolve.origins(program)
        if program.curves or np.any(origin[program.integer] < 0):
            return None
        zero = postsolve.restore(np.zeros(program.size))[origin]
        step = postsolve.restore(1.0 * program.integer)[origin] - zero
        x = np.where(program.integer, (point[origin] - zero) * step, 0.0)  # a step is 1 or -1
        return x if np.isfinite(x).all() else None

    def _exact(self, point: Floats) -> Floats:
        """With whole integers, with what they switch off at its off value, and within bounds."""
        original = self._original
        point = np.where(original.integer, np.round(point), point) + 0.0
        if (off_values := self._presolved.off_values) is not None:
            off = point[off_values.indicator] == off_values.off
            point[off_values.variable[off]] = off_values.value[off]
        point = np.where(original.integer, point, np.clip(point, *self._written_bounds))
        return original.curves.closed(point) if original.curves else point

    def _mended(self, point: Floats, aim: float, tolerance: float) -> Floats | None:
        original, point = self._original, self._exact(point)
        # Without the list of switches, only the restriction can put their variables at exactly 0.
        is_exact = self._presolved.off_values is not None or aim < EXACT
        if is_exact and is_solution(original, point, aim):
            return point
        if (rest := self._rest(point, original.integer | in_curves(original))) is None:
            return point if is_solution(original, point, SAME) else None
        part = repaired(rest.small, rest.part(point), aim)
        for candidate in (point,) if part is None else (rest.point(part) + 0.0, point):
            if is_solution(original, candidate, tolerance):
                return candidate
        return None

    def _rest(self, point: Floats, held: Mask) -> Restriction | None:
        convex = replace(self._original, curves=None)
        try:
            return Restriction(convex, *convex.holding(held, point))
        except Infeasible:
            return None

    @cached_property
    def _written_bounds(self) -> tuple[Floats, Floats]:
        original = self._original
        lone = original.keeping_rows(np.diff(original.matrix.indptr) == 1)
        lower, upper = original.lower.copy(), original.upper.copy()
        if len(lone.row_lower):
            bounds_from_rows(lone, lower, upper, np.ones(len(lone.row_lower), bool), math.inf)
        return lower + 0.0, upper + 0.0


def _without_big_m(program: Program, x: Floats) -> Program | None:
    """The integers' terms moved into the sides, where their rounding earns a row visible play.
    A proof has to allow that play, and a solution should not use it."""
    a, whole = program.matrix, program.integer
    terms = np.abs(a.data * x[a.indices])
    taken, rest = row_sums(a, terms * whole[a.indices]), row_sums(a, terms * ~whole[a.indices])
    if not (big := (ROUNDING * taken > EXACT * rest) & (rest > 0)).any():
        return None
    shift, keep = (a @ (x * whole))[big], sp.diags_array(1.0 * ~whole)
    return program.with_rows(
        a[big] @ keep, program.row_lower[big] - shift, program.row_upper[big] - shift
    )

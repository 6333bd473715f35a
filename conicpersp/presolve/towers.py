"""The perspective of a convex term that takes several cones and rows to write.

A tower is a set of constraints tied together by variables that appear nowhere else. Once its
indicator is off and its arguments are 0, the tower has one cheapest point, whose slacks are the s₀
of `perspective`. That point serves every solution when the tower meets the rest of the model
through the objective alone, through one inequality alone, or through one variable that loses
nothing by taking it.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from conicpersp.clock import Clock
from conicpersp.presolve.locks import (
    column_counts,
    cone_blocks,
    far_bound,
    is_linear,
    lone_curvature,
    row_blocks,
    switched_columns,
)
from conicpersp.presolve.off_points import Parts, cheapest_points
from conicpersp.presolve.perspective import (
    OffPoints,
    in_perspective,
    is_switched_by,
    leading_indicators,
    with_cone_perspectives,
    with_row_perspectives,
)
from conicpersp.program import Floats, Ints, Mask, Program, entry_rows, row_sums, unit_rows
from conicpersp.proof.tolerances import CERTAIN

# The rows that modelling layers put inside an atom, such as t ≥ ±(x - a), are this short.
SHORT = 3


def with_inner_squares_as_cones(program: Program) -> Program:
    """Give a cone to each t² in the objective whose t only bounds a function of one switched
    variable, as in pos(x - a)², (x²)² or the Huber loss, so that it can join a tower."""
    a, cones, switched = program.matrix, program.cones, switched_columns(program)
    curvature = lone_curvature(program)
    inner = (curvature > 0) & (program.cost == 0) & ~switched & ~program.integer
    if not inner.any():
        return program
    g, rows, free = cones.matrix, entry_rows(a), np.isinf(program.lower) & np.isinf(program.upper)
    bounding = (np.diff(a.indptr) <= SHORT) & (row_sums(a, switched[a.indices]) == 1)
    bounding = bounding[rows] & ((program.row_lower < program.row_upper)[rows] | free[a.indices])
    owner = cones.owner[entry_rows(g)]
    small = (cones.sizes == 3) & (np.bincount(owner, switched[g.indices], len(cones)) > 0)
    inner &= column_counts(a, ~bounding) + column_counts(g, ~small[owner]) == 0
    inner &= column_counts(a) + column_counts(g) > 0
    if not (k := len(t := np.flatnonzero(inner))):
        return program
    n = program.size
    program = replace(program, quadratic=program.quadratic - sp.diags_array(curvature * inner))
    program = program.with_columns(curvature[t] / 2, np.zeros(k), np.full(k, np.inf))
    places = (3 * np.arange(k)[:, None] + [0, 2]).ravel()
    columns = np.column_stack([n + np.arange(k), t]).ravel()
    matrix = sp.csr_array((np.ones(2 * k), (places, columns)), (3 * k, n + k))
    cones = program.cones.with_rotated(matrix, np.tile([0.0, 1, 0], k), np.full(k, 3))
    return replace(program, cones=cones)


def with_tower_perspectives(program: Program, easy: Mask, clock: Clock) -> tuple[Program, Mask]:
    """Also returns which cones were in a tower. An `easy` cone is none by itself.

    Variables tie constraints together by a strict rule first. A looser one, which lets a row such
    as t₁ + t₂ ≤ b merge terms that differ in their indicator, is tried on what is left.
    """
    done = np.zeros(len(program.cones), bool)
    for strict in (True, False):
        a, switched = program.matrix, switched_columns(program)
        count = row_sums(a, switched[a.indices])
        short = row_sums(a, ~program.binary[a.indices]) <= SHORT
        local = short & ((count == 1) if strict else (count <= 1))
        ties = _is_plain(program) & (column_counts(a, ~local[entry_rows(a)]) == 0)
        ties &= (program.cost == 0) | (not strict)
        alone = ~easy & (not strict)
        if (ties.any() or alone.any()) and not done.all() and not clock.expired():
            program, done = _Towers(program, ties, alone, done).strengthened(clock)
    return program, done


def _is_plain(program: Program) -> Mask:
    """The columns that can be moved to an off point: continuous, linear and not switched."""
    return is_linear(program) & ~program.integer & ~switched_columns(program)


class _Towers:
    """Constraints are numbered rows first, then cones. Entries are listed likewise."""

    def __init__(self, program: Program, ties: Mask, alone: Mask, done: Mask) -> None:
        self.program, self.done = program, done
        a, g, n = program.matrix, program.cones.matrix, program.size
        m = self.m = a.shape[0]
        owner = np.concatenate([entry_rows(a), m + program.cones.owner[entry_rows(g)]])
        column = np.concatenate([a.indices, g.indices])
        k, tie = m + len(program.cones), ties[column]
        graph = sp.csr_array((np.ones(tie.sum()), (owner[tie], k + column[tie])), (k + n, k + n))
        count, label = connected_components(graph, directed=False)
        self.tower = label[:k]
        self.fits = np.bincount(self.tower, minlength=count) > 1
        self.fits[self.tower[m:][alone]] = True
        self.fits &= np.bincount(self.tower[m:], minlength=count) > 0
        self.fits[self.tower[m:][done]] = False

        at = np.flatnonzero(self.fits[self.tower[owner]])
        tower = self.tower[owner[at]]
        self.indicator = leading_indicators(program, tower, column[at], count)
        self.fits &= self.indicator >= 0
        # An unknown is a variable that stays free when off, with a copy for each of its towers.
        at = self.entries = at[~is_switched_by(program, column[at], self.indicator[tower])]
        keys, self.unknown = np.unique(
            self.tower[owner[at]] * np.int64(n) + column[at], return_inverse=True
        )
        self.home, self.column = np.divmod(keys, n)
        self._classify(owner, column)

    def _classify(self, owner: Ints, column: Ints) -> None:
        """Set each unknown's cost and bounds in the search for the off point."""
        program, j, count = self.program, self.column, len(self.fits)
        plain, rows = _is_plain(program)[j], owner < self.m

        def outside(values: Floats | Mask | Ints) -> Floats:
            """For each unknown, the sum over its column's entries in other towers."""
            within = np.bincount(self.unknown, values[self.entries], len(j))
            return (np.bincount(column, values, program.size)[j] - within).astype(float)

        def per_tower(values: Floats | Mask) -> Floats:
            return np.bincount(self.home, values, count).astype(float)

        elsewhere = outside(np.ones(len(column)))
        inner, cost = plain & (elsewhere == 0), program.cost[j]
        outer, priced = per_tower(~inner), per_tower(inner & (cost != 0)) > 0

        # Unknowns that all weigh on the same inequality take its coefficients as their cost.
        weight = np.zeros(len(column))
        weight[rows] = row_blocks(program, 1) * 1.0 - row_blocks(program, -1)
        weight[rows] *= np.abs(program.matrix.data) * ~self.fits[self.tower[owner[rows]]]
        row, shared = outside(owner), np.zeros(count)
        weighs = plain & (cost == 0) & (elsewhere == 1) & (outside(weight != 0) == 1)
        shared[self.home[weighs]] = row[weighs]
        budgeted = (outer > 1) & ~priced & (per_tower(weighs & (row == shared[self.home])) == outer)
        cost = np.where(budgeted[self.home] & weighs, outside(weight), cost)
        inner |= budgeted[self.home]

        # One outer variable goes to its least value, if the tower lets it rise from there, or to
        # the end that everything else pushes it to.
        pull = np.zeros(len(j))
        for direction in (1, -1):
            blocks = np.concatenate(
                [row_blocks(program, direction), cone_blocks(program, direction)]
            )
            willing = plain & np.isinf(far_bound(program, direction))[j] & (direction * cost <= 0)
            pull[willing & (outside(blocks) == 0) & (pull == 0)] = direction
            pull[np.bincount(self.unknown, blocks[self.entries], len(j)) == 0] = -direction
        self.fits &= (outer == 0) | budgeted | ((outer == 1) & ~priced)
        self.fits[self.home[~inner & (pull == 0)]] = False

        largest = np.full(count, np.finfo(float).tiny)
        np.maximum.at(largest, self.home, np.abs(cost))
        self.cost = np.where(inner, cost / largest[self.home], -pull)
        self.lower = np.where(inner, program.lower[j], -np.inf)
        self.upper = np.where(inner, program.upper[j], np.inf)

    def _when_off(self) -> Program:
        """Every constraint over the unknowns alone."""
        program, size = self.program, len(self.column)
        a, g = program.matrix, program.cones.matrix
        rows = np.concatenate([entry_rows(a), self.m + entry_rows(g)])[self.entries]
        data = np.concatenate([a.data, g.data])[self.entries]
        both = sp.csr_array((data, (rows, self.unknown)), (self.m + g.shape[0], size))
        return Program(
            sp.csr_array((size, size)),
            self.cost,
            0.0,
            both[: self.m],
            program.row_lower,
            program.row_upper,
            replace(program.cones, matrix=both[self.m :]),
            self.lower,
            self.upper,
            np.zeros(size, bool),
        )

    def strengthened(self, clock: Clock) -> tuple[Program, Mask]:
        program = self.program
        if not self.fits.any():
            return program, self.done
        off = self._when_off()
        parts = Parts(off, self.home, self.tower[: self.m], self.tower[self.m :], len(self.fits))
        point, known = cheapest_points(parts, self.fits, clock)
        of_rows, of_cones = np.split(np.where(known, self.indicator, -1)[self.tower], [self.m])
        values = off.cones.matrix @ point + off.cones.shift
        program = with_cone_perspectives(program, OffPoints(of_cones, values))
        program = with_row_perspectives(program, of_rows, off.matrix @ point)
        # A bound on an inner variable is a row of its tower too.
        for bound, sign in ((off.lower, 1.0), (off.upper, -1.0)):
            at = np.flatnonzero(
                known[self.home] & np.isfinite(bound) & (sign * (point - bound) > CERTAIN)
            )
            slack = sign * (point - bound)[at]
            rows, _ = in_perspective(
                unit_rows(self.column[at], program.size, sign), self.indicator[self.home[at]], slack
            )
            program = program.with_rows(rows, sign * point[at], np.full(len(at), np.inf))
        return program, self.done | (of_cones >= 0)

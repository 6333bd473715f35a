"""Which of the user's constraints and terms a presolved program's rows and cones come from.

Presolve keeps track of columns alone, so a row or a cone is traced to the original that is most
like it. That only chooses words: nothing else depends on it.
"""

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from scipy.sparse.csgraph import connected_components

from conicpersp.bridge.naming import (
    LISTED,
    Names,
    by_cone,
    constraint_name,
    entries_named,
    formula,
    has_entries,
    parts_by_constraint,
    some,
)
from conicpersp.presolve import Presolved
from conicpersp.program import Ints, Matrix, Program, unit_rows

# So many rows, and so many cones, are traced. The rest are mostly more of the same.
TRACED = 200
# Rows are alike if they have this share of their columns in common. Cones change more.
ALIKE = 0.5


class Sources:
    def __init__(self, problem: cp.Problem, compiled: Any, program: Program, names: Names) -> None:
        self._problem, self._program, self._names = problem, program, names
        self._parts = parts_by_constraint(*compiled)
        # An atom's rows and cones hang together, and on what holds the atom, by its own columns.
        self._added = np.flatnonzero(names.owner[:-1] < 0)
        links = sp.vstack([abs(program.matrix), by_cone(program.cones)], format="csc")
        self._links, links = sp.csr_array(links), links[:, self._added]
        graph = sp.block_array([[None, links], [links.T, None]]) if links.shape[1] else None
        self._group = np.arange(links.shape[0]) if graph is None else connected_components(graph)[1]

    def describe(self, presolved: Presolved, rows: Ints, cones: Ints, columns: Ints) -> str:
        """The constraints and terms, or else variables, behind these of the presolved program."""
        later, m = presolved.program, len(self._program.row_lower)
        origin, undo = (
            presolved.postsolve.origins(later),
            presolved.postsolve.affine(later.size).matrix,
        )
        known = np.flatnonzero(origin >= 0)
        unit = undo[origin[known], known] if len(known) else np.zeros(0)
        unit = np.divide(1, unit, out=np.ones(len(unit)), where=unit != 0)
        back = unit_rows(known, later.size).T @ unit_rows(origin[known], self._program.size, unit)
        rows = _most_alike(later.matrix[_spread(rows)] @ back, self._program.matrix, ALIKE)
        cones = _most_alike(by_cone(later.cones)[_spread(cones)] @ back, self._links[m:], 0.0)
        columns = origin[columns][origin[columns] >= 0]
        theirs = self._names.owner[columns] >= 0
        own = self._links.shape[0] + np.searchsorted(self._added, columns[~theirs])
        found = self._behind(np.unique(self._group[np.concatenate([rows, m + cones, own])]))
        if theirs.any() and not found:
            return self._names.describe(columns[theirs])
        return some(found, np.arange(len(found)), LISTED, "; ")

    def _behind(self, groups: Ints) -> list[str]:
        found, left, parts = [], groups, self._links.shape[0]
        for constraint in self._problem.constraints:
            own = self._parts.get(constraint.id) if has_entries(constraint) else None
            if own is not None and len(at := np.flatnonzero(np.isin(self._group[own], groups))):
                whole = constraint_name(self._problem, constraint)
                found.append(entries_named(constraint, whole, at, len(own)))
                left = np.setdiff1d(left, self._group[own])
        program = self._program
        priced = ((program.cost != 0) | (program.quadratic.diagonal() != 0))[self._added]
        left = np.intersect1d(left, self._group[parts:][priced])
        return found + self._terms(np.flatnonzero(np.isin(self._group[:parts], left)))

    def _terms(self, parts: Ints) -> list[str]:
        """The objective's terms that have the variables of these rows and cones, and their kind."""
        if not len(parts):
            return []
        ids = {variable.id for variable in self._names.variables(self._links[parts].indices)}
        whole = self._problem.objective.expr
        terms = whole.args if isinstance(whole, AddExpression) else [whole]
        terms = [t for t in terms if not t.is_affine() and ids & {v.id for v in t.variables()}]
        conic = parts.max() >= len(self._program.row_lower)
        fitting = [t for t in terms if not t.is_quadratic() and t.is_pwl() != conic]
        return [f"the objective's {formula(term)}" for term in fitting or terms]


def _spread(indices: Ints) -> Ints:
    return indices[:: max(1, len(indices) // TRACED)]


def _most_alike(some_rows: Matrix, rows: Matrix, least: float) -> Ints:
    """For each of the first, one of the second: by the columns in common, and then by the angle."""
    given, known = (sp.csr_array(each != 0, dtype=float) for each in (some_rows, rows))
    common = sp.coo_array(given @ known.T)
    if not common.nnz:
        return np.zeros(0, np.intp)
    mine, other = common.coords
    share = common.data / (given.sum(axis=1)[mine] + known.sum(axis=1)[other] - common.data)
    cosine = abs(_normalised(some_rows) @ _normalised(rows).T)[mine, other]
    order = np.lexsort((-cosine, -share, mine))
    best = order[np.diff(mine[order], prepend=-1) > 0]
    return other[best[share[best] >= least]].astype(np.intp)


def _normalised(rows: Matrix) -> Matrix:
    length = np.sqrt((rows * rows).sum(axis=1))
    return sp.csr_array(sp.diags_array(1 / np.where(length > 0, length, 1)) @ rows)

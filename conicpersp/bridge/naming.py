"""A program's columns, rows and cones, told by the user's own names."""

import re
from typing import Any

import cvxpy as cp
import cvxpy.settings as s
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import SOC, Equality, ExpCone, Inequality, NonNeg, NonPos, PowCone3D, Zero

from conicpersp.bridge import prices
from conicpersp.bridge.compiled import placed_variables
from conicpersp.bridge.solver import Answer
from conicpersp.program import Cones, Ints, Matrix, Program, unit_rows
from conicpersp.result import Result

# Part of a variable or a constraint is listed entry by entry up to this many, and counted beyond.
LISTED = 4
# The most that is shown of a file's named rows, and of the characters of a constraint's formula.
LISTED_ROWS, FORMULA = 20, 60

ROWS, CONES = (Equality, Inequality, NonNeg, NonPos, Zero), (SOC, ExpCone, PowCone3D)


class Names:
    def __init__(self, problem: cp.Problem, data: Any, program: Program) -> None:
        self._placed = list(placed_variables(problem, data))
        self.owner = np.full(program.size + 1, -1)  # the last stands for a column of presolve's own
        for k, (_, columns) in enumerate(self._placed):
            self.owner[columns] = k
        self._constraints = sp.vstack([by_cone(program.cones), abs(program.matrix)], format="csr")
        self._binary = program.binary

    def users(self, columns: Ints) -> Ints:
        """The user's columns among these. For an auxiliary one, the nearest that it stands for."""
        reached = np.zeros(len(self._binary), bool)
        reached[columns[columns >= 0]] = True
        theirs = self.owner[:-1] >= 0
        for _ in range(LISTED):
            if (reached & theirs).any():
                break
            reached = ((self._constraints @ reached) @ self._constraints > 0) & ~self._binary
        return np.flatnonzero(reached & theirs)

    def variables(self, columns: Ints) -> list[cp.Variable]:
        return [self._placed[k][0] for k in np.unique(self.owner[columns]) if k >= 0]

    def describe(self, columns: Ints) -> str:
        columns, parts = np.unique(columns), []
        for k in np.unique(self.owner[columns]):
            variable, span = self._placed[k]
            entries, name = columns[self.owner[columns] == k] - span.start, variable.name()
            if own := getattr(variable, "entry_names", None):
                parts.append(some(own, entries, LISTED))
            elif len(entries) == variable.size:
                parts.append(name)
            elif len(entries) > LISTED:
                parts.append(f"{name} ({len(entries)} of {variable.size})")
            else:
                parts += [name + place for place in _places(entries, variable.shape)]
        return ", ".join(parts) or "auxiliary variables"


def by_cone(cones: Cones) -> Matrix:
    """A row for each cone, with the sizes of its coefficients."""
    return sp.csr_array(unit_rows(cones.owner, len(cones)).T @ abs(cones.matrix))


def parts_by_constraint(data: Any, chain: Any, inverse: Any) -> dict[int, Ints]:
    """By the id of a user's constraint, the part of the program that each of its entries became.
    The rows are numbered first, and then the cones.

    The numbers find their way back as dual values do, at most with another sign.
    """
    dims, compiled = data["dims"], data[s.PARAM_PROB]
    sizes = [1] * (dims.zero + dims.nonneg) + list(dims.soc) + [3] * (dims.exp + len(dims.p3d))
    numbers = prices.split(
        np.repeat(np.arange(len(sizes), dtype=float), sizes), compiled.constraints
    )
    result = Result("optimal", 0.0, 0.0, 0.0, 0.0, 0, 0.0, "")
    answer = Answer(result, np.zeros(len(data[s.C])), numbers)
    parts = {}
    for key, values in (chain.invert(answer, inverse).dual_vars or {}).items():
        if isinstance(values, np.ndarray | float) and np.isrealobj(values):
            found = np.abs(np.ravel(values, order="F")).astype(np.intp)
            parts[key] = found[np.sort(np.unique(found, return_index=True)[1])]
    return parts


def has_entries(constraint: cp.Constraint) -> bool:
    """Whether each of its entries becomes one row or one cone."""
    return isinstance(constraint, ROWS + CONES) and not constraint.is_complex()


def constraint_name(problem: cp.Problem, constraint: cp.Constraint) -> str:
    """Its label, or else its place in the list and its formula."""
    if constraint.label:
        return str(constraint.label)
    place = next(k for k, each in enumerate(problem.constraints) if each is constraint)
    return f"constraints[{place}]: {formula(constraint)}"


def formula(thing: Any) -> str:
    """As CVXPY prints it, without what it adds to what the user wrote, if that is short."""
    text = re.sub(r"Promote\(([^(),]*), \([\d, ]*\)\)", r"\1", " ".join(str(thing).split()))
    text = re.sub(
        r"\[\[?[-+\d.e ]{20,}[-+\d.e \[\]]*\]", "[...]", text.replace(", None, False)", ")")
    )
    names = [variable.name() for variable in thing.variables()]
    if len(text) <= FORMULA or not names:
        return text[:FORMULA]
    return f"formula in {some(names, np.arange(len(names)), LISTED)}"


def entries_named(constraint: cp.Constraint, whole: str, entries: Ints, count: int) -> str:
    """Some of the `count` entries of a constraint whose name is `whole`."""
    if own := getattr(constraint, "entry_names", None):
        return some(own, entries, LISTED_ROWS)
    if len(entries) == count:
        return whole
    shape = constraint.shape if isinstance(constraint, ROWS) else (count,)
    more = f" and {len(entries) - LISTED} more" * (len(entries) > LISTED)
    return f"{whole} at {', '.join(_places(entries[:LISTED], shape))}{more}"


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def some(names: list[str], entries: Ints, most: int, between: str = ", ") -> str:
    more = f" and {len(entries) - most} more" * (len(entries) > most)
    return between.join(names[i] for i in entries[:most]) + more


def _places(entries: Ints, shape: tuple[int, ...]) -> list[str]:
    places = zip(*np.unravel_index(entries, shape, order="F"), strict=True)
    return [f"[{', '.join(map(str, place))}]" for place in places]

"""Implications and disjunctions as convex hulls (Ceria and Soares).

The union of the sets {x: A x + b in K} has the hull  x = Σ u,  A u + b z in K,  Σ z = 1,  with
a copy u and an indicator z for each case. Where z = 0, its copy may be any direction in which
that case is unbounded. So the form is exact only if every other case can absorb that direction.
"""

from collections.abc import Iterable
from functools import reduce
from itertools import chain
from operator import add
from typing import TypeAlias

import cvxpy as cp
import numpy as np

from conicpersp.atoms.cones import KINDS, cone_shape
from conicpersp.atoms.conic_form import ConicForm, conic_form, private_variable
from conicpersp.atoms.copies import Copy, bound_cones, stated_cones, used_columns
from conicpersp.atoms.recession import Recession
from conicpersp.atoms.shapes import Operand, as_affine, fitted, flat, sources
from conicpersp.atoms.switches import labelled, unit_range
from conicpersp.program import Ints, entry_rows

Case: TypeAlias = cp.Constraint | Iterable[cp.Constraint]

MOST_NAMED = 6  # missing bounds in one message


def implies(z: Operand, constraints: Case) -> list[cp.Constraint]:
    """Constraints that make the given ones hold when z is 1, and ask nothing when it is 0.

    An array z broadcasts to the shape of each constraint, and governs it entry by entry.
    Raises a ValueError that names the variable if the hull needs a bound that is not declared.
    """
    z = as_affine("z", z)
    case = _checked_case("constraints", constraints, z)
    advice = "Declare them with cp.Variable(..., bounds=[lower, upper])."
    return labelled("implies", case, _hull([case, []], [z, 1 - z], advice) + unit_range(z))


def disjunction(cases: Iterable[Case], z: Operand = None) -> list[cp.Constraint]:
    """Constraints that make one of the cases hold: the one whose entry of z is 1.

    z has an entry for each case, and is a new boolean vector if left out. For many disjunctions
    at once, it is a list of arrays, one for each case, that broadcast as they do in `implies`.
    Raises a ValueError that names the variable if the hull needs a bound that it cannot find.
    """
    if not isinstance(cases, Iterable) or not (cases := list(cases)):
        raise ValueError("cases must be a list of one or more cases, each a list of constraints.")
    indicators = _indicators(cp.Variable(len(cases), boolean=True) if z is None else z, len(cases))
    checked = [_checked_case(f"cases[{k}]", case, indicators[k]) for k, case in enumerate(cases)]
    advice = (
        "Declare them with cp.Variable(..., bounds=[lower, upper]), or state them in each case."
    )
    choice = [reduce(add, indicators) == 1, *(on >= 0 for on in indicators if not on.is_nonneg())]
    rows = _hull(checked, indicators, advice) + choice
    return labelled("disjunction", chain(*checked), rows)


def _indicators(z: Operand, count: int) -> list[cp.Expression]:
    if isinstance(z, list | tuple):
        indicators = [as_affine(f"z[{k}]", each) for k, each in enumerate(z)]
    else:
        z = as_affine("z", z)
        if z.ndim > 1:
            raise ValueError(
                f"z must be a vector, but it has shape {z.shape}. For many disjunctions at "
                "once, pass a list with one array for each case, such as [z[:, 0], z[:, 1]]."
            )
        indicators = [flat(z)[k] for k in range(z.size)]
    if len(indicators) != count:
        raise ValueError(f"z must have one entry for each of {count} cases, not {len(indicators)}.")
    if len(shapes := {each.shape if each.size > 1 else () for each in indicators}) > 1:
        raise ValueError(f"The entries of z must have one shape, not {sorted(shapes)}.")
    return indicators


def _checked_case(name: str, case: Case, z: cp.Expression) -> list[cp.Constraint]:
    if isinstance(case, cp.Expression):
        raise ValueError(f"{name} must be a list of constraints, not the expression {case}.")
    constraints = list(case) if isinstance(case, Iterable) else [case]
    for k, constraint in enumerate(constraints):
        where = f"{name}[{k}]"
        if type(constraint) not in KINDS:
            raise ValueError(
                f"{where} must be a convex CVXPY constraint, not a {type(constraint).__name__}."
            )
        if any(leaf.is_complex() for leaf in constraint.variables() + constraint.constants()):
            raise ValueError(f"{where} must be real. State its real and imaginary parts apart.")
        if not constraint.is_dcp():
            raise ValueError(f"{where} must be convex by the DCP rules, and {constraint} is not.")
        fitted("z", z, where, cone_shape(constraint))
    return [constraint for constraint in constraints if constraint.size]


def _hull(
    cases: list[list[cp.Constraint]], indicators: list[cp.Expression], advice: str
) -> list[cp.Constraint]:
    if not any(cases):
        return []
    form, groups = conic_form(cases), indicators[0].size
    shape = indicators[0].shape if groups > 1 else ()
    picks = [
        stated_cones(form, statements, [sources(shape, cone_shape(c)) for c in case], groups)
        for case, statements in zip(cases, form.cases, strict=True)
    ]
    used = used_columns(form, [pick for case in picks for pick in case], groups)
    shared = (entry_rows(used) * form.columns + used.indices)[form.shared[used.indices]]
    bounds = bound_cones(form, used)
    copies = [Copy(form, case + bounds, shared) for case in picks]
    columns = shared % max(form.columns, 1)
    if missing := _missing_bounds(form, copies, columns):
        raise ValueError(f"The convex hull needs more bounds: {', '.join(missing)}. {advice}")

    parts = [private_variable(len(copy.keys)) for copy in copies]
    constraints = [
        constraint
        for copy, u, z in zip(copies, parts, indicators, strict=True)
        for constraint in copy.constraints(u, z)
    ]
    if len(shared):
        constraints.append(
            _entries(form, columns) == reduce(add, (u[: len(shared)] for u in parts))
        )
    return constraints


def _entries(form: ConicForm, columns: Ints) -> cp.Expression:
    """The given columns, in terms of the user's variables."""
    owner = np.searchsorted(form.starts, columns, side="right") - 1
    pieces = [
        flat(form.variables[k])[columns[owner == k] - form.starts[k]] for k in np.unique(owner)
    ]
    return cp.hstack(pieces)[np.argsort(np.argsort(owner, kind="stable"))]


def _missing_bounds(form: ConicForm, copies: list[Copy], columns: Ints) -> list[str]:
    """Where some case may be unbounded in a way that another cannot absorb."""
    sets = [Recession(copy.matrix(), copy.batches) for copy in copies]
    blocked = np.array([each.blocked()[:, : len(columns)] for each in sets])
    owner = np.searchsorted(form.starts, columns, side="right") - 1
    unnamed, missing = np.ones((2, len(columns)), bool), list[str]()
    for copy, recession, own in zip(copies, sets, blocked, strict=True):
        forbidden = np.zeros((2, len(copy.keys)), bool)
        while len(missing) < MOST_NAMED:
            forbidden[:, : len(columns)] = unnamed & (blocked.sum(axis=0) > own)
            if not (moves := recession.escape(forbidden)).any():
                break
            side, at = np.argwhere(moves)[0]
            variable = form.variables[owner[at]]
            index = np.unravel_index(columns[at] - form.starts[owner[at]], variable.shape, "F")
            entry = f"[{', '.join(map(str, index))}]" if variable.size > 1 else ""
            missing.append(f"{('an upper', 'a lower')[side]} bound on {variable.name()}{entry}")
            unnamed[side, owner == owner[at]] = False
    return missing

"""The user's constraints that cannot hold together, and which of their entries clash."""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.error import SolverError

from conicpersp.bridge.compiled import compile_problem, require_problem, with_a_variable
from conicpersp.bridge.naming import (
    constraint_name,
    entries_named,
    has_entries,
    parts_by_constraint,
)
from conicpersp.bridge.translation import translate
from conicpersp.clock import Clock
from conicpersp.conflicts import irreducible, is_feasible, without
from conicpersp.options import Options
from conicpersp.program import Mask, Program

# Fewer constraints can be harder to settle than all, or impossible with unbounded integers. So a
# test may take this many times as long as the one of the whole model, and at least these seconds.
PATIENCE, LEAST_SECONDS = 20, 10.0


class Clash(NamedTuple):
    """Parts of a model that cannot hold together, by name."""

    parts: tuple[str, ...]
    settled: bool  # whether each part is known to be needed

    def __str__(self) -> str:
        spare = "" if self.settled else " (some may be to spare)"
        return "; ".join(self.parts) + spare


def conflict(problem: cp.Problem, time_limit: float | None = None) -> list[cp.Constraint]:
    """Constraints of the problem that cannot hold together, though any fewer of them can.

    The variables' attributes, such as integrality and bounds, always hold. The list is empty if
    the problem is feasible. At the time limit, the shortest list so far comes with a warning, and a
    SolverError is raised if it is still unknown whether the problem is feasible.
    """
    require_problem(problem)
    search = Search(problem, Clock(Options(time_limit=time_limit).time_limit))
    if (feasible := search.is_feasible()) is None:
        raise SolverError(
            "CONICPERSP could not settle whether the model is feasible. If there is a time limit, "
            "raise it."
        )
    if feasible:
        return []
    if reason := search.without_constraints():
        raise ValueError(f"The model is infeasible whatever its constraints are, through {reason}.")
    found, settled = search.constraints()
    if not settled:
        warnings.warn(
            "These constraints cannot hold together, but the time or the accuracy ran out before "
            "each was shown to be needed.",
            stacklevel=2,
        )
    return found


def clash(problem: cp.Problem, first: float, seconds: float) -> Clash | None:
    """Found within `seconds`, down to entries, if the problem proves infeasible within `first`."""
    search = Search(problem, Clock(seconds))
    if search.is_feasible(first) is not False:
        return None
    if reason := search.without_constraints():
        return Clash((reason,), True)
    return search.entries(search.constraints()[0])


class Search:
    def __init__(self, problem: cp.Problem, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._objective = problem.objective  # it may restrict its variables, as log x does
        self._seconds = LEAST_SECONDS

    def is_feasible(self, seconds: float = np.inf) -> bool | None:
        clock = Clock(min(seconds, self._clock.left()))
        data = compile_problem(with_a_variable(self._problem))[0]
        feasible = is_feasible(translate(data).program, clock)
        self._seconds = max(LEAST_SECONDS, PATIENCE * clock.elapsed())
        return feasible

    def without_constraints(self) -> str:
        """What is infeasible by itself, if anything is. Decides whether the objective counts."""
        variables, self._objective = self._problem.variables(), cp.Minimize(0)

        def declared(kept: Mask) -> bool | None:
            mentions = [cp.sum(cp.real(v) if v.is_complex() else v) for v in _at(variables, kept)]
            return self._hold([mention == cp.Variable() for mention in mentions])

        if declared(np.ones(len(variables), bool)) is False:
            guilty = irreducible(len(variables), declared, self._clock)[0]
            return "the attributes of " + ", ".join(variables[k].name() for k in guilty)
        if self._hold(self._problem.constraints) is not False:
            self._objective = self._problem.objective
            if self._hold([]) is False:
                return "the domain of its objective"
        return ""

    def constraints(self) -> tuple[list[cp.Constraint], bool]:
        given = self._problem.constraints
        kept, settled = irreducible(len(given), lambda at: self._hold(_at(given, at)), self._clock)
        return [given[k] for k in kept], settled

    def entries(self, constraints: list[cp.Constraint]) -> Clash:
        program, compiled = self._compiled(constraints)
        found, none = parts_by_constraint(*compiled), np.zeros(0, np.intp)
        parts = [found.get(each.id, none) if has_entries(each) else none for each in constraints]
        owner = np.repeat(np.arange(len(parts)), [len(each) for each in parts])
        entry = np.concatenate([np.arange(len(each)) for each in parts])
        # An entry that a reader has added belongs to the named ones, and always holds.
        own = zip(constraints, parts, strict=True)
        named = np.flatnonzero(
            [name for each, at in own for name in getattr(each, "entry_names", ["?"] * len(at))]
        )
        owner, entry, part = owner[named], entry[named], np.concatenate(parts)[named]
        kept, settled = irreducible(
            len(part), lambda at: self._test(without(program, part[~at])), self._clock
        )
        names = []
        for k, constraint in enumerate(constraints):
            at = entry[kept[owner[kept] == k]]
            if len(at) or not len(parts[k]):
                whole = constraint_name(self._problem, constraint)
                names.append(entries_named(constraint, whole, at, len(parts[k])))
        if self._objective is self._problem.objective:
            names.append("the domain of the objective")
        return Clash(tuple(dict.fromkeys(names)), settled)

    def _compiled(self, constraints: list[cp.Constraint]) -> tuple[Program, tuple[Any, Any, Any]]:
        with warnings.catch_warnings(action="ignore"):  # the same again for each part
            compiled = compile_problem(with_a_variable(cp.Problem(self._objective, constraints)))
        return translate(compiled[0]).program, compiled

    def _hold(self, constraints: list[cp.Constraint]) -> bool | None:
        return None if self._clock.expired() else self._test(self._compiled(constraints)[0])

    def _test(self, program: Program) -> bool | None:
        return is_feasible(program, Clock(min(self._seconds, self._clock.left())))


def _at(things: list[Any], mask: Mask) -> list[Any]:
    return [things[k] for k in np.flatnonzero(mask)]

"""Search a presolved program, and search again in better units until the verdict is proven."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.convex.restriction import Infeasible
from conicpersp.engines.base import Engine
from conicpersp.options import Options
from conicpersp.presolve import Presolved
from conicpersp.presolve.scaling import Focus, least_term, objective_terms
from conicpersp.presolve.steps import presolve_around, rescaled
from conicpersp.program import Floats, Program
from conicpersp.proof.feasibility import is_solution
from conicpersp.proof.gap import GapTest, objective_size
from conicpersp.proof.tolerances import EXACT, FEASIBLE, POLISHED, ROUNDING, SAME
from conicpersp.result import Status
from conicpersp.search.driver import Verdict, search
from conicpersp.search.monitor import Monitor
from conicpersp.search.policy import choose, usable
from conicpersp.search.primal import Primal
from conicpersp.search.tree import UnboundedRelaxation

# The units are bad where the root's point is this large, or its cost this small.
LOPSIDED = 1e4
# How many times the search may start again around its solution.
CLOSER_LOOKS = 3
# They have stalled when one leaves this share of the gap.
PROGRESS = 0.1
# Presolve's work is kept for the first of those, unless the value is this share of its terms.
CANCELLING = 1e-3

Seed = Callable[[Primal, Engine], None]


class _BadUnits(Exception):
    def __init__(self, focus: Focus) -> None:
        self.focus = focus


class Refinement:
    """Holds what is known so far, wherever a limit or Ctrl-C ends the work. The bound of each
    search is valid whatever its units were, so the best one stands."""

    def __init__(self, program: Program, options: Options, clock: Clock, monitor: Monitor) -> None:
        self._program, self._options, self._clock, self._monitor = program, options, clock, monitor
        self.verdict, self.engine = Verdict("numerical", -math.inf, -math.inf, 0), "presolve"
        self.x: Floats | None = None
        self._is_exact = False  # whether x holds to SAME
        self._is_plain = True  # whether the first units still stand

    def search(self, presolved: Presolved, seed: Seed | None) -> Verdict:
        program, options, primal = self._program, self._options, self._first_look(presolved, seed)
        unit = primal.postsolve.reported(least_term(primal.program))
        test, gap = GapTest(program, options.rel_gap, options.abs_gap or 0.0, unit), math.inf
        for turn in range(CLOSER_LOOKS + 1):
            verdict, x = self.verdict, self.x
            # A point that cannot be polished may owe its value to the tolerance.
            exact = x is not None and (
                self._is_exact or (turn > 0 and is_solution(program, x, EXACT))
            )
            if x is not None and exact:
                gap, before = program.objective(x) - verdict.bound, gap
                if test.passes(x, verdict.bound, turn == CLOSER_LOOKS or gap > PROGRESS * before):
                    return replace(verdict, status="optimal")
            if verdict.status not in ("optimal", "numerical"):
                return verdict
            if x is None or turn == CLOSER_LOOKS:
                break
            if options.node_limit is not None and verdict.nodes >= options.node_limit:
                return replace(verdict, status="node_limit")
            try:
                self._look(primal := self._closer(primal, x, test, keep=exact and turn == 0))
            except Infeasible:
                if exact:
                    break
                self.x = None
                raise
            except UnboundedRelaxation:  # which the bound refutes
                break
        return replace(self.verdict, status="numerical")

    def _first_look(self, presolved: Presolved, seed: Seed | None) -> Primal:
        primal = Primal(self._program, presolved, self._options)
        primal.review = partial(_review, presolved.program)
        try:
            self._look(primal, seed)
        except _BadUnits as bad:
            self._is_plain = False
            primal = Primal(
                self._program,
                rescaled(self._program, presolved, bad.focus, self._clock),
                self._options,
            )
            self._look(primal)
        return primal

    def _closer(self, primal: Primal, x: Floats, test: GapTest, keep: bool) -> Primal:
        program, options, postsolve, best = (
            self._program,
            self._options,
            primal.postsolve,
            primal.best,
        )
        self._is_plain = False
        value, bound = abs(program.objective(x)), abs(self.verdict.bound)
        if value <= test.zero:
            value, keep = bound if 0 < bound < math.inf else test.unit or 1.0, False
        if keep and best and best.x is not None and _keeps_digits(primal, best.x, value):
            presolved = rescaled(
                program, primal.presolved, Focus(best.x, postsolve.presolved(value)), self._clock
            )
        else:
            presolved = presolve_around(program, Focus(x, value), self._clock)
        engine = "conic" if options.engine == "conic" and not program.curves else "auto"
        nodes = options.node_limit and options.node_limit - self.verdict.nodes
        return Primal(program, presolved, replace(options, engine=engine, node_limit=nodes), EXACT)

    def _look(self, primal: Primal, seed: Seed | None = None) -> None:
        program, before, old = self._program, self.verdict, self.x
        engine = choose(primal.program, primal.options, self._clock)
        if self.engine == "presolve":
            self.engine = engine.name
            self._monitor.introduce(primal.program, engine.name)
        try:
            # A point that owes its value to the tolerance would prune the true optimum.
            if old is not None and (not before.nodes or self._is_exact):
                primal.offer_original(old)
            if seed is not None:
                seed(primal, usable(engine))
            found = search(engine, primal, _Resumed(self._monitor, before))
        finally:
            new = primal.best.original if primal.best else None
            if new is not None and (old is None or program.objective(new) < program.objective(old)):
                self.x = new
        if found.status in ("optimal", "infeasible"):
            self.x = new
        self._polish(primal)
        self.engine = self.engine if before.nodes else found.engine
        root = before.root_bound if before.nodes else found.root_bound
        bound = max(before.bound, found.bound)
        self.verdict = Verdict(found.status, bound, root, before.nodes + found.nodes)

    def _polish(self, primal: Primal) -> None:
        """The last digits matter only to a value that is small beside the objective's terms."""
        if self.x is None:
            return
        largest = objective_terms(primal.program).max(initial=1)
        is_plain = self._is_plain and primal.best and abs(primal.best.value) >= CANCELLING * largest
        better = primal.recovery.polished(self.x, SAME, SAME if is_plain else POLISHED)
        self._is_exact = better is not None
        if better is None:
            better = primal.recovery.polished(self.x, FEASIBLE)
        self.x = self.x if better is None else better


def _review(program: Program, root: Floats | None, clock: Clock) -> None:
    """Raise _BadUnits where the root's point shows that the estimated sizes were far off."""
    if root is None and not clock.expired():
        root = convex.solve(program, program.lower, program.upper, clock=clock).x
    if root is None or clock.expired():
        return
    least, cost = least_term(program), objective_size(program, root)
    swamped = 0 < least < 1 / LOPSIDED and cost < 1 / LOPSIDED
    if swamped or np.abs(root[~program.integer]).max(initial=0) > LOPSIDED:
        raise _BadUnits(Focus(root, max(cost, least) if cost < math.inf else 1.0))


def _keeps_digits(primal: Primal, x: Floats, value: float) -> bool:
    """Whether the value is a fair share of its terms, before and after presolve."""
    postsolve, terms = primal.postsolve, primal.best.terms if primal.best else 0.0
    terms = max(
        terms, objective_size(primal.program, x), postsolve.error / postsolve.scale / ROUNDING
    )
    return postsolve.presolved(value) >= CANCELLING * terms


class _Resumed(Monitor):
    """Shows a further search to the monitor as the first one going on."""

    def __init__(self, monitor: Monitor, before: Verdict) -> None:
        self._monitor, self._before = monitor, before

    def check(self, nodes: int, objective: float | None, bound: float) -> Status | None:
        bound = min(max(bound, self._before.bound), math.inf if objective is None else objective)
        return self._monitor.check(self._before.nodes + nodes, objective, bound)

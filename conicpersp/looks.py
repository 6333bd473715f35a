"""Search a presolved program, and search again in better units until the verdict is proven."""

import math
from collections.abc import Callable
from dataclasses import replace

from conicpersp.clock import Clock
from conicpersp.convex.restriction import Infeasible
from conicpersp.engines.base import Engine
from conicpersp.options import Options
from conicpersp.presolve import Presolved
from conicpersp.presolve.scaling import Focus
from conicpersp.presolve.steps import presolve_around, rescaled
from conicpersp.program import Floats, Program
from conicpersp.proof.feasibility import is_solution
from conicpersp.proof.gap import GapTest
from conicpersp.proof.tolerances import EXACT, SAME
from conicpersp.result import Status
from conicpersp.search.driver import Verdict, search
from conicpersp.search.gate import BadUnits, Gate
from conicpersp.search.monitor import Monitor
from conicpersp.search.policy import choose, usable
from conicpersp.search.tree import UnboundedRelaxation

# How many times the search may start again around its solution.
CLOSER_LOOKS = 3
# They have stalled when one leaves this share of the gap.
PROGRESS = 0.1
# Presolve's work is kept for the first of those, unless the value is this share of its terms.
CANCELLING = 1e-3


class Looks:
    """Holds what is known so far, wherever a limit or Ctrl-C ends the work. The bound of each
    search is valid whatever its units were, so the best one stands."""

    def __init__(self, program: Program, options: Options, clock: Clock, monitor: Monitor) -> None:
        self._program, self._options, self._clock, self._monitor = program, options, clock, monitor
        self.verdict, self.engine = Verdict("numerical", -math.inf, -math.inf, 0), "presolve"
        self.x: Floats | None = None

    def search(self, presolved: Presolved, seed: Callable[[Gate, Engine], None] | None) -> Verdict:
        program, options = self._program, self._options
        gate = Gate(program, presolved, options)
        gate.may_rescale = True
        try:
            self._look(gate, seed)
        except BadUnits as bad:
            gate = Gate(program, rescaled(presolved, bad.focus, self._clock), options)
            self._look(gate)
        test = GapTest(program, options.rel_gap, options.abs_gap or 0.0, gate.unit)
        gap = math.inf
        for turn in range(CLOSER_LOOKS + 1):
            verdict, x, exact = self.verdict, self.x, False
            if x is not None:
                # A point that cannot be polished may owe its value to the tolerance.
                exact = is_solution(program, x, EXACT if turn else SAME)
                gap, before = program.objective(x) - verdict.bound, gap
                stalled = turn == CLOSER_LOOKS or gap > PROGRESS * before
                if exact and test.passes(x, verdict.bound, stalled):
                    return replace(verdict, status="optimal")
            if verdict.status not in ("optimal", "numerical"):
                return verdict
            if x is None or turn == CLOSER_LOOKS:
                break
            if options.node_limit is not None and verdict.nodes >= options.node_limit:
                return replace(verdict, status="node_limit")
            try:
                self._look(gate := self._closer(gate, x, test.zero, keep=exact and turn == 0))
            except Infeasible:
                if not exact:
                    self.x = None
                    raise
                break
            except UnboundedRelaxation:  # which the bound refutes
                break
        return replace(self.verdict, status="numerical")

    def _closer(self, gate: Gate, x: Floats, zero: float, keep: bool) -> Gate:
        program, limit, best = self._program, self._options.node_limit, gate.best
        value, bound = abs(program.objective(x)), abs(self.verdict.bound)
        if keep and value > zero and best and best.x is not None and gate.keeps_digits(CANCELLING):
            presolved = rescaled(
                gate.presolved, Focus(best.x, gate.trail.presolved(value)), self._clock
            )
        else:
            value = value if value > zero else bound if 0 < bound < math.inf else gate.unit or 1.0
            presolved = presolve_around(program, Focus(x, value), self._clock)
        engine = "conic" if self._options.engine == "conic" and not program.curves else "auto"
        nodes = limit and limit - self.verdict.nodes
        return Gate(
            program, presolved, replace(self._options, engine=engine, node_limit=nodes), EXACT
        )

    def _look(self, gate: Gate, seed: Callable[[Gate, Engine], None] | None = None) -> None:
        program, before, old = self._program, self.verdict, self.x
        engine = choose(gate.program, gate.options, self._clock)
        if self.engine == "presolve":
            self.engine = engine.name
            self._monitor.introduce(gate.program, engine.name)
        try:
            # A point that owes its value to the tolerance would prune the true optimum.
            if old is not None and (not before.nodes or is_solution(program, old, SAME)):
                gate.offer_original(old)
            if seed is not None:
                seed(gate, usable(engine))
            found = search(engine, gate, _Resumed(self._monitor, before))
        finally:
            if gate.best and (
                old is None or program.objective(gate.best.original) < program.objective(old)
            ):
                self.x = gate.best.original
        if found.status == "infeasible" or (
            gate.best and (found.status == "optimal" or self.x is gate.best.original)
        ):
            self.x = gate.polished()
        self.engine = self.engine if before.nodes else found.engine
        root = before.root_bound if before.nodes else found.root_bound
        bound = max(before.bound, found.bound)
        self.verdict = Verdict(found.status, bound, root, before.nodes + found.nodes)


class _Resumed(Monitor):
    """Shows a further search to the monitor as the first one going on."""

    def __init__(self, monitor: Monitor, before: Verdict) -> None:
        self._monitor, self._before = monitor, before

    def check(self, nodes: int, objective: float | None, bound: float) -> Status | None:
        bound = min(max(bound, self._before.bound), math.inf if objective is None else objective)
        return self._monitor.check(self._before.nodes + nodes, objective, bound)

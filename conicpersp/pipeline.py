"""From a program to a result: presolve, choose an engine, search, undo, check."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from conicpersp.clock import Clock, OutOfTime
from conicpersp.convex.restriction import Infeasible
from conicpersp.engines.base import Engine
from conicpersp.engines.choice import choose
from conicpersp.options import Options
from conicpersp.presolve import presolve
from conicpersp.presolve.scaling import Focus
from conicpersp.presolve.squares import Memory
from conicpersp.presolve.steps import presolve_around
from conicpersp.program import Floats, Program
from conicpersp.proof.duality import recession
from conicpersp.proof.feasibility import satisfies
from conicpersp.result import Result, Status, relative_gap
from conicpersp.search.blas import single_threaded_blas
from conicpersp.search.driver import Verdict, search
from conicpersp.search.gate import GRACE, START_TOLERANCE, Gate
from conicpersp.search.monitor import Monitor
from conicpersp.search.tree import UnboundedRelaxation

# The nodes allowed for a side question: completing a start, or finding a ray of whole numbers.
SIDE_NODES = 200
# How many times the search may start again around its solution, magnified.
LOOKS = 2


@dataclass(frozen=True, eq=False)
class Outcome:
    result: Result
    x: Floats | None = None


class _Resumed(Monitor):
    """Shows a second search to the monitor as the first one going on."""

    def __init__(self, monitor: Monitor, first: Verdict) -> None:
        self._monitor, self._first = monitor, first

    def check(self, nodes: int, objective: float | None, bound: float) -> Status | None:
        bound = min(max(bound, self._first.bound), math.inf if objective is None else objective)
        return self._monitor.check(self._first.nodes + nodes, objective, bound)


def solve_program(
    program: Program,
    options: Options,
    clock: Clock,
    start: Floats | None = None,
    memory: Memory | None = None,
    maximise: bool = False,
) -> Outcome:
    """`start` has NaN where it has no value. `maximise` only turns what the user is shown."""
    monitor, name = Monitor(options, clock, maximise), "presolve"
    start = None if start is None else _within_bounds(program, start)
    # Until presolve has found the model's scale, each of a start's values is its own measure.
    x = start if start is not None and satisfies(program, start, 0.0, START_TOLERANCE) else None
    gate = None
    try:
        with single_threaded_blas():
            # A start deserves to be completed however short the limit.
            time = clock if start is None else Clock(max(clock.left(), GRACE))
            gate = Gate(program, presolve(program, options, time, memory=memory), options)
            engine = choose(gate.program, options, clock)
            name = engine.name
            monitor.introduce(gate.program, name)
            if start is not None:
                _seed(gate, engine, start)
                if satisfies(program, start, tolerance=START_TOLERANCE):
                    gate.offer_start(start)
            x, verdict = None, search(engine, gate, monitor)
            for _ in range(LOOKS):
                if verdict.status == "optimal" and (gap := gate.finer_gap(verdict.bound)):
                    gate, verdict = _looked_closer(gate, verdict, gap, monitor, clock)
    except Infeasible:
        verdict, x = Verdict("infeasible", math.inf, math.inf, 0), None
    except UnboundedRelaxation:
        (verdict, x), gate = _unbounded_or_infeasible(program, options, clock), None
    except OutOfTime:
        verdict = Verdict("time_limit", -math.inf, -math.inf, 0)
    except KeyboardInterrupt:
        verdict = Verdict("interrupted", -math.inf, -math.inf, 0)

    x = gate.best.original if gate and gate.best else x
    objective = None if x is None else program.objective(x)
    bound = verdict.bound if objective is None else min(verdict.bound, objective)
    monitor.finish(verdict.status, verdict.nodes, objective, bound)
    gap, history = relative_gap(objective, bound), tuple(monitor.history)
    numbers = (objective, bound, gap, verdict.root_bound, verdict.nodes, clock.elapsed())
    return Outcome(Result(verdict.status, *numbers, name, history), x)


def _looked_closer(
    gate: Gate, verdict: Verdict, gap: float, monitor: Monitor, clock: Clock
) -> tuple[Gate, Verdict]:
    """Search again where the optimum is lost in the noise of the model's scale, as the residual of
    a close fit is. The first verdict stands where the arithmetic allows no better one."""
    assert gate.best is not None
    program, point, limit = gate.original, gate.best.original, gate.options.node_limit
    if limit is not None and verdict.nodes >= limit:
        return gate, replace(verdict, status="node_limit")
    engine = "conic" if gate.options.engine == "conic" else "auto"
    options = replace(
        gate.options, abs_gap=gap, engine=engine, node_limit=limit and limit - verdict.nodes
    )
    try:
        focus = Focus(point, abs(program.objective(point)))
        near = Gate(program, presolve_around(program, focus, clock), options)
        near.offer_original(point)
        second = search(choose(near.program, options, clock), near, _Resumed(monitor, verdict))
    except OutOfTime:
        return gate, replace(verdict, status="time_limit")
    except (Infeasible, UnboundedRelaxation):
        return gate, verdict
    status = "optimal" if second.status == "numerical" else second.status
    bound = second.bound if second.status == "optimal" else max(verdict.bound, second.bound)
    return near, Verdict(status, bound, verdict.root_bound, verdict.nodes + second.nodes)


def _aside(options: Options, node_limit: int | None) -> Options:
    return Options(
        rel_gap=options.rel_gap, node_limit=node_limit, threads=1, conic_solver=options.conic_solver
    )


def _within_bounds(program: Program, start: Floats) -> Floats:
    return np.clip(np.where(program.integer, np.round(start), start), program.lower, program.upper)


def _seed(gate: Gate, engine: Engine, start: Floats) -> None:
    """Offer the best solution that a short search finds around the given values."""
    if (x := gate.presolved_start(start)) is not None:
        if gate.program.integer.any():
            gate.offer(x, engine)
        return
    program, given = gate.original, np.isfinite(start)
    whole = given & program.integer
    # With all the integers given, the other values can only be improved on. With some missing,
    # the other values tell what they were.
    settled = given[program.integer].all() and not program.curves
    holds = [whole] if settled or whole.sum() == given.sum() else [given, whole]
    for where in holds:
        if where.any():
            lower, upper = program.holding(where, start)
            part, clock = (
                replace(program, lower=lower, upper=upper),
                Clock(max(engine.clock.left() / 2, GRACE)),
            )
            outcome = solve_program(part, _aside(gate.options, SIDE_NODES), clock)
            if outcome.x is not None:
                gate.offer_original(outcome.x)
            if outcome.result.status == "interrupted":
                raise KeyboardInterrupt


def _unbounded_or_infeasible(
    program: Program, options: Options, clock: Clock
) -> tuple[Verdict, Floats | None]:
    """Unbounded takes a solution, and a ray from it that keeps the integers whole.

    Rows of floating-point numbers are rational, so a polyhedron's ray can always be stretched to
    whole numbers. A cone's may not, and there one is searched for.
    """
    n = program.size
    level = replace(program, quadratic=sp.csr_array((n, n)), cost=np.zeros(n), constant=0.0)
    feasible = solve_program(level, _aside(options, options.node_limit), clock)
    status: Status = feasible.result.status
    if status == "optimal":
        status = "unbounded"
        if len(program.cones) and program.integer.any():
            rows = sp.vstack([program.quadratic, sp.csr_array(program.cost[None])], format="csr")
            low = np.append(np.zeros(n), -np.inf)
            high = np.append(np.zeros(n), -np.abs(program.cost).max())
            ray = solve_program(
                recession(level).with_rows(rows, low, high), _aside(options, SIDE_NODES), clock
            )
            status = "unbounded" if ray.x is not None else "numerical"
    bound = math.inf if status == "infeasible" else -math.inf
    x = feasible.x if status == "numerical" else None
    return Verdict(status, bound, -math.inf, feasible.result.nodes), x

"""From a program to a result: presolve, choose an engine, search, undo, check."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from conicpersp.clock import Clock, OutOfTime
from conicpersp.convex.restriction import Infeasible
from conicpersp.engines.base import Engine
from conicpersp.engines.compiling import on_behalf_of
from conicpersp.engines.pools import single_threaded
from conicpersp.options import Options
from conicpersp.presolve import presolve
from conicpersp.presolve.squares import Memory
from conicpersp.program import Floats, Program
from conicpersp.proof.feasibility import is_solution, satisfies
from conicpersp.proof.rays import recession
from conicpersp.proof.tolerances import SAME, START_FEASIBLE
from conicpersp.refinement import Refinement
from conicpersp.result import Result, Status, relative_gap
from conicpersp.search.driver import Verdict
from conicpersp.search.monitor import Monitor
from conicpersp.search.primal import GRACE, Primal
from conicpersp.search.tree import UnboundedRelaxation

# The nodes allowed for a side question: completing a start, or finding a ray of whole numbers.
SIDE_NODES = 200


@dataclass(frozen=True, eq=False)
class Outcome:
    result: Result
    x: Floats | None = None


def solve_program(
    program: Program,
    options: Options,
    clock: Clock,
    start: Floats | None = None,
    memory: Memory | None = None,
    maximise: bool = False,
) -> Outcome:
    """`start` has NaN where it has no value. `maximise` only turns what the user is shown."""
    with on_behalf_of(options):
        return _solved(program, options, clock, start, memory, maximise)


def _solved(
    program: Program,
    options: Options,
    clock: Clock,
    start: Floats | None,
    memory: Memory | None,
    maximise: bool,
) -> Outcome:
    monitor = Monitor(options, clock, maximise)
    start = None if start is None else _within_bounds(program, start)
    x = start if start is not None and is_solution(program, start, START_FEASIBLE) else None
    refinement = Refinement(program, options, clock, monitor)
    try:
        with single_threaded():
            # A start deserves to be completed however short the limit.
            time = clock if start is None else Clock(max(clock.left(), GRACE))
            presolved = presolve(program, options, time, memory=memory)
            verdict = refinement.search(presolved, None if start is None else partial(_seed, start))
    except Infeasible:
        verdict, x = Verdict("infeasible", math.inf, math.inf, 0), None
    except UnboundedRelaxation:
        (verdict, x), refinement.x = _unbounded_or_infeasible(program, options, clock), None
    except OutOfTime:
        verdict = replace(refinement.verdict, status="time_limit")
    except KeyboardInterrupt:
        verdict = replace(refinement.verdict, status="interrupted")

    x = x if refinement.x is None else refinement.x
    objective = None if x is None else program.objective(x)
    bound = verdict.bound if objective is None else min(verdict.bound, objective)
    monitor.finish(verdict.status, verdict.nodes, objective, bound)
    gap, history = relative_gap(objective, bound), tuple(monitor.history)
    numbers = (objective, bound, gap, verdict.root_bound, verdict.nodes, clock.elapsed())
    return Outcome(Result(verdict.status, *numbers, refinement.engine, history), x)


def _aside(options: Options, node_limit: int | None) -> Options:
    return Options(
        rel_gap=options.rel_gap, node_limit=node_limit, threads=1, conic_solver=options.conic_solver
    )


def _within_bounds(program: Program, start: Floats) -> Floats:
    return np.clip(np.where(program.integer, np.round(start), start), program.lower, program.upper)


def _seed(start: Floats, primal: Primal, engine: Engine) -> None:
    _complete(start, primal, engine)
    if (
        satisfies(primal.original, start, tolerance=START_FEASIBLE)
        and (solution := primal.recovery.polished(start, SAME)) is not None
    ):
        primal.offer_original(solution)


def _complete(start: Floats, primal: Primal, engine: Engine) -> None:
    """Offer the best solution that a short search finds around the given values."""
    if (x := primal.recovery.presolved_integers(start)) is not None:
        if primal.program.integer.any():
            primal.offer(x, engine)
        return
    program, given = primal.original, np.isfinite(start)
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
            outcome = solve_program(part, _aside(primal.options, SIDE_NODES), clock)
            if outcome.x is not None:
                primal.offer_original(outcome.x)
            if outcome.result.status == "interrupted":
                raise KeyboardInterrupt


def _unbounded_or_infeasible(
    program: Program, options: Options, clock: Clock
) -> tuple[Verdict, Floats | None]:
    """Unbounded takes a solution, and a ray from it that keeps the integers whole.

    Rows of floating-point numbers are rational, so a polyhedron's ray can always be stretched to
    whole numbers. A cone's may not, and there one is searched for.
    """
    feasible = solve_program(
        program.without_objective(), _aside(options, options.node_limit), clock
    )
    status: Status = feasible.result.status
    if status == "optimal":
        status = "unbounded"
        if len(program.cones) and program.integer.any():
            fall = np.array([-np.inf]), -np.abs(program.cost).max(keepdims=True)
            rays = recession(program).with_rows(sp.csr_array(program.cost[None]), *fall)
            ray = solve_program(rays.without_objective(), _aside(options, SIDE_NODES), clock)
            status = "unbounded" if ray.x is not None else "numerical"
    bound = math.inf if status == "infeasible" else -math.inf
    x = feasible.x if status == "numerical" else None
    return Verdict(status, bound, -math.inf, feasible.result.nodes), x

"""CONICPERSP as a CVXPY solver, and `solve`, which returns the full result."""

import sys
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import cvxpy as cp
import cvxpy.settings as s
from cvxpy.constraints import PSD, SOC, ExpCone, PowCone3D
from cvxpy.error import SolverError
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from conicpersp import pipeline
from conicpersp.bridge import prices, reductions
from conicpersp.bridge.compiled import (
    NAME,
    compile_problem,
    owner_of,
    remember,
    start_of,
    with_a_variable,
)
from conicpersp.bridge.translation import Translation, translate
from conicpersp.bridge.valuation import confirmed
from conicpersp.clock import Clock
from conicpersp.options import Options
from conicpersp.program import Floats
from conicpersp.result import Result, negated, relative_gap

VERDICTS = {"optimal": s.OPTIMAL, "infeasible": s.INFEASIBLE, "unbounded": s.UNBOUNDED}

_keeps_bounds = ContextVar("keeps_bounds", default=False)


@dataclass(frozen=True, eq=False)
class Answer:
    result: Result
    x: Floats | None
    duals: dict[int, Any] = field(default_factory=dict)


class Conicpersp(ConicSolver):
    MIP_CAPABLE = True
    # Semidefinite cones are let through only to be refused by name.
    SUPPORTED_CONSTRAINTS = (*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, ExpCone, PowCone3D, PSD)
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS
    EXP_CONE_ORDER = (0, 1, 2)

    @property
    def BOUNDED_VARIABLES(self) -> bool:
        """For the problem that `can_solve` saw last, whose reductions CVXPY is choosing."""
        return _keeps_bounds.get()

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """Everything that it needs is a dependency of this package."""

    def cite(self, data: Any) -> str:
        return ""

    def supports_quad_obj(self) -> bool:
        return True

    def can_solve(self, form: Any) -> bool:
        reductions.require_kept(form._problem, form._gp)
        remember(form._problem)
        _keeps_bounds.set(reductions.keeps_bounds(form._problem, form._gp))
        return bool(super().can_solve(form))

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse = super().apply(problem)
        data[s.OFFSET], data[self.VAR_ID] = inverse[s.OFFSET], inverse[self.VAR_ID]
        data["n_eq"], data["n_ineq"] = data[s.DIMS].zero, data[s.DIMS].nonneg  # as QP solvers have
        return data, inverse

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Answer:
        given = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        options = Options.parse({"warm_start": warm_start, "verbose": verbose} | given)
        if (problem := owner_of(solver_cache)) is not None:
            reductions.forget_if_stale(problem, data)
        answer, translation = _run(problem, data, options, Clock(options.time_limit))
        if answer.x is None and answer.result.status not in VERDICTS:
            raise SolverError(
                f"CONICPERSP stopped with the status {answer.result.status} before it found any "
                "solution. If that is a limit, raise it. conicpersp.solve returns the bound."
            )
        priced = partial(_with_duals, answer, translation, data, options)
        if answer.result.status == "unbounded":
            return answer
        if answer.x is None or problem is None:
            return priced()
        if problem._cache.inverse_data is None:  # the way back is not kept, so they cannot wait
            answer = priced()
            prices.defer(problem, dict)  # until CVXPY writes them, if there are any
            return answer
        inverse = [*problem._cache.inverse_data, {self.VAR_ID: data[self.VAR_ID]}]
        _defer_duals(problem, priced, problem._cache.solving_chain, inverse)
        return answer

    def invert(self, answer: Answer, inverse_data: Any) -> Solution:
        result = answer.result
        stats = {s.SOLVE_TIME: result.seconds, s.NUM_ITERS: result.nodes, s.EXTRA_STATS: result}
        if answer.x is None:
            failure = failure_solution(VERDICTS[result.status], stats)
            failure.dual_vars = dict(answer.duals)
            return failure
        status = s.OPTIMAL_INACCURATE if result.status == "numerical" else s.USER_LIMIT
        status = VERDICTS.get(result.status, status)
        values = {inverse_data[self.VAR_ID]: answer.x.copy()}  # the prices still need the point
        return Solution(status, result.objective, values, dict(answer.duals) or None, stats)


def solve(problem: cp.Problem, **options: Any) -> Result:
    """Solve a CVXPY problem, fill its variables, value and status, and return the full result.

    Options: rel_gap, abs_gap, time_limit, node_limit, memory_limit, threads, warm_start, verbose,
    callback, executor, perspective, conic_solver and engine. Where a limit comes before any
    solution, the variables keep their values.
    """
    parsed = Options.parse(options)
    clock = Clock(parsed.time_limit)
    if (padded := with_a_variable(problem)) is not problem:
        result = solve(padded, **options)
        problem._status, problem._value = padded._status, padded._value
        problem._solution, problem._solver_stats = padded._solution, padded._solver_stats
        return result
    data, chain, inverse = compile_problem(problem)
    answer, translation = _run(problem, data, parsed, clock)
    result = negated(answer.result) if isinstance(problem.objective, cp.Maximize) else answer.result
    if answer.x is None and result.status not in VERDICTS:
        problem._status = s.SOLVER_ERROR if result.status == "numerical" else s.USER_LIMIT
        problem._value = None
        prices.clear(problem.constraints)
    else:
        problem.unpack(chain.invert(answer, inverse))
    if result.status == "optimal" and problem.status == s.OPTIMAL_INACCURATE:  # by its own check
        result = replace(result, status="numerical")
    if answer.x is not None or (result.status == "infeasible" and not problem.is_mixed_integer()):
        _defer_duals(
            problem, partial(_with_duals, answer, translation, data, parsed), chain, inverse
        )
    stats = {s.SOLVE_TIME: result.seconds, s.NUM_ITERS: result.nodes, s.EXTRA_STATS: answer.result}
    problem._solver_stats = SolverStats.from_dict(stats, NAME)
    return replace(_at_the_point(result, problem), seconds=clock.elapsed())


def _at_the_point(result: Result, problem: cp.Problem) -> Result:
    """The objective as CVXPY evaluates it, which has none of the slack of epigraph variables."""
    if result.objective is None or not abs(value := float(problem.value)) < float("inf"):
        return result
    bound = (max if isinstance(problem.objective, cp.Maximize) else min)(result.bound, value)
    return replace(result, objective=value, bound=bound, gap=relative_gap(value, bound))


def _run(
    problem: cp.Problem | None, data: dict[str, Any], options: Options, clock: Clock
) -> tuple[Answer, Translation]:

    translation = translate(data)
    start = memory = None
    if problem is not None:
        start = start_of(problem, data) if options.warm_start else None
        memory = problem._solver_cache.setdefault(NAME, {})
    maximise = problem is not None and isinstance(problem.objective, cp.Maximize)
    outcome = pipeline.solve_program(translation.program, options, clock, start, memory, maximise)
    result, x = outcome.result, outcome.x
    if problem is not None and x is not None:
        result = confirmed(result, x, translation.program, problem, data, options)
    return Answer(result, x), translation


def _with_duals(answer: Answer, translation: Translation, data: Any, options: Options) -> Answer:
    left = options.time_limit and max(options.time_limit - answer.result.seconds, 0)
    duals = prices.duals_of(translation.program, answer.x, options.conic_solver, Clock(left))
    constraints = data[s.PARAM_PROB].constraints
    return replace(answer, duals=prices.by_constraint(duals, translation, constraints))


def _defer_duals(
    problem: cp.Problem, priced: Callable[[], Answer], chain: Any, inverse: Any
) -> None:
    prices.defer(problem, lambda: chain.invert(priced(), inverse).dual_vars or {})


def register() -> None:
    """Add the solver to CVXPY's lists, in place, as other libraries hold references to them."""
    if NAME not in defines.SOLVER_MAP_CONIC:
        reductions.register(NAME)
    defines.SOLVER_MAP_CONIC[NAME] = Conicpersp()
    lists = [defines.CONIC_SOLVERS, defines.MI_SOLVERS, defines.MI_SOCP_SOLVERS]
    lists += [
        defines.INSTALLED_SOLVERS,
        defines.INSTALLED_CONIC_SOLVERS,
        defines.INSTALLED_MI_SOLVERS,
    ]
    if skfolio := sys.modules.get("skfolio.optimization.convex._base"):
        lists.append(getattr(skfolio, "INSTALLED_SOLVERS", []))
    for names in lists:
        if NAME not in names:
            # CVXPY falls back to the first that fits, and ECOS_BB is known for wrong answers.
            names.insert(names.index(s.ECOS_BB) if s.ECOS_BB in names else len(names), NAME)
    if not hasattr(cp, NAME):
        setattr(cp, NAME, NAME)

"""The soak's well-scaled models, with the solver watched or hindered from inside."""

import math
from unittest import mock

import cvxpy as cp
import numpy as np
import pytest
from audit import known_optimum
from evidence.soak.judge import NOTE
from evidence.soak.trials import ENGINES, attempt, case
from evidence.soak.truth import Doubt

import conicpersp
from conicpersp.bridge.compiled import compile_problem, placed_variables
from conicpersp.convex import backends
from conicpersp.engines.base import Relaxation
from conicpersp.engines.conic import Conic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def convex_cases(count):
    """Those with finite boxes for the integers, so that any search ends."""
    for seed in range(count):
        try:
            writing, truth = case(seed, rewrites=())
        except Doubt:
            continue
        model = truth.model
        if model.candidates is None and all(block.bounds != "hidden" for block in model.blocks):
            yield seed, writing, truth


def integers_in_order(writing, point):
    """As CVXPY numbers their columns."""
    data, _, _ = compile_problem(writing.problem)
    first = {v.id: columns.start for v, columns in placed_variables(writing.problem, data)}
    whole = [block for block in writing.variables if block.kind != "real"]
    whole.sort(key=lambda block: first[writing.variables[block].id])
    return np.concatenate([point[block.columns] for block in whole])


def test_no_presolve_step_cut_or_fixing_removes_the_known_optimum():
    checks = 0
    for seed, writing, truth in convex_cases(50):
        # Of several optima, a step may rightly keep only one.
        if not math.isfinite(truth.value) or np.sum(truth.values < truth.value + 1e-3) > 1:
            continue
        integers = integers_in_order(writing, truth.point)
        for engine in set(ENGINES) - {"auto"}:
            with known_optimum(integers, truth.value, presolve=engine == "conic") as audit:
                _, finding = attempt(writing, truth, engine)
            assert finding is None or finding.grade == NOTE, (seed, engine)
            checks += audit.checks
    assert checks > 0


def test_the_known_optimum_mode_catches_a_bound_that_is_too_high():
    z = cp.Variable(2, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - 0.4)))
    with (
        mock.patch.object(Conic, "relax", lambda *_: Relaxation(1e3)),
        known_optimum([0, 0], 0.32),
        pytest.raises(AssertionError),
    ):
        conicpersp.solve(problem, engine="conic")


def unreliable(backend, rng):
    def solve(problem, clock):
        x, y = backend(problem, clock)
        fault = rng.integers(8)
        if fault == 0:
            raise RuntimeError("The solver crashed.")
        if fault == 1:
            return np.full_like(x, np.nan), np.full_like(y, np.nan)
        if fault == 2:
            return rng.normal(size=len(x)), 1e3 * rng.normal(size=len(y))
        error = 10.0 ** -rng.integers(1, 6) * (fault < 6)
        return x + error * rng.normal(size=len(x)), y * (1 + error * rng.normal(size=len(y)))

    return solve


def test_failed_and_inaccurate_node_solves_leave_the_answer_right():
    healthy, rng = Conic.relax, np.random.default_rng(0)

    def relax(engine, *node):
        found = healthy(engine, *node)
        if found.x is None or rng.random() < 0.5:
            return found
        noisy = found.x + 0.1 * rng.normal(size=len(found.x))
        return Relaxation(-math.inf, noisy if rng.random() < 0.5 else None)

    broken = {"ecos": unreliable(backends.ecos, rng)}
    for seed, writing, truth in convex_cases(30):
        with mock.patch.dict(backends.BACKENDS, broken), mock.patch.object(Conic, "relax", relax):
            _, finding = attempt(writing, truth, "conic", conic_solver="ecos")
        assert finding is None or finding.grade == NOTE, seed

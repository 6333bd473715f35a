"""What CVXPY's reductions could lose on the way to the solver, or on the way back."""

import itertools
import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import conicpersp
from conicpersp import pipeline


@pytest.mark.parametrize(("sense", "worst"), [(cp.Minimize, np.inf), (cp.Maximize, -np.inf)])
def test_a_problem_without_variables_gets_its_verdict(sense, worst):
    size = cp.Parameter(value=1.0)
    problem = cp.Problem(sense(3 * size), [size <= 2])
    assert conicpersp.solve(problem).objective == problem.value == 3
    assert conicpersp.explain(problem).bound_after == 3
    assert conicpersp.reformulate(problem).solve() == 3
    points = conicpersp.sweep(problem, size, [2, 5])
    assert [point.result.objective for point in points] == [6, None]
    assert points[0].solution == {}
    size.value = 5
    result = conicpersp.solve(problem)
    assert (result.status, result.bound) == (problem.status, problem.value) == ("infeasible", worst)
    assert conicpersp.conflict(problem) == problem.constraints


@pytest.mark.parametrize(
    ("kind", "nearest"),
    [
        ({"diag": True}, [[1, 0], [0, 4]]),
        ({"symmetric": True}, [[1, 2], [2, 4]]),
        ({"sparsity": ([0, 1], [1, 1])}, [[0, 2], [0, 4]]),
        ({"nonneg": True, "bounds": [-5, 2.5]}, [[1, 2], [2, 2]]),
    ],
)
@pytest.mark.filterwarnings("ignore:Reading from a sparse")
def test_a_structured_variable_stays_whole_and_comes_back_as_an_array(kind, nearest):
    k, size = cp.Variable((2, 2), integer=True, name="k", **kind), cp.Parameter()
    problem = cp.Problem(cp.Minimize(cp.sum_squares(k - size * np.array([[1, 2], [2, 4]]))))
    points = conicpersp.sweep(problem, size, [1.1])
    assert points[0].solution["k"].tolist() == nearest


def test_integers_that_cvxpy_would_lose_are_refused():
    k = cp.Variable(2, pos=True, integer=True, name="k")
    problem = cp.Problem(cp.Minimize(7 / k[0] + 3 / k[1]), [cp.sum(k) <= 6])
    for _ in range(2):
        with pytest.raises(cp.SolverError, match=r"k is integer, but with gp=True.*FiniteSet"):
            problem.solve(solver="CONICPERSP", gp=True)
    for odd in (
        cp.Variable(3, complex=True, integer=True),
        cp.Variable(3, sparsity=([1, 2],), integer=([1],)),
    ):
        with pytest.raises(cp.SolverError, match="loses track"):
            conicpersp.solve(cp.Problem(cp.Minimize(cp.norm(odd - 0.4))))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_geometric_program_takes_its_whole_values_from_a_finite_set():
    k = cp.Variable(2, pos=True)
    rules = [cp.sum(k) <= 6, cp.FiniteSet(k, [1, 2, 3, 4, 5])]
    problem = cp.Problem(cp.Minimize(7 / k[0] + 3 / k[1]), rules)
    assert problem.solve(solver="CONICPERSP", gp=True) == pytest.approx(7 / 4 + 3 / 2, rel=1e-4)


@pytest.mark.parametrize("n", [3, 3100])
def test_convexity_is_checked_at_any_order(n):
    def chain(coupling):
        matrix = sp.diags_array([coupling, 1, coupling], offsets=[-1, 0, 1], shape=(n, n))
        return cp.Problem(cp.Minimize(cp.quad_form(cp.Variable(n), cp.psd_wrap(matrix.tocsc()))))

    assert conicpersp.bridge.to_program(chain(0.5)).quadratic.nnz == 3 * n - 2
    with pytest.raises(cp.DCPError, match="not convex"):
        conicpersp.solve(chain(0.75))  # the least eigenvalue is 1 - 1.5 cos(π / (n + 1))


def test_convexity_is_checked_in_a_constraint():
    k = cp.Variable(2, integer=True)
    hollow = cp.quad_form(k, cp.psd_wrap(-np.eye(2))) <= -4
    with pytest.raises(cp.DCPError, match="not convex"):
        conicpersp.solve(cp.Problem(cp.Minimize(cp.norm1(k)), [hollow]))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_quadratic_constraint_keeps_the_terms_of_variables_in_small_units(sign):
    matrix, unit = np.array([[2.0, 1], [1, 3]]), np.array([1e6, 1])
    grid = np.array(list(itertools.product(np.linspace(-5, 5, 2001), range(-5, 6))))
    best = grid[np.einsum("ij,jk,ik->i", grid, matrix, grid) <= 20] @ [1, 4]
    x = cp.Variable(2, integer=([1],), bounds=[-100, 100])
    form = cp.quad_form(x, sign * matrix * np.outer(unit, unit))
    problem = cp.Problem(cp.Maximize(unit * [1, 4] @ x), [form <= 20 if sign > 0 else form >= -20])
    assert conicpersp.solve(problem).objective == pytest.approx(best.max(), abs=5e-3)


def test_a_quadratic_constraint_keeps_its_thinnest_direction():
    x, close = cp.Variable(2), 1 - 2.0**-37
    thin = cp.quad_form(x, np.array([[1, close], [close, 1]])) <= 1
    result = conicpersp.solve(cp.Problem(cp.Maximize(x[0] - x[1]), [thin]))
    assert result.objective == pytest.approx(2**19, rel=1e-4)  # the root of 2 / (1 - close)


@pytest.mark.parametrize("plain", [0, 1])
@pytest.mark.parametrize("way", ["solve", "cvxpy", "sweep"])
def test_a_parameter_in_a_nested_quadratic_form_is_read_at_each_solve(way, plain):
    k, matrix = cp.Variable(2, integer=True), cp.Parameter((2, 2), PSD=True)
    cost = cp.pos(cp.quad_form(k, matrix) - 1) + (cp.sum_squares(k) if plain else 0)
    problem, values = cp.Problem(cp.Minimize(cost), [k >= 1]), [np.eye(2), np.diag([5.0, 3])]
    if way == "sweep":
        found = [point.result for point in conicpersp.sweep(problem, matrix, values)]
    else:
        found = []
        for matrix.value in values:
            conicpersp.solve(problem) if way == "solve" else problem.solve(solver="CONICPERSP")
            found.append(problem.solver_stats.extra_stats)
    assert [each.status for each in found] == ["optimal"] * 2
    assert [each.bound for each in found] == pytest.approx([1 + 2 * plain, 7 + 2 * plain], 1e-3)


def test_a_tiny_quadratic_form_must_be_convex_too():
    k = cp.Variable(2, integer=True, bounds=[0, 9])
    form = cp.quad_form(k, 1e-12 * np.eye(2))
    with pytest.raises(cp.DCPError, match="wrong side"):
        conicpersp.solve(cp.Problem(cp.Minimize(cp.sum(k)), [form >= 4e-12]))
    assert conicpersp.solve(cp.Problem(cp.Maximize(cp.sum(k)), [form <= 8.5e-12])).objective == 4


@pytest.mark.parametrize("exponent", [1.5003, 0.3333])
def test_a_power_keeps_its_exponent(exponent):
    k, sign = cp.Variable(integer=True), np.sign(exponent - 1)
    limit = sign * cp.power(k, exponent) <= sign * 5000.5**exponent
    result = conicpersp.solve(cp.Problem(cp.Maximize(sign * k), [limit]), rel_gap=0)
    assert result.objective == (5000 if sign > 0 else -5001)
    with pytest.warns(UserWarning, match="approximated"):  # other solvers may lack power cones
        theirs = conicpersp.reformulate(cp.Problem(cp.Maximize(sign * k), [limit]))
    assert not any(isinstance(each, cp.PowCone3D) for each in theirs.constraints)


def test_a_rounding_that_changes_the_kind_of_an_atom_is_refused():
    k = cp.Variable(2, integer=True, bounds=[1, 9])
    for gain in (cp.power(k[0], 0.0003), -cp.power(k[0], 2.0003), cp.geo_mean(k, [1, 1e-4])):
        with pytest.raises(cp.SolverError, match="approx=False"):
            conicpersp.solve(cp.Problem(cp.Maximize(gain)))


@pytest.mark.parametrize("copied", [False, True])
def test_the_solver_learns_the_sense_of_the_problem_that_calls_it(copied):
    k = cp.Variable(3, integer=True, bounds=[0, 9])
    problem = cp.Problem(cp.Maximize(100 - cp.norm(k - 0.4)))
    other = cp.Problem(cp.Minimize(k[0]))
    for each in (problem, other):
        each.solve(solver="CONICPERSP")
    seen = []
    problem = pickle.loads(pickle.dumps(problem)) if copied else problem
    problem.solve(solver="CONICPERSP", callback=seen.append)
    assert seen and all(moment.bound > 0 for moment in seen)


@pytest.mark.parametrize("through_cvxpy", [False, True])
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_value_that_the_users_objective_does_not_confirm_is_not_optimal(
    monkeypatch, through_cvxpy
):
    def sloppy(program, *rest):
        outcome = solve_program(program, *rest)
        return replace(outcome, x=outcome.x * (1 + 1e-8))

    solve_program = pipeline.solve_program
    monkeypatch.setattr(pipeline, "solve_program", sloppy)
    x = cp.Variable()
    problem = cp.Problem(cp.Maximize(x - 1e8 * cp.pos(x - 2)))
    problem.solve(solver="CONICPERSP") if through_cvxpy else conicpersp.solve(problem)
    assert problem.status == "optimal_inaccurate"


@pytest.mark.parametrize("atom", [lambda x: 0, lambda x: 0 * cp.sum(cp.abs(x))])
@pytest.mark.parametrize("varying", [False, True])
def test_bounds_that_are_attributes_hold_as_bounds_and_as_rows(atom, varying):
    upper = np.array([[1.0, 2.5], [np.inf, 4.0]])
    limit = cp.Parameter(value=2.5) if varying else 2.5
    x, whole = cp.Variable((2, 2), bounds=[-1, upper]), cp.Variable(integer=True, bounds=[0, limit])
    z, negative = (
        cp.Variable(2, boolean=True, bounds=[np.array([0.5, -3]), 7]),
        cp.Variable(nonpos=True),
    )
    cost = cp.sum_squares(x - 3) + cp.sum(z) - whole - negative + atom(x)
    result = conicpersp.solve(cp.Problem(cp.Minimize(cost)))
    assert result.objective == pytest.approx(4 + 0.25 + 1 - 2)
    assert x.value == pytest.approx(np.minimum(upper, 3), abs=1e-3)


def test_a_boolean_whose_bounds_leave_it_no_value_is_infeasible():
    z = cp.Variable(boolean=True, bounds=[2, 3])
    assert conicpersp.solve(cp.Problem(cp.Minimize(z))).status == "infeasible"

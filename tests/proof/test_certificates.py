"""No answer from a solver, however wrong, turns into a false bound or verdict."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from conicpersp import convex
from conicpersp.bridge import to_program
from conicpersp.convex.roots import square_root
from conicpersp.program import Cones
from conicpersp.proof.cones import contains, into_dual
from conicpersp.proof.duality import Duals, dual_bound, proves_infeasible
from conicpersp.proof.feasibility import is_solution
from conicpersp.proof.rays import is_ray

CONES = Cones(sp.csr_array((10, 1)), np.zeros(10), np.array([4]), 1, np.array([0.3]))


def mixed_problem():
    x = cp.Variable(4)
    rows = [cp.sum(x) == 1, cp.norm(x) <= 2, cp.exp(x[0]) <= 1.1, x <= 3, x >= -3]
    rows.append(cp.PowCone3D(x[1] + 1, x[2] + 1, x[3], 0.3))
    return cp.Problem(cp.Minimize(cp.sum_squares(x[:2]) - [3, 1, 0, 2] @ x + 5), rows)


def test_a_repaired_dual_is_nonnegative_on_every_point_of_the_cones():
    rng = np.random.default_rng(0)
    for _ in range(300):
        u, v, s, r, a, b = rng.lognormal(size=6)
        turn, r = rng.uniform(0, 7), np.log(r)
        w = np.sqrt(u * v) * np.array([np.cos(turn), np.sin(turn)])
        point = np.array([u, v, *w, r, s, s * np.exp(r / s), a, b, -(a**0.3) * b**0.7])
        assert contains(CONES, point, 1e-12 * np.abs(point)).all()
        assert not contains(CONES, point * [1, 1, 2, 2, 1, 1, 0.5, 1, 1, 2], np.zeros(10)).any()
        dual = into_dual(CONES, rng.normal(size=10))
        assert np.bincount(CONES.owner, dual * point).min() >= -1e-9


@pytest.mark.parametrize("solver", ["clarabel", "ecos", "scs"])
def test_the_bound_meets_the_optimum_and_the_duals_are_stationary(solver):
    problem = mixed_problem()
    program = to_program(problem)
    found = convex.solve(program, program.lower, program.upper, solver)
    assert found.bound == pytest.approx(problem.solve(solver="CLARABEL"), abs=1e-5)
    pull = Duals(found.row_duals, found.cone_duals).pull(program)
    assert program.quadratic @ found.x + program.cost == pytest.approx(
        pull + found.reduced, abs=1e-4
    )


def test_disturbed_answers_prove_nothing_false():
    problem, rng = mixed_problem(), np.random.default_rng(1)
    program, optimum = to_program(problem), problem.solve(solver="CLARABEL")
    found = convex.solve(program, program.lower, program.upper)
    for error in np.repeat(10.0 ** np.arange(-9, 3), 20):
        x, rows, cones = (
            v + error * rng.normal(size=len(v))
            for v in (found.x, found.row_duals, found.cone_duals)
        )
        duals = Duals(rows, cones).valid_for(program)
        assert dual_bound(program, x, duals)[0] <= optimum + 1e-7
        assert not proves_infeasible(program, duals)
        assert not is_ray(program, x)


def test_a_square_root_has_as_many_rows_as_the_rank():
    factor = np.random.default_rng(2).normal(size=(2, 5)) * [1, 1e-4, 1e4, 1, 1]
    matrix = sp.block_diag([factor.T @ factor, [[9.0]], [[0.0]]], format="csr")
    root = square_root(sp.csr_array(matrix))
    assert root.shape == (3, 7)
    assert (root.T @ root).toarray() == pytest.approx(matrix.toarray(), rel=1e-9)


def tiny_slope(upper):
    """A second variable that gains 1e-10 a unit, far under what a solver can see."""
    x = cp.Variable(2, nonneg=True)
    return to_program(cp.Problem(cp.Minimize(x[0] - 1e-10 * x[1]), [x[0] >= 1, x[1] <= upper]))


def test_a_tiny_reduced_cost_is_charged_over_the_whole_range():
    program = tiny_slope(1e12)
    found = convex.solve(program, program.lower, program.upper)
    assert found.bound == pytest.approx(1 - 100)
    blind = Duals(found.row_duals * (np.abs(found.row_duals) > 1e-5), np.zeros(0))
    assert dual_bound(program, np.array([1.0, 0.0]), blind)[0] <= 1 - 100


def test_noisy_duals_of_free_variables_are_repaired_into_a_close_bound():
    rng, x = np.random.default_rng(3), cp.Variable(4)
    design, target = rng.normal(size=(9, 4)), rng.normal(size=9)
    program = to_program(cp.Problem(cp.Minimize(cp.norm(design @ x - target))))
    optimum = np.sqrt(np.linalg.lstsq(design, target)[1][0])
    found = convex.solve(program, program.lower, program.upper)
    noisy = Duals(found.row_duals, found.cone_duals + 1e-6 * rng.normal(size=len(found.cone_duals)))
    assert optimum - 1e-5 <= dual_bound(program, found.x, noisy.valid_for(program))[0] <= optimum


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_check_of_a_solution_is_the_same_in_any_units(unit):
    x = cp.Variable(2)
    program = to_program(cp.Problem(cp.Minimize(0), [cp.sum(x) >= unit, x[0] <= x[1]]))
    assert is_solution(program, unit * np.array([0.5, 0.5 - 1e-9]))
    assert not is_solution(program, unit * np.array([0.5, 0.5 - 1e-5]))
    assert not is_solution(program, np.zeros(2))

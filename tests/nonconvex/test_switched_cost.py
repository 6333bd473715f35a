import copy
import pickle
import re

import cvxpy as cp
import numpy as np
import pytest

import conicpersp
from conicpersp import switched_cost


@pytest.fixture
def roots():
    x, z = cp.Variable(2, name="load"), cp.Variable(2, boolean=True, name="open")
    cost = switched_cost(lambda y: 1 + cp.sqrt(y), x, z, 1, 9)
    return cp.Problem(cp.Minimize(cp.sum(cost)), [cp.sum(x) >= 4, cp.sum(z) >= 2])


def test_the_value_is_the_true_cost_and_infinite_between_the_states():
    x, z = cp.Variable((2, 3)), cp.Variable((2, 3), boolean=True)
    cost = cp.switched_cost(lambda y: cp.multiply([1, 2, 3], y**3) + 1, x, z, -2, 2, off=5)
    assert cost.value is None
    x.value, z.value = np.array([[-2, 1, 5], [5, 3, 1]]), np.array([[1, 1, 0], [0, 1, 0]])
    assert np.array_equal(cost.value, [[-7, 3, 0], [0, np.inf, np.inf]])


def test_it_stands_only_where_a_convex_expression_can():
    cost = switched_cost(cp.sqrt, cp.Variable(), 1, 0, 1)
    assert cost.is_convex() and cost.is_nonneg()
    assert not cp.Problem(cp.Maximize(cost)).is_dcp()


def test_matrix_entries_keep_their_own_coefficients():
    price, x = np.array([[1, 5, 2], [4, 3, 6]]), cp.Variable((2, 3))
    z = cp.Variable((2, 3), boolean=True)
    cost = switched_cost(lambda y: cp.multiply(price, cp.sqrt(y)), x, z, 0, [4, 9, 16])
    problem = cp.Problem(cp.Minimize(cp.sum(cost)), [cp.sum(x, axis=0) == [4, 9, 16]])
    assert problem.solve(solver="CONICPERSP") == pytest.approx(2 + 9 + 8)
    assert cost.value == pytest.approx(np.array([[2, 0, 8], [0, 9, 0]]))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_problem_can_be_copied(roots, duplicate):
    assert duplicate(roots).solve(solver="CONICPERSP") == pytest.approx(3 + 3**0.5)


@pytest.mark.parametrize(
    ("f", "off", "expected"),
    [
        (lambda y: y**2 + 3, 0, 2 * (4 + 3)),
        (lambda y: cp.huber(y) + 2, 0, 2 * 5),
        (lambda y: 4 * cp.inv_pos(y) + y, 0, 2 * 4),
        (lambda y: y**2 + 3, 1, 2 * (1.5**2 + 3)),
    ],
)
def test_a_convex_cost_takes_the_ordinary_path(f, off, expected):
    x, z = cp.Variable(3), cp.Variable(3, boolean=True)
    cost = cp.sum(switched_cost(f, x, z, 0.5, 3, off))
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(x) == 4, cp.sum(z) == 2])
    result = conicpersp.solve(problem)
    assert result.engine != "spatial"
    assert result.objective == pytest.approx(expected, rel=1e-4)
    assert result.root_bound == pytest.approx(expected, rel=1e-4)
    assert conicpersp.solve(conicpersp.reformulate(problem)).objective == pytest.approx(
        expected, rel=1e-4
    )


@pytest.mark.filterwarnings("error")
def test_a_convex_cost_with_parameters_suits_other_solvers():
    x, z, charge = cp.Variable(2), cp.Variable(2, boolean=True), cp.Parameter()
    cost = cp.sum(switched_cost(lambda y: cp.abs(y - 1) + charge, x, z, 0, 3))
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(x) == 2])
    for charge.value, expected in ((0.25, 0.5), (3, 4)):
        assert problem.solve(solver="HIGHS") == pytest.approx(expected)


def test_an_odd_power_is_not_confined_to_cvxpys_domain():
    problem = cp.Problem(cp.Minimize(switched_cost(lambda y: y**3, cp.Variable(), 1, -2, 1)))
    assert problem.solve(solver="CONICPERSP") == pytest.approx(-8)


@pytest.mark.parametrize("solver", ["HIGHS", "SCIPY", "ECOS_BB"])
def test_other_solvers_refuse_a_nonconvex_cost(roots, solver):
    roots.solve(solver="CONICPERSP")
    with pytest.raises(cp.SolverError, match=f"switched_cost.*{solver}.*CONICPERSP"):
        roots.solve(solver=solver)


def test_write_and_reformulate_refuse_a_nonconvex_cost(roots, tmp_path):
    with pytest.raises(ValueError, match=r"switched_cost.*write"):
        conicpersp.write(roots, tmp_path / "model.cbf")
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match=r"switched_cost.*reformulate"):
        conicpersp.reformulate(roots)


def test_the_other_engines_refuse_a_nonconvex_cost(roots):
    with pytest.raises(ValueError, match=r"cuts engine.*switched_cost"):
        conicpersp.solve(roots, engine="cuts")


def test_hulls_and_perspectives_refuse_a_nonconvex_cost():
    x, s = cp.Variable(), cp.Variable(nonneg=True)
    cost = switched_cost(cp.sqrt, x, 1, 1, 4)
    with pytest.raises((cp.SolverError, ValueError), match="switched_cost"):
        conicpersp.implies(cp.Variable(boolean=True), [cost <= 1.5, x >= 0, x <= 4])
    with pytest.raises(cp.SolverError, match="switched_cost"):
        cp.Problem(cp.Minimize(cp.perspective(cost, s)), [s == 1]).solve(solver="CONICPERSP")


def test_a_nonconvex_solve_leaves_no_prices(roots):
    roots.solve(solver="CONICPERSP")
    assert roots.constraints[0].dual_value is None


def test_explain_names_the_terms_and_gives_valid_bounds(roots):
    found = conicpersp.explain(roots)
    assert [term[:3] for term in found.terms] == [("switched cost", "load", 2)]
    assert found.engine == "spatial"
    assert 2 < found.bound_before <= found.bound_after + 1e-9 <= 3 + 3**0.5 + 2e-9


def test_explain_shows_what_the_perspective_gains():
    """The perspective cut is 2 z - x, where the plain hull has only x. The optimum is 1.75."""
    x, z = cp.Variable(2), cp.Variable(2, boolean=True)
    cost = cp.sum(switched_cost(lambda y: 2 - y**2, x, z, 0, 1))
    found = conicpersp.explain(cp.Problem(cp.Minimize(cost), [cp.sum(z) >= 1, cp.sum(x) <= 0.5]))
    assert found.bound_before == pytest.approx(0, abs=1e-6)
    assert 1.5 - 1e-6 <= found.bound_after <= 1.75 + 1e-6


@pytest.mark.parametrize(
    ("f", "lower", "message"),
    [
        (cp.log, 0, "on [0, 2] in entry [0]: log has no finite value at 0"),
        (cp.sqrt, [0, -1], "in entry [1]: the power 0.5 has a negative base at -1"),
        (lambda y: 1 / (y - 1), 0, "a division has no finite value at 1"),
        (lambda y: 1 / (y**2 - 2), 0, "cannot be shown to be bounded at 1.41421"),
        (lambda y: cp.sqrt((y - 0.3) ** 2 - 1e-6), 0, "has a negative base at 0.3"),
        (lambda y: -cp.exp(500 * y), 0, "exp has no finite value"),
        (lambda y: -cp.abs(y), 0, "f uses abs"),
        (cp.entr, 0, "f uses entr"),
        (cp.cumsum, 0, "entry by entry, which cumsum does not"),
        (lambda y: np.ones((2, 2)) @ y, 0, "cp.multiply"),
        (lambda y: y + np.ones((3, 2)), 0, "coefficient of shape (3, 2)"),
        (lambda y: y + cp.Variable(name="w"), 0, "holds the variable w"),
        (cp.sqrt, 3, "lower must be at most upper"),
        (cp.sqrt, -np.inf, "lower must be finite"),
        (cp.sqrt, cp.Variable(), "lower must be a constant or a parameter"),
    ],
)
def test_a_bad_function_or_interval_is_refused_by_name(f, lower, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        switched_cost(f, cp.Variable(2), cp.Variable(2, boolean=True), lower, 2)


def test_a_parameter_that_leaves_the_domain_is_refused_at_the_solve():
    lower = cp.Parameter(value=0)
    problem = cp.Problem(cp.Minimize(switched_cost(cp.log, cp.Variable(), 1, lower, 2)))
    with pytest.raises(ValueError, match="log has no finite value"):
        conicpersp.solve(problem)
    lower.value = 0.5
    assert conicpersp.solve(problem).objective == pytest.approx(np.log(0.5))


@pytest.mark.parametrize("z", [cp.Variable(), 0.5, 2, cp.Variable(boolean=True) / 2])
def test_an_indicator_that_need_not_be_0_or_1_is_refused(z):
    with pytest.raises(ValueError, match="z must be"):
        switched_cost(cp.sqrt, cp.Variable(), z, 0, 1)


def test_an_odd_power_is_nonnegative_only_where_its_argument_is():
    x, z = cp.Variable(), cp.Variable(boolean=True)
    assert not switched_cost(lambda y: y**3, x, z, -2, 2).is_nonneg()
    assert switched_cost(lambda y: y**3 + cp.sqrt(y), x, z, 1, 2).is_nonneg()

"""Help with infeasible models: clashing constraints, their entries, and certificates."""

import cvxpy as cp
import numpy as np
import pytest

import conicpersp


def too_few_assets(n=8):
    x, held = cp.Variable(n, name="x"), cp.Variable(n, boolean=True, name="held")
    rules = [x >= 0, cp.sum(x) == 1, x[0] <= 0.3, x <= 0.1 * held, cp.sum(held) <= 5]
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), rules)


def places(problem, **options):
    found = conicpersp.conflict(problem, **options)
    return [k for k, each in enumerate(problem.constraints) if any(each is c for c in found)]


def test_a_conflict_is_the_users_own_constraints_with_none_to_spare():
    problem = too_few_assets(12)
    assert places(problem) == [1, 3, 4]
    assert problem.status is None
    assert all(variable.value is None for variable in problem.variables())


def test_a_feasible_model_has_none_even_if_it_is_unbounded():
    k = cp.Variable(integer=True)
    assert conicpersp.conflict(cp.Problem(cp.Minimize(k), [k <= 3])) == []


def test_integrality_counts():
    k = cp.Variable(2, integer=True, bounds=[0, 9])
    rules = [k[0] <= 7, k[1] == 2, 2 * k[0] + 4 * k[1] == 13, k[0] >= 1]
    assert places(cp.Problem(cp.Minimize(0), rules)) == [2]


def test_cones_and_the_domains_of_atoms_count():
    x = cp.Variable(2)
    rules = [x[1] <= 5, cp.norm(x) <= 1, x[0] >= 2]
    assert places(cp.Problem(cp.Minimize(0), rules)) == [1, 2]
    rules = [x[1] <= 5, cp.sqrt(x[0]) >= x[1], x[0] <= -1]
    assert places(cp.Problem(cp.Minimize(0), rules)) == [1, 2]
    problem = cp.Problem(cp.Maximize(cp.sqrt(x[0])), rules[::2])
    assert places(problem) == [1]
    assert conicpersp.explain(problem).conflict.parts[-1] == "the domain of the objective"


def test_attributes_that_clash_by_themselves_are_named():
    k, x = cp.Variable(integer=True, bounds=[0.2, 0.8], name="lots"), cp.Variable(name="x")
    problem = cp.Problem(cp.Minimize(x + k), [x >= k])
    with pytest.raises(ValueError, match=r"attributes of lots\.$"):
        conicpersp.conflict(problem)
    assert "the attributes of lots" in str(conicpersp.explain(problem))


def test_a_time_limit_never_passes_for_feasibility_or_for_the_shortest_list(monkeypatch):
    from conicpersp.bridge import clashes

    with pytest.raises(cp.SolverError, match="time limit"):
        conicpersp.conflict(too_few_assets(), time_limit=0)
    with pytest.raises(ValueError, match="time_limit"):
        conicpersp.conflict(too_few_assets(), time_limit=-1)
    monkeypatch.setattr(clashes.Search, "_test", lambda *_: None)
    with pytest.warns(UserWarning, match="before each was shown to be needed"):
        assert places(too_few_assets()) == [0, 1, 2, 3, 4]


def test_explain_gives_the_diagnosis_in_one_line():
    problem = too_few_assets(12)
    problem.constraints[4].label = "<few>"
    report = conicpersp.explain(problem)
    assert str(report).splitlines()[0] == (
        "Infeasible. These cannot hold together: constraints[1]: Sum(x) == 1.0; "
        "constraints[3]: x <= 0.1 * held; <few>"
    )
    assert "&lt;few&gt;" in report._repr_html_()


def test_explain_names_the_entries_that_clash():
    x, y = cp.Variable((2, 3)), cp.Variable((2, 2))
    most, least = (x <= 1).set_label("most"), (x >= 2 * np.eye(2, 3, 2)).set_label("least")
    report = conicpersp.explain(cp.Problem(cp.Minimize(0), [most, least]))
    assert report.conflict == (("most at [0, 2]", "least at [0, 2]"), True)
    discs = cp.SOC(np.array([5, 1]), y).set_label("discs")
    report = conicpersp.explain(cp.Problem(cp.Minimize(0), [discs, (y[0] == 2).set_label("two")]))
    assert report.conflict.parts == ("discs at [1]", "two at [1]")


@pytest.mark.parametrize("through_cvxpy", [False, True])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_infeasible_continuous_model_has_a_certificate(through_cvxpy, unit):
    x = cp.Variable(2)
    a, b = np.array([[1.0, 0], [0, 2], [1, -1]]), unit * np.array([1, 2, 50])
    problem = cp.Problem(cp.Maximize(x[0]), [a @ x <= b, cp.sum(x) == 3 * unit])
    problem.solve(solver="CONICPERSP") if through_cvxpy else conicpersp.solve(problem)
    y, price = (each.dual_value for each in problem.constraints)
    assert problem.status == "infeasible"
    assert y.min() >= 0
    assert np.abs(y @ a + price).max() <= 1e-6 * abs(price)
    assert y @ b + 3 * unit * price < 0


def test_an_infeasible_integer_model_keeps_no_prices_from_before():
    k, most = cp.Variable(integer=True), cp.Parameter(value=2.0)
    problem = cp.Problem(cp.Minimize(k), [k >= 0.2, k <= most])
    conicpersp.solve(problem)
    most.value = 0.8
    assert conicpersp.solve(problem).status == "infeasible"
    assert [each.dual_value for each in problem.constraints] == [None, None]


def test_a_long_formula_goes_by_its_variables():
    x, y = cp.Variable(name="x"), cp.Variable(name="y")
    long = sum(cp.abs(x - k * y) for k in range(9)) <= -1
    report = conicpersp.explain(cp.Problem(cp.Minimize(0), [long]))
    assert report.conflict.parts == ("constraints[0]: formula in x, y",)

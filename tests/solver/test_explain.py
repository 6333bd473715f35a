import cvxpy as cp
import numpy as np
import pytest

import conicpersp
from conicpersp import models
from conicpersp.engines.base import Unfit
from conicpersp.engines.conic import Conic
from conicpersp.search import policy


def model(name="output"):
    x, z = cp.Variable(4, nonneg=True, name=name), cp.Variable(4, boolean=True, name="running")
    spare = cp.Variable(name="spare")
    cost = cp.sum_squares(x) + 4 * cp.sum(z) + cp.square(spare - 1)
    return cp.Problem(cp.Maximize(-cost), [cp.sum(x) == 4, x <= 8 * z, spare + x[0] <= 9])


def test_switches_and_terms_go_by_the_users_names():
    report = conicpersp.explain(model())
    assert report.switches == (("output", "running", 0, "0", 4),)
    assert report.terms == (("square", "output", 4, ""),)
    assert [term[:3] for term in report.left_alone] == [("square", "spare", 1)]
    assert "no indicator" in report.left_alone[0].reason


def test_bounds_are_in_the_users_sense():
    report = conicpersp.explain(problem := model())
    assert report.bound_before == pytest.approx(-(4 + 4 * 4 / 8))  # z = x / 8
    assert report.bound_after == pytest.approx(-16)  # x² / z + 4 z is least at 4 x
    assert all(variable.value is None for variable in problem.variables())
    assert report.engine == conicpersp.solve(problem).engine


def test_a_norm_over_several_indicators_is_left_alone_with_the_reason():
    x, z = cp.Variable(3, nonneg=True, name="x"), cp.Variable(3, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.norm(x - 1) + cp.sum(z)), [x <= z])
    ((kind, variables, _, reason),) = conicpersp.explain(problem).left_alone
    assert (kind, variables) == ("norm", "x")
    assert "no one binary" in reason


def test_names_stay_text():
    report = conicpersp.explain(model("<script>\x1b[2J"))
    assert "<script>" not in report._repr_html_()
    assert "&lt;script&gt;" in report._repr_html_()
    assert "<script>\\x1b[2J" in str(report)


def blaming(monkeypatch, pick):
    """Put an engine first that fits nothing, and blames what `pick` finds in the program."""

    class Fussy(Conic):
        name = "fussy"

        def __init__(self, program, options, clock):
            if options.engine == "auto":
                raise Unfit("it is fussy", **pick(program))

    monkeypatch.setattr(policy, "ENGINES", (policy.Row(Fussy), policy.Row(Conic)))


def portfolio():
    x, z = cp.Variable(6, name="x"), cp.Variable(6, boolean=True, name="z")
    gain, lots = np.arange(6.0) ** 2 - 3, cp.Variable(integer=True, bounds=[0, 5], name="lots")
    rules = [cp.sum(x) == 1, (gain @ x >= 2).set_label("return"), x >= 0, x <= z]
    rules += [(cp.norm(x[:3] - 0.1) <= 0.5).set_label("tracking"), x[0] + x[1] <= 0.15 * lots]
    cost = cp.sum_squares(x) + cp.exp(x[4]) + cp.sum(z) + lots
    return cp.Problem(cp.Minimize(cost), rules)


@pytest.mark.parametrize(
    ("pick", "source"),
    [
        (lambda p: {"cones": np.arange(len(p.cones.rotated))}, "tracking"),
        (lambda p: {"cones": np.array([len(p.cones) - 1])}, "the objective's exp(x[4])"),
        (lambda p: {"columns": np.flatnonzero(p.integer & ~p.binary)}, "lots"),
        (
            lambda p: {"rows": np.flatnonzero(p.row_lower == p.row_upper)},
            "constraints[0]: Sum(x) == 1.0",
        ),
        (
            lambda p: {
                "rows": np.flatnonzero(
                    (np.diff(p.matrix.indptr) == 6) & (p.row_lower < p.row_upper)
                )
            },
            "return",
        ),
        (lambda p: {}, ""),
    ],
)
def test_what_stood_in_a_faster_engines_way_goes_by_the_users_name(monkeypatch, pick, source):
    blaming(monkeypatch, pick)
    report = conicpersp.explain(portfolio())
    assert (report.engine, report.passed_over) == ("conic", (("fussy", "it is fussy", source),))
    assert "it is fussy" in str(report)


def test_the_bound_as_written_is_found_where_flows_have_no_upper_bounds():
    problem = models.congestion.generate(8, seed=4).build()
    z = problem.var_dict["z"]
    shares = {id(z): cp.Variable(z.shape, bounds=[0, 1])}
    rules = [rule.tree_copy(shares) for rule in problem.constraints]
    relaxed = cp.Problem(problem.objective.tree_copy(shares), rules).solve(solver="CLARABEL")
    assert conicpersp.explain(problem).bound_before == pytest.approx(relaxed, rel=1e-3)

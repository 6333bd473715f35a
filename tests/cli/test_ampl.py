"""The AMPL protocol: by its files, and with Pyomo as a real client."""

import math
import os
import sys
from pathlib import Path

import pytest
from nl_files import INF, RICH, Formulas, saved

from conicpersp import Result, pipeline
from conicpersp.cli import main

PLUS = (0, INF)


def answer(folder, model, *options):
    """The duals, the values and the code."""
    path = saved(folder, model)
    assert main([str(path), "-AMPL", *options]) == 0
    message, _, rest = path.with_suffix(".sol").read_text().partition("\n\nOptions\n3\n1\n1\n0\n")
    *numbers, last, end = rest.split("\n")
    rows, duals, columns, _, *values = map(float, numbers)
    assert (rows, columns, end) == (len(model.rows), len(model.bounds), "")
    assert message.startswith("conicpersp 0.")
    return values[: int(duals)], values[int(duals) :], int(last.removeprefix("objno 0 "))


@pytest.mark.parametrize(
    ("objective", "row", "rate"),
    [  # each rate is the derivative of the optimum, as a function of the row's limit b
        ("min x ** 2 + y ** 2", "x + y >= 3", 3),  # b² / 2
        ("max 5 - x ** 2 - y ** 2", "x + y == 3", -3),
        ("max x + y", "x ** 2 + y ** 2 <= 8", 1 / 4),  # √(2b)
        ("min y - 2 * x", "y - x ** 2 >= 1", 1),  # b - 1
        ("min y - 2 * x", "y - x ** 2 == 1", 1),
        ("min x + y", "x * y >= 4", 1 / 2),  # 2 √b
        ("min x + y", "log(x) + log(y) >= 0", 1),  # 2 exp(b / 2)
        ("min x + y + w", "2 * x * y * w >= 16", 1 / 8),  # 3 (b / 2)^⅓
        ("min x + 2 * y", "x * y ** 2 >= 8", 1 / 4),  # 3 b^⅓
        ("max x + y", "3 * sqrt(x + y) <= 6", 4 / 3),  # b² / 9
        ("max x", "2 * log(x + 1) <= 2", math.e / 2),  # exp(b / 2) - 1
        ("min x", "3 * exp(x) >= 6", 1 / 6),  # log(b / 3)
        ("max x - y ** 2", "x / (y + 1) <= 2", 2),  # b + b² / 4
    ],
)
def test_a_dual_is_the_objectives_rate_of_change_with_the_limit(tmp_path, objective, row, rate):
    duals, _, code = answer(tmp_path, Formulas(objective, (row,), dict.fromkeys("xyw", PLUS)))
    assert (code, duals) == (0, pytest.approx([rate], 2e-3))


@pytest.mark.parametrize(
    ("objective", "row", "code"), [("min x", "x <= -1", 200), ("max x", "x >= 1", 300)]
)
def test_a_verdict_without_a_solution_has_its_code(tmp_path, objective, row, code):
    assert answer(tmp_path, Formulas(objective, (row,), {"x": PLUS})) == ([], [], code)


@pytest.mark.parametrize(
    ("status", "code"),
    [("time_limit", 400), ("node_limit", 401), ("interrupted", 402), ("numerical", 500)],
)
def test_options_and_the_start_reach_the_solver(tmp_path, monkeypatch, status, code):
    given = []

    def solve(program, options, clock, start, **more):
        given.extend([options, start])
        return pipeline.Outcome(Result(status, None, 1.0, math.inf, 1.0, 1, 0.0, "conic"))

    monkeypatch.setattr(pipeline, "solve_program", solve)
    monkeypatch.setenv("conicpersp_options", 'rel_gap 0.5 node_limit = 7.0 engine="conic"')
    assert answer(tmp_path, RICH, "rel_gap=1e-2", "perspective=False") == ([], [], code)
    options, start = given
    assert (options.rel_gap, options.node_limit, options.engine) == (0.01, 7, "conic")
    assert not options.perspective
    assert start[:4].tolist() == pytest.approx([1.5, *[math.nan] * 3], nan_ok=True)


def test_duals_can_be_turned_off_and_the_stub_may_lack_its_suffix(tmp_path):
    assert answer(tmp_path, RICH, "duals=0") == ([], pytest.approx([2, 0, 1, 0], abs=1e-5), 0)
    (tmp_path / "model.sol").unlink()
    assert main([str(tmp_path / "model"), "-AMPL"]) == 0
    assert (tmp_path / "model.sol").read_text().endswith("objno 0 0\n")


@pytest.mark.parametrize(
    ("objective", "option", "message"),
    [
        ("min x", "timelimit=3", "Did you mean 'time_limit'"),
        ("min x", "time_limit=soon", "must be a number of seconds"),
        ("min x", "verbose=loud", "must be 0 or 1"),
        ("min x * y", "verbose=0", "The objective is nonconvex"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(tmp_path, capfd, objective, option, message):
    path = saved(tmp_path, Formulas(objective, (), {"x": PLUS, "y": PLUS}))
    assert main([str(path), "-AMPL", option]) == 2
    assert message in capfd.readouterr().err
    assert not path.with_suffix(".sol").exists()


@pytest.fixture
def pyo(monkeypatch):
    """Pyomo, with the command of this interpreter on its path."""
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return pytest.importorskip("pyomo.environ")


def solved(pyo, model, **options):
    solver = pyo.SolverFactory("asl:conicpersp")
    results = solver.solve(model, options=options, load_solutions=False)
    if (verdict := str(results.solver.termination_condition)) != "infeasible":
        model.solutions.load_from(results)
    return verdict


def plants(pyo):
    """The first plant alone makes the 3, for 9 + 1 + 5, and the second alone for 34."""
    m = pyo.ConcreteModel()
    m.p, m.on = pyo.Var([0, 1], bounds=(0, None)), pyo.Var([0, 1], domain=pyo.Binary)
    m.fuel = pyo.Expression([0, 1], rule=lambda m, i: m.p[i] ** 2)
    m.balance = pyo.Constraint(expr=m.p[0] + m.p[1] == 3)
    m.limit = pyo.Constraint([0, 1], rule=lambda m, i: m.p[i] <= 10 * m.on[i])
    m.cost = pyo.Objective(expr=m.fuel[0] + m.fuel[1] + m.on[0] + 20 * m.on[1] + 5)
    return m


def test_the_manuals_sample_gets_the_optimum_and_its_dual(pyo, capsys):
    """It needs the command on the path, so it is run here and not with the other samples."""
    page = (Path(__file__).parents[2] / "docs" / "languages.md").read_text()
    exec(page.partition("```py\n")[2].partition("```")[0], {})
    verdict, *numbers = capsys.readouterr().out.split()
    assert (verdict, list(map(float, numbers))) == ("optimal", pytest.approx([10, 6], 1e-5))


def test_pyomo_is_told_that_a_model_is_infeasible(pyo):
    m = plants(pyo)
    m.none = pyo.Constraint(expr=m.on[0] + m.on[1] <= 0.5)
    assert solved(pyo, m) == "infeasible"


def test_pyomo_gets_its_start_back_at_a_limit(pyo):
    m = plants(pyo)
    m.p.set_values({0: 0, 1: 3})
    m.on.set_values({0: 0, 1: 1})
    assert solved(pyo, m, time_limit=0) == "maxIterations"
    assert 15 - 1e-6 <= pyo.value(m.cost) <= 34 + 1e-6
    assert pyo.value(m.balance.body) == pytest.approx(3)


def test_pyomo_sends_ordered_sets(pyo):
    """On the last piece the cost is 3.5 + x / 4 + (x - 3)², which is least at 2.875."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.pick = pyo.Var(bounds=(0, 4)), pyo.Var(), pyo.Var([0, 1], bounds=(0, 1))
    points = {"pw_pts": [0, 1, 2, 4], "f_rule": [0, 3, 4, 4.5]}
    m.tariff = pyo.Piecewise(m.y, m.x, **points, pw_constr_type="EQ", pw_repn="SOS2")
    m.one = pyo.SOSConstraint(var=m.pick, sos=1)
    m.cost = pyo.Objective(expr=m.y + (m.x - 3) ** 2 - m.pick[0] - 2 * m.pick[1])
    assert solved(pyo, m) == "optimal"
    assert pyo.value(m.cost) == pytest.approx(4.234375 - 2, 2e-4)


def test_pyomo_writes_a_hull_that_is_recognised(pyo):
    """The nearest of the discs to (7, 5) is the second, whose centre is 5 away."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-10, 10)), pyo.Var(bounds=(-10, 10))
    discs = [[(m.x - a) ** 2 + (m.y - b) ** 2 <= 1] for a, b in ((0, 0), (4, 1), (3, 9))]
    m.where = pytest.importorskip("pyomo.gdp").Disjunction(expr=discs)
    m.cost = pyo.Objective(expr=(m.x - 7) ** 2 + (m.y - 5) ** 2)
    pyo.TransformationFactory("gdp.hull").apply_to(m)
    assert solved(pyo, m) == "optimal"
    assert pyo.value(m.cost) == pytest.approx(16, 2e-4)

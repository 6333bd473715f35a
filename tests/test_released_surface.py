"""A program written against release 0.1.0 keeps working. Additions are allowed."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cvxpy as cp
import pytest
from released.record import arguments, exported

import conicpersp
from conicpersp import cli, models

FOLDER = Path(__file__).with_name("released")
SIGNATURES = json.loads((FOLDER / "signatures.json").read_text())
PLANTS = str(FOLDER / "plants.lp")
ATOMS = ("perspective_quad", "perspective_power", "perspective_congestion")
OPTIMUM = pytest.approx(6.5, rel=1e-3)

OPTIONS = {
    "rel_gap": [0, 1e-4],
    "abs_gap": [None, 0, 1e-6],
    "time_limit": [None, 600, 600.0],
    "node_limit": [None, 1000],
    "memory_limit": [1024, 0.5],
    "threads": [None, 1, 2],
    "warm_start": [True, False],
    "verbose": [True, False],
    "callback": [None, lambda progress: False],
    "executor": [None],
    "perspective": [True, False],
    "conic_solver": ["clarabel", "ecos", "scs", "ECOS"],
    "engine": ["auto", "conic", "cuts", "projected", "Conic"],
}
FLAGS = [
    "--json",
    "--json -v",
    "--json --verbose",
    "-q",
    "--quiet",
    "-o best.sol",
    "--solution best.sol",
    "--rel-gap 1e-5",
    "--abs-gap 1e-5",
    "--time-limit 600",
    "--node-limit 1000",
    "--memory-limit 64",
    "--threads 1",
    "--engine conic",
    "--conic-solver ecos",
    "--no-perspective",
]


def plants(demand=2):
    """The first plant alone is best, at 2² + 2.5."""
    x, z = cp.Variable(2, nonneg=True, name="x"), cp.Variable(2, boolean=True, name="z")
    cost = cp.sum_squares(x) + [2.5, 4] @ z
    return cp.Problem(cp.Minimize(cost), [cp.sum(x) == demand, x <= 2 * z])


def lacking(thing, names):
    return [name for name in names.split() if not hasattr(thing, name)]


@pytest.mark.parametrize("name", SIGNATURES)
def test_every_released_call_means_what_it_did(name):
    if name.startswith("plots."):
        pytest.importorskip("matplotlib")
    then, now = SIGNATURES[name], arguments(exported(name))
    by_name = {each[0]: each for each in now}
    for place, (argument, kind, *default) in enumerate(then):
        found = now[place] if kind == "POSITIONAL_OR_KEYWORD" else by_name[argument]
        assert found[0] == argument and found[1] in (kind, "POSITIONAL_OR_KEYWORD")
        assert not default or found[2:] == default
        del by_name[argument]
    assert all(default or kind.startswith("VAR_") for _, kind, *default in by_name.values())


def test_every_released_name_is_exported():
    paths = [name.split(".") for name in SIGNATURES]
    assert {path[0] for path in paths if len(path) == 1} <= set(conicpersp.__all__)
    assert {path[1] for path in paths if path[0] == "models"} <= set(models.__all__)
    assert {"models", "plots", "Variable"} <= set(dir(conicpersp))
    assert conicpersp.Variable is cp.Variable and isinstance(conicpersp.__version__, str)
    assert all(getattr(cp, name) is getattr(conicpersp, name) for name in ATOMS)
    assert cp.CONICPERSP == "CONICPERSP" and cp.CONICPERSP in cp.installed_solvers()


@pytest.mark.parametrize(
    ("option", "value"), [(name, value) for name, values in OPTIONS.items() for value in values]
)
def test_every_released_option_value_solves(option, value):
    assert conicpersp.solve(plants(), **{option: value}).objective == OPTIMUM


def test_the_options_that_need_more_than_a_value():
    problem = models.facility.build(shipping=[[4, 9, 6], [8, 3, 6]], fixed=[2, 20])
    assert conicpersp.solve(problem, engine="benders").objective == pytest.approx(21, rel=1e-3)
    with ThreadPoolExecutor(1) as executor:
        assert conicpersp.solve(plants(), executor=executor).objective == OPTIMUM


def test_cvxpys_solve_takes_options_and_gives_the_result_and_prices():
    problem = plants(1.5)
    assert problem.solve(solver="CONICPERSP", rel_gap=1e-6) == pytest.approx(1.5**2 + 2.5)
    assert isinstance(problem.solver_stats.extra_stats, conicpersp.Result)
    assert problem.constraints[0].dual_value == pytest.approx(-3, rel=1e-3)


def test_a_result_and_its_progress_keep_their_fields():
    seen = []
    result = conicpersp.solve(plants(), callback=seen.append)
    fields = "status objective bound gap root_bound nodes seconds engine history _repr_html_"
    assert not lacking(result, fields)
    for progress in seen[-1], result.history[-1]:
        assert progress._fields == ("seconds", "nodes", "objective", "bound")
        assert not lacking(progress, "gap")


def test_an_explanation_keeps_its_fields():
    problem = plants()
    apart = cp.Minimize(cp.norm(problem.var_dict["x"] - 1))
    report = conicpersp.explain(cp.Problem(problem.objective + apart, problem.constraints))
    assert not lacking(report, "bound_before bound_after engine _repr_html_")
    switch = ("variables", "indicators", "off_when", "off_value", "entries")
    assert report.switches[0]._fields[:5] == switch
    for term in report.terms[0], report.left_alone[0]:
        assert term._fields[:4] == ("kind", "variables", "number", "reason")


def test_a_sweep_keeps_its_fields_and_columns():
    demand = cp.Parameter()
    points = conicpersp.sweep(plants(demand), demand, [1, 2], rel_gap=1e-5)
    assert isinstance(points, tuple) and [point.value for point in points] == [1, 2]
    assert points[1].result.objective == OPTIMUM and points[1].error is None
    assert set(points[1].solution) == {"x", "z"}
    pytest.importorskip("pandas")
    columns = {"value", "status", "objective", "bound", "gap", "nodes", "seconds", "error", "x"}
    assert columns <= set(points.to_pandas())


@pytest.mark.filterwarnings("ignore:The form 'cuts' is an approximation")
@pytest.mark.parametrize("form", ["conic", "projected", "cuts"])
def test_every_released_form_is_a_problem(form):
    problem = conicpersp.reformulate(plants(), form)
    assert getattr(problem, "approximate", False) == (form == "cuts")
    assert conicpersp.solve(problem).objective == pytest.approx(6.5, rel=0.05)


@pytest.mark.parametrize("flags", FLAGS)
def test_every_released_flag_solves(flags, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["solve", PLANTS, *flags.split()]) == 0
    assert "optimal" in capsys.readouterr().out
    assert (tmp_path / "best.sol").exists() == ("best.sol" in flags)


def test_the_other_commands_and_the_exit_statuses():
    assert cli.main(["explain", PLANTS]) == 0
    assert cli.main(["demo", "--assets", "12", "--time-limit", "5"]) == 0
    assert cli.main(["solve", PLANTS, "--time-limit", "0"]) == 1
    assert cli.main(["solve", str(FOLDER / "missing.lp")]) == 2


def test_the_package_runs_as_a_module_and_tells_its_version():
    command = [sys.executable, "-m", "conicpersp", "--version"]
    told = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert told.split() == ["conicpersp", conicpersp.__version__]

import json
import os
import subprocess
import sys

import pytest
from model_files import LP, OPTIMUM, SAMPLES

import conicpersp
from conicpersp import formats, pipeline
from conicpersp.cli import main
from conicpersp.options import Options


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for suffix, text in SAMPLES.items():
        (tmp_path / f"model.{suffix}").write_text(text)
    (tmp_path / "infeasible.lp").write_text(LP.replace("x + y = 2", "x + y = 5"))
    (tmp_path / "cut.lp").write_text(LP.replace("End", ""))
    return tmp_path


@pytest.fixture
def run(capfd):
    def run(command):
        try:
            status = main(command.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capfd.readouterr()

    return run


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def solution(path):
    pairs = (line.split() for line in path.read_text().splitlines() if line[0] != "#")
    return {name: float(value) for name, value in pairs}


@pytest.mark.parametrize("suffix", SAMPLES)
def test_json_holds_the_fields_of_the_result(run, suffix):
    status, out, err = run(f"solve model.{suffix} --json")
    result = strict_json(out)
    assert (status, err, result["status"]) == (0, "", "optimal")
    assert [result["objective"], result["bound"]] == pytest.approx([OPTIMUM] * 2, 2e-4)
    assert {"gap", "root_bound", "nodes", "seconds", "engine", "history"} < result.keys()


def test_progress_goes_to_standard_error_under_json(run):
    _, out, err = run("solve model.lp --json --verbose")
    assert strict_json(out)["status"] == "optimal"
    assert "bound" in err.lower()


def test_quiet_leaves_only_the_summary(run):
    quiet, loud = run("solve model.lp -q")[1], run("solve model.lp")[1]
    assert quiet.split()[:3] == ["status", "optimal", "objective"]
    assert float(quiet.split()[3]) == pytest.approx(OPTIMUM)
    assert loud.count("\n") > quiet.count("\n")


def test_infeasible_is_a_verdict_and_keeps_an_old_solution(run, folder):
    (folder / "old.sol").write_text("old")
    status, out, err = run("solve infeasible.lp --json -o old.sol")
    result = strict_json(out)
    assert (status, result["status"]) == (0, "infeasible")
    assert result["objective"] is result["bound"] is result["gap"] is None
    assert "old.sol was not written" in err
    assert (folder / "old.sol").read_text() == "old"


@pytest.mark.parametrize("limit", ["time_limit", "node_limit", "interrupted", "numerical"])
def test_flags_reach_the_solver_and_a_limit_exits_with_1(run, monkeypatch, limit):
    given = []

    def solve(program, options, *rest, **more):
        given.append(options)
        result = conicpersp.Result(limit, None, 1.0, float("inf"), 1.0, 1, 0.0, "conic")
        return pipeline.Outcome(result)

    monkeypatch.setattr(pipeline, "solve_program", solve)
    flags = "--rel-gap 0.1 --node-limit 3 --engine conic --conic-solver ecos --no-perspective -q"
    assert run(f"solve model.lp {flags}")[0] == 1
    options = {"rel_gap": 0.1, "node_limit": 3, "engine": "conic", "conic_solver": "ecos"}
    assert given == [Options(**options, perspective=False)]


def test_a_file_is_solved_without_compiling_it_through_cvxpy(run, monkeypatch):
    monkeypatch.setattr(conicpersp.Problem, "get_problem_data", None)
    assert strict_json(run("solve model.cbf --json")[1])["objective"] == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    ("suffix", "expected"),
    [
        ("lp", {"x": 2, "y": 0, "u": 1, "v": 0}),
        ("mps", {"x": 2, "y": 0, "u": 1, "v": 0}),
        ("cbf", {"x[0]": 2, "x[1]": 0, "x[2]": 1, "x[3]": 0, "x[4]": 4}),
    ],
)
def test_the_solution_file_has_the_names_of_the_model_file(run, folder, suffix, expected):
    assert run(f"solve model.{suffix} --solution best.sol")[0] == 0
    assert solution(folder / "best.sol") == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("target", ["model.lp", "link.sol", "model.mps"])
def test_the_solution_never_replaces_a_model(run, folder, target):
    (folder / "link.sol").symlink_to("model.lp")
    before = (folder / target).read_text()
    status, _, err = run(f"solve model.lp -o {target}")
    assert (status, (folder / target).read_text()) == (2, before)
    assert "would replace a model" in err


def test_a_failed_save_keeps_the_old_file_and_still_prints_the_result(run, folder, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (folder / "old.sol").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    status, out, err = run("solve model.lp --json -o old.sol")
    assert (status, strict_json(out)["status"]) == (2, "optimal")
    assert "old.sol: No space left" in err
    assert (folder / "old.sol").read_text() == "old"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        ("solve absent.lp", "absent.lp: No such file"),
        ("solve cut.lp --json", "cut.lp, line 13: The file is truncated"),
        ("explain cut.lp", "cut.lp, line 13: The file is truncated"),
        ("solve model.lp --time-limit soon", "--time-limit: must be a number of seconds"),
        ("solve model.lp --rel-gap nan", "--rel-gap: must be a number"),
        ("solve model.lp --engine fast", "--engine: must be one of"),
        ("solve model.lp -o absent/best.sol", "is missing"),
        ("solve model.lp -o .", "is a folder"),
        ("demo --assets 1", "assets"),
    ],
)
def test_a_mistake_exits_with_2_and_a_message(run, command, message):
    status, out, err = run(command)
    assert (status, out) == (2, "")
    assert message in err


def test_ctrl_c_outside_the_search_exits_with_1(run, monkeypatch):
    def interrupt(path):
        raise KeyboardInterrupt

    monkeypatch.setattr(formats, "load", interrupt)
    assert run("solve model.lp") == (1, "", "conicpersp: Interrupted.\n")


def test_a_closed_pipe_is_silent_and_the_solution_is_still_saved(folder):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "conicpersp", "solve", "model.lp", "-o", "best.sol"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, b"")
    assert solution(folder / "best.sol")["u"] == 1


def test_explain_prints_what_the_library_explains(run):
    expected = str(conicpersp.explain(conicpersp.read("model.lp")))
    assert run("explain model.lp") == (0, expected + "\n", "")


def test_the_demo_shows_one_optimum_and_a_tighter_root_with_the_perspective(run):
    status, out, _ = run("demo --assets 12 --time-limit 600")
    rows = {line[:12].strip(): line[12:].split() for line in out.splitlines()}
    plain, tight = map(float, rows["root bound"])
    first, second = map(float, rows["objective"])
    assert (status, rows["status"]) == (0, ["optimal"] * 2)
    assert plain < tight <= second * (1 + 1e-6)
    assert first == pytest.approx(second, 2e-4)
    assert {"bound", "nodes", "seconds"} < rows.keys()

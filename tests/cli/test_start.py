"""How the command starts, what it says of an infeasible file, and `conicpersp compile`."""

import subprocess
import sys
from pathlib import Path

import pytest

from conicpersp.cli import main
from conicpersp.engines.compiling import store
from conicpersp.search import policy

MODEL = """
Minimize
 cost: x + y + k
Subject To
 spare: x + y <= 50
 demand: x + 2 k >= 9
 quota: 2 k <= 5
 ring: [ y^2 ] <= 4
Bounds
 x <= 4.5
General
 k
End
"""
SCRIPT = """
import runpy, signal, sys

def watch(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(watch)
from _conicpersp_command import main
sys.exit(main())
"""


def python(*words):
    root = Path(__file__).parents[2]
    return subprocess.run(
        [sys.executable, *map(str, words)], cwd=root, capture_output=True, text=True
    )


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "model.lp").write_text(MODEL)
    return path


def test_ctrl_c_during_the_imports_gives_no_traceback(file):
    done = python("-c", SCRIPT.format(module="numpy"), "solve", file)
    assert (done.returncode, done.stderr) == (1, "conicpersp: Interrupted.\n")


def test_the_version_needs_no_numpy_and_a_solve_no_cvxpy(file):
    assert python("-c", SCRIPT.format(module="numpy"), "-v").stdout.startswith("conicpersp 0.")
    done = python("-X", "importtime", "-m", "conicpersp", "solve", file, "--json")
    assert '"infeasible"' in done.stdout
    assert "numpy" in done.stderr and "cvxpy" not in done.stderr


@pytest.mark.parametrize("command", ["solve", "explain"])
def test_the_rows_that_clash_are_named(file, command):
    done = python("-m", "conicpersp", command, file)
    assert (done.returncode, done.stderr) == (0, "")
    assert " demand; quota; the upper bound of x\n" in done.stdout


def test_compile_runs_every_warm_up_and_says_if_they_could_not_be_saved(monkeypatch, capsys):
    ran = []
    monkeypatch.setattr(policy, "WARM_UPS", [lambda k=k: ran.append(k) for k in range(5)])
    monkeypatch.setattr(store, "unwritten", {})
    monkeypatch.setattr(store, "is_empty", lambda: False)
    assert main(["compile"]) == 0
    assert sorted(ran) == list(range(5))
    assert "5/5" in capsys.readouterr().err
    store.unwritten["kernel"] = b""
    assert main(["compile", "-q"]) == 2
    assert "set NUMBA_CACHE_DIR" in capsys.readouterr().err

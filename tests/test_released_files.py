"""Files written by release 0.1.0 still open whole, and today's have all that they had."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from enumeration import worst_violation

import conicpersp
from conicpersp import cli

FOLDER = Path(__file__).with_name("released")
# The models are in released/record.py.
OPTIMA = {
    "quadratic.cbf": 10 + 2 - (4 + 2.5) - 5,
    "exponential.cbf": math.e - 3,
    "power.cbf.gz": 3**1.5 - 7.5,
    "plants.lp": 4 + 2.5,
}


def beside(name, suffix):
    return (FOLDER / name.split(".")[0]).with_suffix(suffix)


def read_solution(path):
    """As a user's script would: two comments, then a name and a value on each line."""
    status, objective, *lines = path.read_text().splitlines()
    values = {name: float(value) for name, value in map(str.split, lines)}
    objective = float(objective.removeprefix("# Objective value = "))
    return status.removeprefix("# Status = "), objective, values


@pytest.mark.parametrize("name", OPTIMA)
def test_a_released_model_has_its_optimum(name):
    result = conicpersp.solve(conicpersp.read(FOLDER / name), rel_gap=1e-6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(OPTIMA[name], abs=1e-5))


@pytest.mark.parametrize("name", OPTIMA)
def test_a_released_solution_fits_its_model_entry_by_entry(name):
    problem = conicpersp.read(FOLDER / name)
    _, objective, values = read_solution(beside(name, ".sol"))
    x = problem.var_dict["x"]
    names = getattr(x, "entry_names", None) or [f"x[{j}]" for j in range(x.size)]
    assert list(names) == list(values)
    x.value = np.array(list(values.values()))
    assert worst_violation(problem) <= 1e-6
    assert problem.objective.value == pytest.approx(objective, abs=1e-9)
    assert objective == pytest.approx(OPTIMA[name], rel=1e-4)


@pytest.mark.parametrize("name", [*OPTIMA, "infeasible.cbf"])
def test_a_released_json_result_still_makes_a_result(name):
    record = json.loads(beside(name, ".json").read_text())
    result = conicpersp.Result(**record)
    assert {field: getattr(result, field) for field in record} == record


@pytest.mark.parametrize("name", [*OPTIMA, "infeasible.cbf"])
def test_todays_json_and_solution_read_like_the_released_ones(name, tmp_path, capsys):
    target = tmp_path / "best.sol"
    assert cli.main(["solve", str(FOLDER / name), "--json", "-o", str(target)]) == 0
    now, then = json.loads(capsys.readouterr().out), json.loads(beside(name, ".json").read_text())
    assert now["status"] == then["status"]
    assert all(type(now[field]) is type(value) for field, value in then.items())
    assert all({"seconds", "nodes", "objective", "bound"} <= set(each) for each in now["history"])
    assert target.exists() == (name in OPTIMA)
    if name in OPTIMA:
        status, objective, values = read_solution(target)
        assert now["history"] and now["objective"] == objective
        assert (status, objective) == ("optimal", pytest.approx(OPTIMA[name], rel=1e-4))
        assert list(values) == list(read_solution(beside(name, ".sol"))[2])

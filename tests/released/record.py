"""Write this folder's files with the package that is installed. They are those of release 0.1.0.

They stand for what users already have, so they are never written again by a later release.
"""

import contextlib
import inspect
import json
from pathlib import Path

import cvxpy as cp

import conicpersp
from conicpersp import cli, models

HERE = Path(__file__).parent


def arguments(function):
    """The name, the kind and, where it has one, the default of each."""
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [repr(p.default)])]
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    names = [*conicpersp.__all__, *(f"plots.{name}" for name in conicpersp.plots.__all__)]
    for module in models.__all__:
        names += [f"models.{module}.{name}" for name in ("build", "generate", "Data", "Data.build")]
    return {name: arguments(exported(name)) for name in names}


def exported(name):
    found = conicpersp
    for part in name.split("."):
        found = getattr(found, part)
    return found


def problems():
    x, z = cp.Variable(2, nonneg=True), cp.Variable(2, boolean=True)
    y, k = cp.Variable(nonpos=True), cp.Variable(integer=True)
    cost = cp.sum_squares(x) + [2.5, 4] @ z + cp.norm(cp.hstack([y - 3, 4]))
    rules = [cp.sum(x) == 2, x <= 2 * z, k <= 2.5]
    power = cp.power(k, 1.5, approx=False)
    return {
        "quadratic.cbf": cp.Problem(cp.Maximize(10 + k - cost), rules),
        "exponential.cbf": cp.Problem(cp.Minimize(cp.exp(k) - 3 * k)),
        "power.cbf.gz": cp.Problem(cp.Minimize(power - 2.5 * k)),
        "infeasible.cbf": cp.Problem(cp.Minimize(k), [2 * k == 1]),
    }


def main():
    lines = [f" {json.dumps(name)}: {json.dumps(each)}" for name, each in signatures().items()]
    (HERE / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    for name, problem in problems().items():
        conicpersp.write(problem, HERE / name)
    for name in (*problems(), "plants.lp"):
        stem = HERE / name.split(".")[0]
        with open(f"{stem}.json", "w") as file, contextlib.redirect_stdout(file):
            cli.main(["solve", str(HERE / name), "--json", "--solution", f"{stem}.sol"])


if __name__ == "__main__":
    main()

"""SCIP, with its default settings, which use one thread and its own perspective cuts."""

import math
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyscipopt import Model, quicksum

from benchmarks.answers import GAP, Run
from benchmarks.curved import Curved
from benchmarks.peers.handover import Arrays, Terms
from conicpersp.formats import source


def solve(arrays: Arrays, limit: float) -> tuple[Run, np.ndarray | None]:
    model = Model()
    columns = zip(arrays.kinds, arrays.lower, arrays.upper, arrays.cost, strict=True)
    x = [model.addVar("", kind, lower, upper, cost) for kind, lower, upper, cost in columns]
    model.addObjoffset(arrays.constant)

    def quadratic(terms: Terms) -> object:
        return quicksum(weight * x[i] * x[j] for i, j, weight in terms)

    for (where, values), sense, side in zip(
        arrays.rows(), arrays.senses, arrays.sides, strict=True
    ):
        row = quicksum(value * x[j] for j, value in zip(where, values, strict=True))
        model.addCons(row == side if sense == "E" else row <= side)
    for terms in arrays.cones:
        model.addCons(quadratic(terms) <= 0)
    if arrays.quadratic:
        model.addCons(quadratic(arrays.quadratic) <= model.addVar(lb=None, obj=1))
    return _optimise(model, x, limit)


def _optimise(model: Model, x: list, limit: float) -> tuple[Run, np.ndarray | None]:
    """The time is SCIP's own solving time."""
    model.hideOutput()
    model.setParams({"limits/gap": GAP, "limits/time": limit})
    model.optimize()
    found, bound = model.getNSols() > 0, model.getDualbound()
    run = Run(
        solved=model.getStatus() in ("optimal", "gaplimit"),
        seconds=model.getSolvingTime(),
        nodes=model.getNTotalNodes(),
        bound=bound * math.inf if model.isInfinity(abs(bound)) else bound,
        claimed=model.getObjVal() if found else math.inf,
    )
    return run, np.array([model.getVal(each) for each in x]) if found else None


def solve_curved(case: Curved, limit: float) -> Run:
    model, entries = Model(), range(len(case.fixed))
    x = [model.addVar(ub=upper) for upper in case.upper]
    z = [model.addVar(vtype="B", obj=fixed) for fixed in case.fixed]
    for k in entries:
        model.addCons(x[k] >= case.lower[k] * z[k])
        model.addCons(x[k] <= case.upper[k] * z[k])
        f = quicksum(c[k] * x[k] ** p for p, c in case.powers.items() if c[k])
        model.addCons(f <= model.addVar(lb=None, obj=1))
    for a, b, least, most in zip(case.on_x, case.on_z, case.least, case.most, strict=True):
        row = quicksum(a[k] * x[k] + b[k] * z[k] for k in entries if a[k] or b[k])
        model.addCons(least <= (row <= most))
    run, point = _optimise(model, x + z, limit)
    return run if point is None else replace(run, checked=case.checked_cost(*np.split(point, 2)))


def solve_file(path: Path, limit: float) -> Run:
    """SCIP reads an .nl file itself. Its point is not checked, and so judges no other solver."""
    model = Model()
    model.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder, "model.nl")).write_bytes(source.contents(path))
        model.readProblem(str(plain))
    run = _optimise(model, [], limit)[0]
    if model.getObjectiveSense() == "minimize":
        return run
    return replace(run, bound=-run.bound, claimed=-run.claimed if model.getNSols() else math.inf)

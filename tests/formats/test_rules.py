"""Expressions to cones: closed forms, refusals, and random formulas against their own values."""

import math
import re
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from model_files import values
from nl_files import INF, Formulas, saved

import conicpersp
from conicpersp.formats import load
from conicpersp.formats.problem import to_problem
from conicpersp.formats.solving import solve_model
from conicpersp.options import Options

E, ROOT2, LOG2 = math.e, math.sqrt(2), math.log(2)
FREE, PLUS, UNIT = (-INF, INF), (0, INF), (0, 1)
S = "(0.001 + 0.999 * z)"


def formulas(objective, rows, bounds):
    """A variable without given bounds is at least 0, or binary if it is a z."""
    words = set("".join(c if c.isalnum() else " " for c in f"{objective} {rows}").split())
    every = {name: UNIT if name[0] == "z" else PLUS for name in sorted(words) if name in NAMES}
    return Formulas(objective, tuple(filter(None, rows.split("; "))), every | bounds)


NAMES = {"x", "y", "w", "t", "v", "z", "z1", "z2", "k"}
CONVEX = [
    # Quadratics, and cones in any arrangement
    ("min (x - 3) ** 2 + (x + y - 1) ** 2", "", {}, 2),
    ("min (4 * x + y) * x + (y + x - 6) * y", "", {"x": FREE}, -12),
    ("min (x + y) ** 2 + 2 * y * y - x * y - 3 * x", "", {}, -2.25),
    ("max x + y", "(x - 1) ** 2 + y ** 2 <= 2", {}, 3),
    ("min t", "x ** 2 <= t * w; x == 3; w == 0.5", {}, 18),
    ("min t", "x ** 2 <= t * w; x == 3", {"t": FREE, "w": (1, 2)}, 4.5),
    ("max t", "x ** 2 + 1 <= t * w; x == 3", {"t": (-INF, 0), "w": (-2, 0)}, -5),
    ("min t", "x ** 2 + 16 <= t * t + 2 * t + 1; x == 3", {}, 4),
    ("min x + y", "(x + 1) * (y + 2) >= 16", {}, 5),
    ("min x + y", "x * y + 2 * x + y >= 14", {}, 5),
    ("max w", "w * x + w * y <= x * y; w <= y", {"x": (0, 3), "y": (0, 6)}, 2),
    ("min x", "x * x + y * y + 1 <= 4 * x * y; y == 1", {}, 2 - ROOT2),
    ("min y", "x * (y - x) >= 0; x >= 2", {}, 2),
    # Norms
    ("min sqrt((x - 3) ** 2 + (y - 4) ** 2)", "x + y <= 0", {}, 5),
    ("min sqrt(x * x - 2 * x + 5) + 1", "", {}, 3),
    ("min (x ** 2 + y ** 2) ** 1.5", "x + y == 2", {}, 2**1.5),
    ("min (abs(x - 3) ** 3 + y ** 3 + 6) ** (1 / 3)", "x + 2 == 2 * y; y == 1", {}, 34 ** (1 / 3)),
    ("min sqrt(exp(x) ** 2 + 3)", "", {}, 2),
    ("min sqrt(x ** 2)", "x <= -2", {"x": FREE}, 2),
    # Ratios
    ("min 4 / x + x", "", {}, 4),
    ("max 4 / x + x", "", {"x": (-INF, 0)}, -4),
    ("min x / (4 - x) - x", "", {"x": (0, 4)}, -1),
    ("min 1 / (y - x) + y", "x <= y; x == 1", {}, 3),
    ("max 4 * x / (1 + x) - x", "", {}, 1),
    ("min (x ** 2 + (y - 1) ** 2 + 4) / w + w", "y == 1", {}, 4),
    ("min x * w / (4 * w - x) - x", "x <= 4 * w; w <= 1", {}, -1),
    ("max x", "(x + 1) / (y + 2) <= 3; y <= 1", {}, 8),
    # Powers, signomials and means
    ("min x ** 3 - 3 * x", "", {}, -2),
    ("max x ** 3 - 3 * x", "", {"x": (-INF, 0)}, 2),
    ("min x ** 4 + 4 * x", "", {"x": FREE}, -3),
    ("min x ** 1.5 + x", "", {"x": FREE}, 0),
    ("max 2 * sqrt(x) - x", "", {"x": FREE}, 1),
    ("max sqrt(x * y)", "x + 4 * y <= 8", {}, 2),
    ("max (x * y * w) ** (1 / 3)", "x + y + w <= 6", {}, 2),
    ("max x ** 0.1 * y ** 0.2 * w ** 0.7", "x + y + w <= 10", {}, 2**0.2 * 7**0.7),
    ("min 1 / (x * y) + x + y", "", {}, 3),
    ("min 1 / (x * y * w) + x + y + w", "", {}, 4),
    ("min x ** 3 / (y * w)", "x == 2; y + w == 4", {}, 2),
    ("min x + y + w", "x * y * w >= 8", {}, 6),
    ("min t", "x ** 3 <= t * w ** 2; x == 4; w <= 2", {}, 16),
    ("max x + y", "sqrt(x + 2 * y) <= 3", {}, 9),
    # log, exp, abs, max and compositions
    ("max 2 * log(1 + x) - x", "", {}, 2 * LOG2 - 1),
    ("max log10(x * y)", "x + y <= 20", {}, 2),
    ("min exp(x) - 2 * x", "", {}, 2 - 2 * LOG2),
    ("min 2 ** x + 2 ** (2 - x)", "", {}, 4),
    ("min exp(x) * exp(y) / w", "x + y == 1; w <= 2", {}, E / 2),
    ("min log(exp(x) + 4 * exp(-x))", "", {"x": FREE}, 2 * LOG2),
    ("min log(1 + exp(x)) - x / 2", "", {"x": FREE}, LOG2),
    ("min x * log(x)", "", {}, -1 / E),
    ("min x * log(x / y)", "y <= 3", {}, -3 / E),
    ("min abs(x - 3) + max(x, 2 * y, 1) - min(y, 0.25)", "", {}, 2.75),
    ("max abs(x - 3)", "", {"x": (0.5, 3)}, 2.5),
    ("min exp((x - 1) ** 2 + 1) + (exp(y) + 1) ** 2", "", {}, E + 4),
    ("max sqrt(log(1 + x))", "x <= 3", {}, math.sqrt(2 * LOG2)),
    ("max x", "log(x + 1) <= 2", {}, E**2 - 1),
    ("min x", "exp(2 * x) >= 4", {}, LOG2),
    # Perspectives
    ("min -w * exp(x / w - 1)", "x == -2", {"x": FREE, "w": (-INF, 0)}, 2),
    ("min w * exp(x / w)", "x == 2", {}, 2 * E),
    (
        "max 3 * y - x - z / 2",
        f"{S} * (y / {S} - log(1 + x / {S})) <= 0; x <= 5 * z",
        {},
        3 * math.log(3) - 2.5,
    ),
    ("max 3 * y - x - 2 * z", f"y / {S} <= log(1 + x / {S}); x <= 5 * z", {}, 0),
    ("max x - z", f"{S} * ((x / {S} - 3) ** 2 - 1) - 0.008 * (1 - z) <= 0; x <= 9 * z", {}, 3),
    # Equalities that define a variable
    ("min v", "v == exp(x) - 2 * x", {"v": FREE}, 2 - 2 * LOG2),
    ("max t - x", "t == v + w; v == sqrt(x); w == sqrt(x)", {}, 1),
    ("max x", "v == x ** 2; v <= 4", {}, 2),
]
BRANCHED = [
    ("min z * (x ** 2 + 1) - 4 * x", "x <= 9 * z", {}, -3),
    ("min z * exp(x) - 2 * z * x + (x - 1) ** 2 - z", "", {"x": (1, 1.5)}, E - 3),
    ("max z * x - z - x / 2", "", {"x": (0, 6)}, 2),
    ("min z * x + (x - 5) ** 2 - 6 * z", "", {"x": FREE}, -1.25),
    ("max 3 * z * z1 * z2 - z - z1 * z1 - z2 / 2", "", {}, 0.5),
    ("max v - x / 2", "v == z * x; z <= 1", {"x": (0, 4)}, 2),
    ("min x + y", "abs(x - 2 * y) >= 3; x >= 1", {"x": (0, 9), "y": (0, 9)}, 3),
    ("min min(x + 1, 2 * y, 5) + (x - 3) ** 2 + (y - 3) ** 2", "", {}, 3.75),
    # Curves
    ("min sqrt(abs(x - 1) + 1) + x / 9", "", {"x": (-2, 3)}, 10 / 9),
    ("min x * abs(x) - 2 * x", "", {"x": (-2, 3)}, -1),
    ("min 3 * sqrt(x) + 2 * sqrt(y)", "x + y == 5", {"x": (0, 4), "y": (0, 4)}, 7),
    ("min 3 * sqrt(x + 1) + z + 2 * y", "x + y == 8; x <= 8 * z", {}, 10),
    ("min x ** 4 - 8 * x ** 2 + y", "y >= x", {"x": (-1, 3), "y": (0, 1)}, -7),
    ("min x ** 3 - 3 * x", "", {"x": (-2.5, 2)}, -8.125),
    ("max x ** 2 - 3 * x * z - z", "", {"x": (-1, 1.5)}, 3),
    ("max (x - y) ** 2", "", {"x": (0, 2), "y": (0, 3)}, 9),
    ("max abs(x - 1)", "", {"x": (-2, 3)}, 3),
    ("min x", "sqrt(x) + x <= 6", {"x": (-5, 9)}, 0),
    ("max x", "y == x ** 2; y + x == 6", {"x": (-5, 5)}, 2),
]


@pytest.mark.parametrize(("objective", "rows", "bounds", "best"), CONVEX + BRANCHED)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_model_has_its_closed_form_optimum(tmp_path, objective, rows, bounds, best):
    model = load(saved(tmp_path, formulas(objective, rows, bounds)))
    result = solve_model(model, Options()).result
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=2e-4, abs=1e-6)
    if (objective, rows, bounds, best) in CONVEX:
        assert not model.program.curves
    else:
        through_cvxpy = conicpersp.solve(to_problem(model))
        assert through_cvxpy.objective == pytest.approx(best, rel=2e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("objective", "rows", "bounds", "message"),
    [
        (
            "min x * y",
            "",
            {},
            "The objective is nonconvex.* '(x . y|y . x)' would have to be convex",
        ),
        ("max x", "y >= 0; x * y <= 0", {}, "The row 'r1' is nonconvex"),
        ("min t", "x ** 2 <= t * w", {"t": FREE, "w": UNIT}, "right signs"),
        ("max w", "w * x + w * y <= x * y", {}, "right signs"),
        ("min 1 / x", "", {"x": FREE}, "sign of one of its factors|finite bounds"),
        ("min x ** 3", "", {"x": FREE}, r"'x\^3' .* finite bounds"),
        ("max sqrt(x * y)", "", {"x": FREE, "y": FREE}, "to be concave"),
        ("max x ** 0.6 * y ** 0.6", "x + y <= 1", {}, "to be concave"),
        ("min x ** 1.5 / y", "", {}, "to be convex"),
        ("min x", "exp(x) + exp(y) >= 5", {}, r"'r0' .* 'exp\(x\)' would have to be concave"),
        ("min x", "w * log(1 + x / y) >= 1", {}, "'r0' is nonconvex"),
        ("min v", "v == x ** 2 + y ** 2; v + x == 3", {}, "equality"),
        ("min log(x)", "", {"x": UNIT}, "log has no finite value at 0"),
        ("min x", "sin(x) <= 0", {}, "The row 'r0' uses sin"),
        ("min x / 0", "", {}, "divides by 0"),
        ("min x + log(-1)", "", {}, "constant part that is undefined"),
    ],
)
def test_anything_else_is_refused_with_the_row_and_the_term(
    tmp_path, objective, rows, bounds, message
):
    with pytest.raises(ValueError, match=rf"model\.nl, line \d+: .*({message})"):
        load(saved(tmp_path, formulas(objective, rows, bounds)))


def test_rows_that_share_a_term_each_get_the_perspective_of_their_own_indicator(tmp_path):
    """In perspective w ≤ x z1 / (x + z1), so the relaxation has nothing to gain from a fraction."""
    rows = "w <= x / (1 + x); t <= x / (1 + x); w <= z1; t <= z2"
    told = conicpersp.explain(
        conicpersp.read(saved(tmp_path, formulas("max 4 * w + t - x - z1 / 2 - z2", rows, {})))
    )
    assert told.bound_after == pytest.approx(0.5, abs=1e-5)
    assert told.bound_before > 0.7


def test_a_defined_variable_gets_its_value_though_nothing_presses_on_it(tmp_path):
    problem = conicpersp.read(
        saved(tmp_path, formulas("max x", "v == x ** 2; v <= 50; x <= 2", {}))
    )
    conicpersp.solve(problem)
    assert values(problem) == pytest.approx({"x": 2, "v": 4})


def test_an_answer_that_fails_in_the_files_own_expressions_is_not_optimal(tmp_path):
    model = load(saved(tmp_path, formulas("min x", "log(x) - log(x) <= 1", {"x": (-1, 1)})))
    with pytest.warns(UserWarning, match="'r0' is undefined at the solution"):
        assert solve_model(model, Options()).result.status == "numerical"
    with pytest.warns(UserWarning, match="'r0' is undefined at the solution"):
        (problem := to_problem(model)).solve(solver="CONICPERSP")
    assert problem.status == cp.OPTIMAL_INACCURATE


def test_the_check_measures_a_miss_in_a_row_and_in_the_objective(tmp_path):
    original = load(saved(tmp_path, formulas("min exp(x)", "x * y >= 4", {}))).original
    assert original.fault(np.array([1.0, 4.0]), E) is None
    assert "'r0' is off by 0.01" in original.fault(np.array([1.0, 3.99]), E).replace("099", "1")
    assert "objective is off by 0.018" in original.fault(np.array([1.0, 4.0]), 2.7)


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return str(rng.choice(["x", "y", "w", "x", "y", "(x - 1)", "(3 - y)", "(x + y)", "2"]))
    a, b = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
    power = rng.choice([-2, -1, -0.5, 0.3, 0.5, 1.5, 2, 2, 3, 4])
    forms = [f"{a} + {b}", f"{a} - {b}", f"{a} * {b}", f"{a} / {b}", f"-2 * {a}", f"max({a}, {b})"]
    forms += [f"{a} ** {power}"] * 3 + [f"{name}({a})" for name in ("exp", "log", "abs")]
    return f"({rng.choice(forms)})"


def value_at(formula, point):
    """NaN where any part of it is undefined."""
    names = {"exp": np.exp, "log": np.log, "abs": np.abs, "max": np.maximum}
    try:
        with np.errstate(all="raise"):
            value = eval(formula, names, {name: np.float64(v) for name, v in point.items()})
    except ArithmeticError:
        return math.nan
    return float(value) if np.isreal(value) else math.nan


def random_quadratic(rng, depth):
    """Sparse and of small whole numbers, so that many are cones, and some degenerate ones."""
    factors = ["x", "y", "w", "x", "y", "w", "1", "(x - y)", "(w + 1)"]
    weights = rng.choice([-2, -1, 1, 1, 3], depth + 1)
    return " + ".join(f"{c} * {rng.choice(factors)} * {rng.choice(factors)}" for c in weights)


def random_perspective(rng, depth):
    unit, formula = rng.choice(["w", "(0.1 + w)"]), random_formula(rng, depth - 1)
    return f"{unit} * " + re.sub(r"\b([xyw])\b", rf"(\1 / {unit})", formula)


def compare_at_points(folder, draw, seed):
    """Where a formula is taken for convex, its cones must agree with it at points of the box."""
    rng = np.random.default_rng(seed)
    formula, as_row = draw(rng, rng.integers(2, 4)), seed % 2 or draw is random_quadratic
    boxes = [(0, INF), (0, 3), (0.5, 3), (-3, 0), (-INF, INF)]
    bounds = {name: boxes[rng.integers(len(boxes))] for name in "xyw"}
    rows = (f"{formula} <= {seed % 3}",) * as_row + ("x <= y",) * (seed % 5 < 2)
    try:
        model = load(saved(folder, Formulas("min 0" if as_row else f"min {formula}", rows, bounds)))
    except ValueError:
        return 0
    compared, program = 0, model.program
    for _ in range(0 if program.curves or program.integer.any() else 3):
        point = {name: rng.uniform(*np.clip(ends, -3, 3)) for name, ends in bounds.items()}
        value, apart = value_at(formula, point), seed % 5 < 2 and point["x"] > point["y"]
        if apart or not abs(value) < 100 or abs(value - seed % 3) < 0.01:
            continue
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[:3] = upper[:3] = list(point.values())
        fixed = replace(model, program=replace(program, lower=lower, upper=upper), original=None)
        found = to_problem(fixed).solve(solver="CLARABEL")
        expected = (0 if value < seed % 3 else INF) if as_row else value
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-4), (formula, bounds, point)
        compared += 1
    return compared


@pytest.mark.parametrize("draw", [random_formula, random_quadratic, random_perspective])
def test_random_formulas_that_are_taken_for_convex_agree_with_their_cones(tmp_path, draw):
    assert sum(compare_at_points(tmp_path, draw, seed) for seed in range(100)) > 30

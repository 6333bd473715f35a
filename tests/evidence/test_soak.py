"""The first seeds of the soak, and proof that its judge notices each kind of fault."""

from collections import Counter
from dataclasses import replace

import pytest
from evidence.soak.judge import NO_VERDICT, WRONG, judge
from evidence.soak.trials import attempt, case, trials

# The first seeds, then some that have hung the search, lost a tie to rounding or mispriced.
SEEDS = [
    *range(300),
    977,
    2189,
    2402,
    2482,
    2493,
    2590,
    5406,
    6115,
    7760,
    9694,
    10476,
    17670,
    18482,
    107187,
    107556,
    217076,
]
WITH_PRICES = 1  # the seed of a portfolio, whose weights sum to 1 at a price


def test_no_generated_model_gets_a_wrong_verdict():
    done = [trial for seed in SEEDS for trial in trials(seed)]
    grades = {WRONG: [], NO_VERDICT: []}
    for trial in done:
        grades.get(trial.finding and trial.finding.grade, []).append(trial)
    assert not grades[WRONG], "replay with: python -m tests.evidence.soak --replay SEED"
    assert len(grades[NO_VERDICT]) <= len(SEEDS) / 100
    engines = Counter(trial.engine for trial in done)
    assert all(engines[name] for name in ("conic", "cuts", "projected", "benders", "spatial"))
    assert engines[""] <= len(SEEDS) / 20, "too many models are skipped"


@pytest.fixture
def solved():
    writing, truth = case(WITH_PRICES, rewrites=())
    result, finding = attempt(writing, truth, "conic")
    assert finding is None
    return writing, truth, result


@pytest.mark.parametrize(
    ("field", "change", "kind"),
    [
        ("objective", 1e-3, "worse called optimal"),
        ("objective", -1e-3, "value not that of the point"),
        ("bound", 1e-4, "false bound"),
        ("bound", -1e-3, "open gap called optimal"),
        ("root_bound", 1e-4, "false root_bound"),
    ],
)
def test_the_judge_notices_a_number_that_is_slightly_off(solved, field, change, kind):
    writing, truth, result = solved
    number = writing.factor * (truth.value + change * (1 + abs(truth.value)))
    assert judge(writing, truth, replace(result, **{field: number}))[:2] == (WRONG, kind)


@pytest.mark.parametrize("status", ["infeasible", "unbounded"])
def test_the_judge_notices_a_wrong_status(solved, status):
    writing, truth, result = solved
    assert judge(writing, truth, replace(result, status=status))[:2] == (WRONG, f"called {status}")


@pytest.mark.parametrize(
    ("whole", "kind"), [(True, "point not whole"), (False, "point infeasible")]
)
def test_the_judge_notices_a_point_that_is_slightly_off(solved, whole, kind):
    writing, truth, result = solved
    for block, variable in writing.variables.items():
        if (block.kind != "real") == whole:
            variable.save_value(variable.value - 1e-4)
    assert judge(writing, truth, result)[:2] == (WRONG, kind)


def test_the_judge_notices_prices_that_are_off_by_a_twentieth(solved):
    writing, truth, result = solved
    for constraint in writing.problem.constraints:
        constraint.save_dual_value(1.05 * constraint.dual_value)
    assert judge(writing, truth, result)[:2] == (WRONG, "prices")

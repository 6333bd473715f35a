"""What is wrong with a result, by the tolerances that docs/limits.md promises."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from .model import WIDTH
from .truth import ACCURACY, TIE

REL_GAP = 1.01e-4  # the default, and a little for the truth's own error
ABS_GAP = 1e-7  # of an objective coefficient
FEASIBLE = 1e-6  # of a variable's size: ten times the promise, since a row may pass through cones
FEASIBLE_OFFSET = 3e-7  # of an offset, which counts in the size of a row's terms
CANCELLED = 1e-11  # of the terms that the objective sums
ROUNDING = 1e-14
PRICES = 1e-4  # the arbitrage that prices may allow

WRONG, NO_VERDICT, NOTE = "wrong", "no verdict", "note"


class Finding(NamedTuple):
    grade: str
    kind: str
    detail: str = ""


def judge(writing, truth, result):
    """The first fault in the verdict, the point, the bound, the value or the prices, or None."""
    right = {math.inf: "infeasible", -math.inf: "unbounded"}.get(truth.value, "optimal")
    if result.status in ("infeasible", "unbounded"):
        if result.status != right:
            return Finding(WRONG, f"called {result.status}", f"the truth is {truth.value:.9g}")
        return None
    if result.status == "optimal" and right == "unbounded":
        return Finding(WRONG, "unbounded called optimal")
    if result.objective is not None and (fault := _point(writing)):
        return fault
    if fault := _bound(writing, truth, result):
        return fault
    if result.status != "optimal":
        return Finding(NO_VERDICT, f"{result.status}, not {right}")
    return _value(writing, truth, result) or _prices(writing, truth)


def _wobble(function, x, steps):
    """How far a function may move when each variable is off by its step."""
    return np.abs(function(x + np.diag(steps)) - function(x)).sum(axis=0)


def _play(writing, x):
    """How far the tolerance for feasibility lets each variable be off."""
    steps = FEASIBLE * np.maximum(np.abs(x), 1) + FEASIBLE_OFFSET * writing.offset
    return np.where(writing.model.real, steps, 0)


def _point(writing):
    m, x = writing.model, writing.point()
    if not np.isfinite(x).all() or np.any((x != np.round(x)) & ~m.real):
        return Finding(WRONG, "point not whole", str(x[: m.size]))
    play, hidden = _play(writing, x), m.where(lambda block: block.bounds == "hidden")
    outside = np.maximum(m.lower - x, x - m.upper) * ~hidden
    if np.any(outside > 3 * play):
        return Finding(WRONG, "point infeasible", f"a bound is passed by {outside.max():.2g}")
    for k, rule in enumerate(m.rules):
        excess = rule.excess
        if rule.big_m and (excess.columns() & hidden).any():  # it binds only when it is off
            excess = excess - 1e9 * rule.big_m
        value = np.abs(excess.value(x)) if rule.equal else excess.value(x)
        allowed = _wobble(rule.excess.value, x, play + ROUNDING * writing.offset) + TIE
        allowed += FEASIBLE * sum(np.maximum(np.abs(term.value(x)), 1) for term in excess.terms)
        if not rule.penalty and not np.all(value <= allowed):
            return Finding(WRONG, "point infeasible", f"rule {k} is broken by {value.max():.2g}")
    return None


def _noise(writing, truth):
    """The error of the truth, and of the rewritten data in double precision."""
    m, x = writing.model, truth.point
    if not math.isfinite(truth.value):
        return 0.0
    rounding = ROUNDING * (writing.offset + np.abs(writing.basis) @ np.ones(WIDTH))
    fines = ROUNDING * writing.steepness * sum(rule.penalty for rule in m.rules)
    return 2 * ACCURACY * (1 + abs(truth.value)) + _wobble(m.value, x, rounding) + fines


def _bound(writing, truth, result):
    for name in ("bound", "root_bound"):
        bound = writing.value(getattr(result, name))
        if not bound <= truth.value + _noise(writing, truth):
            kind = f"false {name}"
            if result.status == "optimal" and _is_worse(writing, truth, result):
                kind = "worse called optimal"
            return Finding(WRONG, kind, f"{name} {bound:.9g} is above {truth.value:.9g}")
    return None


def _gap(writing, truth, result):
    m, x = writing.model, writing.point()
    slopes = np.abs(m.cost.matrix[0])
    floor = ABS_GAP * (slopes * np.maximum(np.abs(x), 1)).max()
    floor += CANCELLED * _wobble(m.value, x, 1e-6 * writing.offset) / 1e-6
    return REL_GAP * abs(result.objective / writing.factor) + floor + _noise(writing, truth)


def _is_worse(writing, truth, result):
    return writing.value(result.objective) > truth.value + _gap(writing, truth, result)


def _value(writing, truth, result):
    m, x, gap = writing.model, writing.point(), _gap(writing, truth, result)
    value, bound, actual = writing.value(result.objective), writing.value(result.bound), m.value(x)
    detail = f"value {value:.9g}, bound {bound:.9g}, point {actual:.9g}, truth {truth.value:.9g}"
    if _is_worse(writing, truth, result):
        return Finding(WRONG, "worse called optimal", detail)
    if not value - bound <= gap:
        return Finding(WRONG, "open gap called optimal", detail)
    play = _wobble(m.value, x, _play(writing, x))
    if not abs(value - actual) <= gap + play:
        return Finding(WRONG, "value not that of the point", detail)
    if value < truth.value - gap - play and not writing.offset.any():
        return Finding(NOTE, "better than the truth, within the tolerance", detail)
    return None


def _prices(writing, truth):
    if writing.model.candidates is not None:  # a model that is not convex has none
        return None
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        prices = writing.prices()
    if prices is None:
        return Finding(NOTE, "no prices") if warned else Finding(WRONG, "no prices and no warning")
    if not all(np.isfinite(price).all() for price in prices.values()):
        return Finding(WRONG, "prices", "not finite")
    gain = truth.arbitrage(writing.point(), prices, "steep" in writing.rewrites, writing.unbounded)
    if gain is None:
        return Finding(NOTE, "prices that the reference could not check")
    if gain > PRICES:
        return Finding(WRONG, "prices", f"they allow a gain of {gain:.2g}")
    return None

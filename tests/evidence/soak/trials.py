"""One seed is one model, one way to write it, and a turn among the engines."""

import warnings
from typing import NamedTuple

import numpy as np

import conicpersp

from .extras import draw
from .judge import NO_VERDICT, NOTE, Finding, judge
from .truth import Doubt, Truth
from .writing import Writing, choose_rewrites

PLAIN = 7  # one model in so many has no rewrite
ENGINES = ("auto", "conic", "cuts", "projected", "benders")
# The seeds take these turns, each on the first engine that fits.
ROTA = (
    ("auto",),
    ("cuts", "auto"),
    ("benders", "conic", "auto"),
    ("projected", "cuts", "auto"),
    ("benders", "projected", "conic", "auto"),
)
# Nodes end a search alike on any machine. The time is for a hang, and allows for compiling kernels.
LIMITS = {"node_limit": 2000, "time_limit": 300, "threads": 1}


class Trial(NamedTuple):
    seed: int
    asked: str
    engine: str
    family: str
    rewrites: tuple
    finding: Finding | None


def case(seed, rewrites=None):
    """The writing, whose `problem` is the CVXPY problem, and the truth. May raise `Doubt`."""
    truth = Truth(draw(seed))
    if rewrites is None:
        rng = np.random.default_rng([2, seed])
        rewrites = choose_rewrites(truth.model, truth, rng) if seed % PLAIN else ()
    return Writing(truth.model, set(rewrites), seed), truth


def attempt(writing, truth, engine, **options):
    """The result and what is wrong with it. Both are None if the engine does not fit."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            result = conicpersp.solve(writing.problem, engine=engine, **LIMITS | options)
            return result, judge(writing, truth, result)  # reading the prices may raise too
        except Exception as error:
            if isinstance(error, ValueError) and engine != "auto" and "not fit" in str(error):
                return None, None
            return None, Finding(NO_VERDICT, f"raised {type(error).__name__}", str(error)[:200])


def trials(seed, engines=None):
    """The trials of one seed: on each of `engines` that fits, or else by the rota."""
    try:
        writing, truth = case(seed)
    except Doubt as doubt:
        return [Trial(seed, "", "", "", (), Finding(NOTE, "skipped", str(doubt)))]
    found = []
    for engine in engines or ROTA[seed % len(ROTA)]:
        result, finding = attempt(writing, truth, engine)
        if result or finding:
            about = truth.model.ingredients[0], tuple(sorted(writing.rewrites))
            found.append(Trial(seed, engine, result.engine if result else "", *about, finding))
            if not engines:
                break
    return found

"""The compiled master as a node solver, on the indicators alone."""

import math
from typing import Any, NamedTuple

import numpy as np

from conicpersp.engines.benders.decomposition import Decomposition
from conicpersp.engines.benders.master import minimise
from conicpersp.engines.benders.subproblems import Duals, Layout, refutes
from conicpersp.engines.compiling import inner, kernel
from conicpersp.engines.node_solver import PLACES, Answer, Candidates, implement, record
from conicpersp.program import Floats

STEPS = 12  # Newton steps in one turn
TURNS = 25  # several times what a solvable node needs
STIFFEST = 1e-30  # the share of its give below which a row is given up, before prices overflow
SEEDS = 8  # indicators that are on at a cold start; Newton's method brings in the others
ROUGHNESS = 0.03  # the share of its way to the cutoff that a node to be split may give away
ENTRY_WORK = 10.0  # nanoseconds that a step spends on an entry
FLAGS = {"_nrt": True, "error_model": "numpy"}

# `turns` have gone into the present node, whose best `bound` is that of the cut `reduced`.
TALLY = record("turns", "bound value")


class Point(NamedTuple):
    """A box has two rows, the least and the greatest value of each indicator."""

    box: Floats
    z: Floats
    price: Floats


class Master(NamedTuple):
    layout: Layout
    give: Floats  # each row's, before it is stiffened
    now: Point
    duals: Duals  # its prices are those of `now`
    start: Floats  # the prices with which the present node began
    reduced: Floats
    tally: Any  # one record
    saved: Point  # with one more dimension, for the place
    best: Point


def new_master(parts: Decomposition, fixed: Floats) -> Master:
    n, m = len(fixed), len(parts.give)

    def points(*shape: int) -> Point:
        return Point(np.zeros((*shape, 2, n)), np.zeros((*shape, n)), np.zeros((*shape, m)))

    now, layout = points(), Layout(parts.starts, parts.row, parts.entries, parts.rows, fixed)
    now.z[np.argsort(fixed[:-1], kind="stable")[:SEEDS]] = 1.0
    duals = Duals(now.price, np.zeros(m), np.zeros(m), np.zeros(m))
    rest = np.zeros(m), np.zeros(n), np.zeros(1, TALLY), points(PLACES), points()
    return Master(layout, parts.give, now, duals, *rest)


@inner(**FLAGS)
def _assign(to: Floats, values: Floats) -> None:
    for i in range(len(to)):
        to[i] = values[i]


@inner(**FLAGS)
def _copy(to: Point, point: Point) -> None:
    _assign(to.box[0], point.box[0])
    _assign(to.box[1], point.box[1])
    _assign(to.z, point.z)
    _assign(to.price, point.price)


@inner(**FLAGS)
def _saved(master: Master, place: int) -> Point:
    return Point(master.saved.box[place], master.saved.z[place], master.saved.price[place])


@inner(**FLAGS)
def _begin(master: Master) -> None:
    now, duals = master.now, master.duals
    for i in range(len(now.z)):
        now.z[i], master.reduced[i] = min(max(now.z[i], now.box[0, i]), now.box[1, i]), 0.0
    for j in range(len(now.price)):
        master.start[j] = duals.centre[j] = now.price[j]
        duals.give[j] = master.give[j]
    master.tally[0].bound = -math.inf


@kernel(**FLAGS)
def bound_node(master: Master, cutoff: float, roughness: float, work: float) -> tuple[bool, float]:
    """Whether the tally's bound is final, and the work spent. Past `work` it can be resumed.

    With `roughness`, the bound may give away that share of its distance to the cutoff.
    """
    layout, now, duals, tally, spent = master.layout, master.now, master.duals, master.tally[0], 0.0
    if not tally.turns:
        _begin(master)
    while tally.turns < TURNS:
        tally.turns += 1
        finished, steps = minimise(
            layout, now.box, now.z, duals, master.reduced, tally, cutoff, roughness, STEPS
        )
        spent += ENTRY_WORK * steps * len(layout.row)
        if not finished and refutes(layout, duals, now.box):
            finished, tally.bound = True, math.inf
        if finished or spent > work:
            return finished, spent
        for j in range(len(now.price)):
            if duals.give[j] < STIFFEST * master.give[j]:
                tally.turns = TURNS
    _assign(now.price, master.start)
    return False, spent


@inner(**FLAGS)
def _list_fractional(z: Floats, candidates: Candidates) -> int:
    """With no tolerance, since a variable without bounds can make use of any z above 0."""
    count = 0
    for i in range(len(z)):
        if 0 < z[i] < 1:
            candidates.integer[count], candidates.below[count] = i, 0.0
            candidates.down[count], candidates.up[count] = z[i], 1 - z[i]
            candidates.up_first[count] = True
            count += 1
    return count


def solve(
    master: Master, candidates: Candidates, cutoff: float, work: float, probing: bool
) -> Answer:
    """A rough solve that ends at a whole point is followed by an exact one."""
    tally, spent = master.tally[0], 0.0
    for roughness in (ROUGHNESS, 0.0):
        finished, more = bound_node(master, cutoff, roughness, work - spent)
        spent += more
        if probing or tally.bound >= cutoff or (spent > work and not finished):
            return Answer(tally.bound, math.inf, 0, spent)
        count = _list_fractional(master.now.z, candidates)
        if count or not finished:
            return Answer(tally.bound, math.inf, count, spent)
    return Answer(tally.bound, max(tally.value, tally.bound), 0, spent)


def restrict(master: Master, integer: int, lower: float, upper: float) -> None:
    master.now.box[0, integer], master.now.box[1, integer] = lower, upper
    master.tally[0].turns = 0


def prices(master: Master, integer: int) -> tuple[float, float, float]:
    slope = master.reduced[integer]
    return (0.0, 0.0, slope) if slope > 0 else (1.0, -slope, 0.0)


def save(master: Master, place: int) -> bool:
    _copy(_saved(master, place), master.now)
    return True


def restore(master: Master, place: int) -> bool:
    _copy(master.now, _saved(master, place))
    master.tally[0].turns = 0
    return True


def keep(master: Master) -> None:
    _copy(master.best, master.now)


implement(
    Master,
    FLAGS,
    solve=solve,
    restrict=restrict,
    prices=prices,
    save=save,
    restore=restore,
    keep=keep,
)

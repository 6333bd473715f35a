"""How the tree splits a node: it lists the candidates, and lets the branching rule choose."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from conicpersp.engines.base import Engine, Relaxation
from conicpersp.engines.node_solver import Candidates, Rule
from conicpersp.program import Floats, Ints, Program, entry_rows, row_maxima
from conicpersp.search import branching, spatial
from conicpersp.search.branching import Pseudocosts

# An integer variable this close to a whole number is not a candidate for ordinary branching.
WHOLE = 1e-6
# An integer's coefficient is a big-M from this many times the least in its row. It leaks where
# making it whole breaks the row by this share of the row's terms.
BIG, LEAK = 1e4, 1e-5
# The tree's probes are dear, so it trusts a pseudocost early.
RULE, SPATIAL_RULE = Rule(reliable=2), Rule(reliable=1)
# Probes may number this many, plus this share of the splits.
FREE_PROBES, PROBES_PER_SPLIT = 200, 0.5


@dataclass(frozen=True)
class Split:
    """The children x[column] ≤ below and x[column] ≥ below + 1, with what is known of each. Those
    of a continuous column share the point `below`."""

    column: int
    below: float
    bounds: tuple[float, float]
    distances: tuple[float, float] = (0.0, 0.0)  # from the node's point, where it had one
    up_first: bool = True


def fractional(program: Program, x: Floats, lower: Floats, upper: Floats) -> Ints:
    off = np.abs(x - np.round(x)) > WHOLE
    return np.flatnonzero(program.integer & off & (lower < x) & (x < upper))


class Splitter:
    def __init__(self, engine: Engine, costs: Pseudocosts) -> None:
        self.engine, self.allowance, self._costs = engine, float(FREE_PROBES), costs

    def split(self, node: Relaxation, lower: Floats, upper: Floats, cutoff: float) -> Split | None:
        """None where every integer is fixed, and no nonconvex term is worth a split."""
        program, x = self.engine.program, node.x
        if x is None or not len((found := self._candidates(x, lower, upper)).integer):
            return _forced(program, node, lower, upper)
        rule = SPATIAL_RULE if program.curves else RULE
        if len(found.integer) == 1 or not math.isfinite(node.bound):
            rule = Rule(reliable=0)
        self.allowance += PROBES_PER_SPLIT
        scores = branching.score(self._costs, rule, found.integer, found.down, found.up)
        probes, columns = _Probes(self, found, lower, upper, cutoff), np.arange(program.size)
        k, down, up = branching.choose(
            probes, found, columns, scores, self._costs, rule, node.bound, cutoff
        )
        column, distances = int(found.integer[k]), (float(found.down[k]), float(found.up[k]))
        up_first = found.up_first[k] if program.integer[column] else up <= down
        return Split(column, float(found.below[k]), (down, up), distances, bool(up_first))

    def _candidates(self, x: Floats, lower: Floats, upper: Floats) -> Candidates:
        """Leaks come first, as the rest of the point means little while one is open. An indicator
        is tried on first, as that is more often feasible."""
        program = self.engine.program
        if len(columns := self._leaking(x, lower, upper)):
            below = np.minimum(np.round(x[columns]), upper[columns] - 1)
            ones = np.ones(len(columns))
            return Candidates(columns, below, ones, ones, np.round(x[columns]) <= below)
        columns = fractional(program, x, lower, upper)
        part = x[columns] % 1
        up_first = (part >= 0.5) | np.isin(columns, program.switches.indicator)
        whole = Candidates(columns, np.floor(x[columns]), part, 1 - part, up_first)
        if not program.curves:
            return whole
        arguments = spatial.candidates(program, x, lower, upper)
        both = Candidates._make(map(np.concatenate, zip(whole, arguments, strict=True)))
        return both._replace(up_first=both.up_first | program.binary[both.integer])

    def _leaking(self, x: Floats, lower: Floats, upper: Floats) -> Ints:
        """The integers that are all but whole, yet hold a row open with a big-M."""
        program, (rows, columns, least) = self.engine.program, self._big_ms
        if not len(columns):
            return columns
        near = program.integer & (np.abs(x - np.round(x)) <= 1 / BIG)
        whole = np.where(near, np.round(x), x)
        terms = abs(program.matrix) @ np.abs(whole)
        broken = _broken(program, whole)[rows] > LEAK * (terms[rows] + least)
        return np.unique(columns[broken & (near & (lower < upper))[columns]])

    @cached_property
    def _big_ms(self) -> tuple[Ints, Ints, Floats]:
        """Their rows and columns, and the least coefficient of each one's row."""
        a, integer = self.engine.program.matrix, self.engine.program.integer
        rows, size = entry_rows(a), np.abs(a.data)
        inverse = row_maxima(a, 1 / np.where(size > 0, size, np.inf))[rows]
        big = integer[a.indices] & (size * inverse >= BIG)
        return rows[big], a.indices[big], 1 / inverse[big]


@dataclass(frozen=True, eq=False)
class _Probes:
    splitter: Splitter
    candidates: Candidates
    lower: Floats
    upper: Floats
    cutoff: float

    def bound(self, candidate: int, side: int) -> float:
        engine, lower, upper = self.splitter.engine, self.lower.copy(), self.upper.copy()
        if self.splitter.allowance <= 0 or engine.clock.expired():
            return math.nan
        self.splitter.allowance -= 1
        column, below = self.candidates.integer[candidate], self.candidates.below[candidate]
        (lower if side else upper)[column] = below + side * engine.program.integer[column]
        return engine.probe(lower, upper, self.cutoff).bound


branching.probe.register(_Probes, _Probes.bound)


def _broken(program: Program, x: Floats) -> Floats:
    rows = program.matrix @ x
    return np.abs(rows - np.clip(rows, program.row_lower, program.row_upper))


def _forced(program: Program, node: Relaxation, lower: Floats, upper: Floats) -> Split | None:
    """A split for a node whose solve failed, or whose point looks whole yet did not settle it.

    The likeliest culprit is the integer in the rows and switches that rounding breaks the most.
    """
    columns, bounds = np.flatnonzero(program.integer & (lower < upper)), (node.bound, node.bound)
    if not len(columns):
        halving = program.curves and node.x is None and spatial.widest(program, lower, upper)
        return Split(*halving, bounds) if halving else None
    middle = (
        np.maximum(lower, np.minimum(upper, 0) - 1) + np.minimum(upper, np.maximum(lower, 0) + 1)
    ) / 2
    x = middle if node.x is None else node.x
    whole = np.where(program.integer, np.round(x), x)
    a, switches = program.matrix, program.switches
    blame = np.bincount(a.indices, _broken(program, whole)[entry_rows(a)], program.size)
    blame = blame + np.abs(x - whole)
    leaks = np.abs(x[switches.variable]) * (whole[switches.indicator] == 0)
    blame += np.bincount(switches.indicator, leaks, program.size)
    column = int(columns[np.argmax(blame[columns])])
    below = float(np.clip(whole[column], lower[column], upper[column] - 1))
    return Split(column, below, bounds, up_first=bool(whole[column] > below))

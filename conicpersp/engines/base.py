"""What the search asks of an engine.

Every value is in the objective of the engine's program, constant included, and every point and
pair of bounds has one entry per column of that program. A node is the program within new bounds.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines.node_solver import Cover, NodeSolver
from conicpersp.options import Options
from conicpersp.program import Floats, Ints, Program


class Unfit(ValueError):
    """Raised by an engine's constructor, with the reason why it cannot take the program, and where
    it knows them, the program's rows, cones and columns that stand in the way."""

    def __init__(
        self,
        reason: str,
        rows: Ints | None = None,
        cones: Ints | None = None,
        columns: Ints | None = None,
    ) -> None:
        super().__init__(reason)
        self.rows, self.cones, self.columns = (
            np.zeros(0, np.intp) if part is None else part for part in (rows, cones, columns)
        )


@dataclass(frozen=True)
class Goal:
    """The best value known, and how close a bound must come to it for a node to be closed."""

    incumbent: float = math.inf
    rel_gap: float = 0.0
    abs_gap: float = 0.0

    @property
    def cutoff(self) -> float:
        if self.incumbent == math.inf:
            return math.inf
        return self.incumbent - max(self.abs_gap, self.rel_gap * abs(self.incumbent))


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A node's bound, which must be valid whatever else went wrong.

    It is +inf for a node proven empty, and -inf where nothing is known. `x` is None where the
    solve failed, and may be None once the bound has reached the cutoff.

    With `reduced`, every solution x' of the node is worth at least `bound`, plus
    reduced[j] * (x'[j] - lower[j]) for any integer column j where reduced[j] is positive, and
    reduced[j] * (x'[j] - upper[j]) for any where it is negative.

    With `within`, a pair of tighter bounds, every solution of the node outside them is worth at
    least the cutoff, and all of the above is said of the node within them.
    """

    bound: float
    x: Floats | None = None
    reduced: Floats | None = None
    unbounded: bool = False  # a ray improves the relaxation without end
    within: tuple[Floats, Floats] | None = None
    hint: Floats | None = None  # a point met on the way that may lead to a solution


@dataclass(frozen=True, eq=False)
class Remainder:
    """An unfinished part of a node: the node, within these bounds on these columns. A column
    may stand more than once."""

    bound: float
    columns: Ints
    lower: Floats
    upper: Floats

    @staticmethod
    def whole(bound: float) -> Remainder:
        """The node itself."""
        return Remainder(bound, np.zeros(0, np.intp), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Subtree:
    """Work done below a node. Each solution of the node lies in a remainder or is worth `closed`
    at least, so `closed` is the least bound among the parts pruned, fixed away or solved."""

    nodes: int
    closed: float
    points: Sequence[Floats] = ()  # solutions that beat the goal, the best first
    remainders: Sequence[Remainder] = ()
    work: float = 0.0  # about its nanoseconds, but counted and not timed, so that it repeats


class Engine(ABC):
    """Only `relax` is required. An instance serves one thread; others build their own."""

    name: ClassVar[str]
    compiled: ClassVar[bool] = False  # whether its methods must wait for `warm_up` to have run
    scales: ClassVar[bool] = True  # whether threads pay: nodes are solved outside Python

    def __init__(self, program: Program, options: Options, clock: Clock) -> None:
        self.program, self.options, self.clock = program, options, clock

    @classmethod
    def warm_up(cls) -> Sequence[NodeSolver]:
        """Call each of the engine's kernels once, and return a tiny node solver of each kind."""
        return ()

    def drawback(self) -> str | None:
        """Why another engine would do better, though this one fits."""
        return None

    @abstractmethod
    def relax(self, lower: Floats, upper: Floats, cutoff: float) -> Relaxation:
        """Bound a node. The first call is for the root, which deserves more effort.

        A point whose integer entries are whole must satisfy the program as well as the engine can
        make it, as the search checks it and expects the bound to meet its value.
        """

    def early_point(self) -> Floats | None:
        """A point that may lead to a solution, asked for before a root that may take long."""
        return None

    def primed(self) -> Self:
        """This engine, with its root solved, for a worker that starts further down the tree."""
        self.relax(self.program.lower, self.program.upper, math.inf)
        return self

    def clone(self, clock: Clock) -> Self | None:
        """A copy for another thread, where that is cheaper than building and priming a new one."""
        return None

    def probe(self, lower: Floats, upper: Floats, cutoff: float) -> Relaxation:
        """A quick and perhaps weaker bound, for strong branching and diving."""
        return self.relax(lower, upper, cutoff)

    def node_solvers(self, cutoff: float) -> Cover | None:
        """What the compiled search works with, or None to leave the next node to the tree.

        It is asked before each subtree, so the solvers may change as the cutoff falls.
        """
        return None

    def explore(self, lower: Floats, upper: Floats, goal: Goal, budget: int) -> Subtree | None:
        """Settle a node by means of the engine's own, or return None to leave it to the tree."""
        return None

    def suggest(
        self, root: Floats, best: Floats | None, goal: Goal
    ) -> Iterable[Floats | NodeSolver]:
        """Points that may lead to solutions, given the root's point and the best solution.

        Called after the root, and again whenever the number of nodes has grown severalfold. Only
        the integer entries need be right: the search completes the rest. A node solver stands for a
        small part of the program, which is given a short search.
        """
        return ()

    def complete(self, x: Floats) -> Floats | None:
        """The best point with the whole integer entries of `x`, where the engine has a faster way
        to it than a conic solve. None leaves the work to the feasibility check.

        Where the program has curves, any good point near `x` will do, and None is final.
        """
        return None

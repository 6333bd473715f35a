"""What the compiled search asks of a node solver: six functions on a NamedTuple of arrays.

A solver numbers its integers 0, 1, ... as it likes, and `NodeSolver.columns` says which of the
program's they are. Values are in the program's objective, constant included. `implement` ties the
six functions to the NamedTuple's class, by which Numba and plain Python both choose them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from conicpersp.engines.compiling import by_class
from conicpersp.program import Floats, Ints, Mask

# The place in which a solver is handed over with its root saved, and the most places ever used.
ROOT_PLACE, PLACES = 0, 300
# Numba's flags for code that allocates nothing. Counting references would cost more than a node.
FLAGS = {"_nrt": False, "error_model": "numpy"}


def record(whole: str, real: str) -> np.dtype[Any]:
    """Named integers and floats, which are attributes in compiled code and in Python alike."""
    names = [(name, np.int64) for name in whole.split()]
    fields = np.dtype(names + [(name, np.float64) for name in real.split()], align=True)
    return np.dtype((np.record, fields))


class Candidates(NamedTuple):
    """Ways to split a node: integer[k] ≤ below[k] or ≥ below[k] + 1, within its present bounds.

    `down` and `up` say how far each child moves the node's point, by any positive measure that the
    bound's rise is about proportional to. The usual one is the distance to the whole number.
    """

    integer: Ints
    below: Floats
    down: Floats
    up: Floats
    up_first: Mask


def new_candidates(integers: int) -> Candidates:
    below, down, up = np.zeros((3, integers))
    return Candidates(np.zeros(integers, np.int64), below, down, up, np.zeros(integers, bool))


class Rule(NamedTuple):
    """How `search/branching.py` is to choose among the candidates."""

    reliable: int = 0  # the observations on each side after which a pseudocost is trusted
    lean: float = 0.0  # a split scores (up + lean * down) * down, by its children's gains
    diving: bool = False  # take what is nearest to the whole number above, whatever it gains


class Answer(NamedTuple):
    """What `solve` found. Pass floats and an int, as Numba wants one type for each field.

    pruned       the bound has reached the cutoff
    solved       there is a value
    fractional   there are candidates
    paused       none of those, and more work was spent than allowed
    failed       none of those, with work to spare
    """

    bound: float  # valid whatever went wrong: +inf if proven empty, -inf if nothing is known
    value: float  # of the solution that solves the node, or +inf where the point is none
    candidates: int  # how many were written; with 0 and no value, the solve is unfinished
    work: float  # a count of operations, scaled to be about nanoseconds


@by_class(**FLAGS)
def solve(solver: Any, candidates: Candidates, cutoff: float, work: float, probing: bool) -> Answer:
    """Bound the present node. It may stop as soon as the bound reaches the cutoff.

    It should also stop, unfinished, once it has spent more than `work`, and is then called again
    to go on. A solve that is unfinished with work to spare has failed: the tree takes the node.
    When `probing`, only a quick bound is wanted, and `candidates` must be left as they are.
    """
    raise NotImplementedError


@by_class(**FLAGS)
def restrict(solver: Any, integer: int, lower: float, upper: float) -> None:
    """Narrow an integer's bounds. Only `restore` widens them."""
    raise NotImplementedError


@by_class(**FLAGS)
def prices(solver: Any, integer: int) -> tuple[float, float, float]:
    """A whole number a, and rates down, up ≥ 0, from the last solve: a solution with the integer at
    a - t or a + t is worth at least the bound plus t times that rate. Rates of 0 say nothing.
    A rate must hold for every t, and those of different integers are never added up.

    It is asked of each unfixed integer at a node to be split, with calls of `restrict` in between.
    """
    raise NotImplementedError


@by_class(**FLAGS)
def save(solver: Any, place: int) -> bool:
    """Keep the bounds and a warm start. Later places are forgotten. False if there is no room."""
    raise NotImplementedError


@by_class(**FLAGS)
def restore(solver: Any, place: int) -> bool:
    """Return to what was saved there, which may happen many times. False if that failed."""
    raise NotImplementedError


@by_class(**FLAGS)
def keep(solver: Any) -> None:
    """Remember the solution of the last solve, for `NodeSolver.point`."""
    raise NotImplementedError


def implement(state: type, flags: dict[str, Any], **functions: Callable[..., Any]) -> None:
    """Give a class of NamedTuple its six functions, plain or `inner`, and their flags for Numba."""
    for generic in (solve, restrict, save, restore, keep):
        generic.register(state, functions[generic.__name__], **flags)
    prices.register(state, functions["prices"], **flags, forceinline=True)


@dataclass(frozen=True, eq=False)
class NodeSolver:
    """A compiled solver for the part of the program within `lower` and `upper`.

    Each search begins by restoring `ROOT_PLACE`, so the engine may use the state in between.
    """

    state: Any
    columns: Ints  # the program's column for each of its integers; the part fixes all others
    lower: Floats  # this and the next have an entry for each of the program's columns
    upper: Floats
    point: Callable[[], Floats | None]  # the kept solution, in the program's columns
    bound: float = -math.inf  # of the whole part
    rule: Rule = field(default_factory=Rule)
    steps: Floats | float = 0.0  # of each integer, as in `in_steps`


def in_steps(lower: Floats, upper: Floats, steps: Floats | float) -> tuple[Floats, Floats]:
    """Bounds on columns as bounds on a solver's integers. An integer g with a step h > 0, a power
    of two, stands for a continuous column: it says that g h ≤ x ≤ (g + 1) h."""
    if not np.any(steps):
        return lower, upper
    stepped, h = np.greater(steps, 0), np.where(steps, steps, 1.0)
    least = np.floor(lower / h)
    return least, np.maximum(np.ceil(upper / h) - stepped, least)


@dataclass(frozen=True, eq=False)
class Cover:
    """Every solution of the program is in the part of one of these, or worth `rest` at least."""

    solvers: Sequence[NodeSolver]
    rest: float = math.inf

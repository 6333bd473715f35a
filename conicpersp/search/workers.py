"""The unit of parallel work: some open nodes, searched for a while by a tree of their own.

Everything here can be pickled, so that it runs the same in a thread, a process or a cluster.
"""

import math
import threading
from collections import OrderedDict
from dataclasses import dataclass

from conicpersp.clock import Clock, OutOfTime
from conicpersp.engines.base import Engine
from conicpersp.engines.compiling import WarmUp, ready
from conicpersp.options import Options
from conicpersp.presolve import Presolved
from conicpersp.program import Floats, Program
from conicpersp.search.branching import Pseudocosts
from conicpersp.search.nodes import Node
from conicpersp.search.primal import Incumbent, Primal
from conicpersp.search.tree import Tree

# A process keeps the engines of this many solves, the most recent.
KEPT_SOLVES = 4


@dataclass(frozen=True, eq=False)
class Context:
    """What a worker needs once per solve."""

    original: Program
    presolved: Presolved
    options: Options
    engine: type[Engine]
    kernels: WarmUp | None  # those of the compiled search, where it is to be used
    costs: Pseudocosts


@dataclass(frozen=True, eq=False)
class Task:
    nodes: list[Node]
    fixed: bytes  # what the root has fixed, as a node's changes
    incumbent: float
    terms: float
    work: float
    most_nodes: float
    seconds: float = math.inf


@dataclass(frozen=True, eq=False)
class Report:
    nodes: int
    work: float
    closed: float
    best: Incumbent | None
    open: list[Node]
    stuck: bool


class Worker:
    """Keeps its engine and pseudocosts from task to task."""

    def __init__(self, context: Context, engine: Engine) -> None:
        self._primal = Primal(context.original, context.presolved, context.options)
        self._tree = tree = Tree(engine, self._primal)
        tree.explorer = tree.compiled if context.kernels else None
        tree.costs.gains[:], tree.costs.counts[:] = context.costs.gains, context.costs.counts
        self._box: Floats = self._tree.box

    @staticmethod
    def build(context: Context, clock: Clock) -> "Worker":
        if context.kernels and not ready(context.kernels, context.options, clock):
            raise OutOfTime
        engine = context.engine(context.presolved.program, context.options, clock)
        return Worker(context, engine.primed())

    def run(self, task: Task) -> Report:
        tree, primal = self._tree, self._primal
        primal.accept(Incumbent(task.incumbent, self._box[:0], None, task.terms))
        tree.restart(Node(0, task.fixed).box(self._box), task.nodes)
        nodes, work, known = tree.nodes, tree.work, primal.best
        while not tree.is_done() and not tree.engine.clock.expired():
            left = task.most_nodes - (tree.nodes - nodes)
            if left <= 0 or tree.work - work >= task.work:
                break
            tree.compiled.slice = task.work - (tree.work - work)  # equal tasks keep none waiting
            tree.step(left)
        best = None if primal.best is known else primal.best
        rest = tree.take(math.inf)
        return Report(
            tree.nodes - nodes, tree.work - work, tree.closed, best, rest, tree.is_stuck()
        )


_solves: OrderedDict[str, tuple[Context, list[tuple[Worker, Clock]]]] = OrderedDict()
_lock = threading.Lock()


def run_remotely(key: str, context: Context | None, task: Task, seconds: float) -> Report | None:
    """Run a task in whichever process this is. None asks for it again, with the context."""
    with _lock:
        if key not in _solves:
            if context is None:
                return None
            _solves[key] = (context, [])
            while len(_solves) > KEPT_SOLVES:
                _solves.popitem(last=False)
        _solves.move_to_end(key)
        context, idle = _solves[key]
        found = idle.pop() if idle else None
    if found is None:
        clock = Clock(seconds)
        found = Worker.build(context, clock), clock
        seconds = clock.left()
    worker, clock = found
    clock.allow(min(seconds, task.seconds))
    report = worker.run(task)
    if seconds > 0:
        idle.append(found)
    return report

"""Which engine takes a program, who searches with it, and when either changes.

Engines say what they can take, and searchers do as they are told. All the choices are made here.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines import projected
from conicpersp.engines.base import Engine, Unfit
from conicpersp.engines.benders import Benders
from conicpersp.engines.compiling import WarmUp, at_hand
from conicpersp.engines.conic import Conic
from conicpersp.engines.cuts import Cuts
from conicpersp.engines.routing import Routing
from conicpersp.engines.spatial import Spatial
from conicpersp.options import Options
from conicpersp.program import Program
from conicpersp.proof.resolution import rows_are_resolved
from conicpersp.search.effort import interior_point_work
from conicpersp.search.master import Master
from conicpersp.search.subtrees import warm_up
from conicpersp.search.team import available_cores
from conicpersp.search.tree import Explorer, Tree

# Up to this many integers, a tree of conic solves ends before a warm LP would pay for itself.
FEW_INTEGERS = 8
# A model within both of these is solved sooner than compiled kernels would load.
SMALL_INTEGERS, SMALL_SIZE = 20, 100
# With fewer switched squares for each indicator, a Benders master is no smaller than the model.
SHRINKAGE = 2
# Within these numbers of integers and columns, cuts stay with the tree for this many LP solves.
# Most such models end there, and never load a kernel.
PATIENCE = ((12, 1000, 2000), (32, 150, 200))
# The compiled simplex method keeps a dense inverse, which pays up to this many basic columns.
DENSE = 800
# From this many its nodes take milliseconds, so HiGHS searches the root's roundings before it.
SLUGGISH = 500
# Past this many cones for each integer, the tree is small and a master's fixed tangents are poor.
CURVED = 10
# A linear program has this much of its work before HiGHS is tried. HiGHS stays if its trial closes
# this share of the root's gap. It returns if its bound still leads after the third amount of work.
HEAD_START, CONVINCING, SECOND_CHANCE = 7e8, 0.3, 1e10
# After this much work, cuts give way to the conic engine if a node costs this many conic solves.
LONG, DEAR = 5e8, 10
# It stays all the same where its cuts have closed this share of the conic relaxation's gap.
STRONGER = 0.05
# After this much work, a search is large enough to share among threads. One in Python, where
# they wait for each other, must be this many times as large.
LARGE, IN_PYTHON = 2e7, 10


def _integers(program: Program) -> int:
    return int(np.count_nonzero(program.integer))


def _too_small(program: Program) -> str | None:
    integers = _integers(program)
    if integers > SMALL_INTEGERS or (integers and program.size > SMALL_SIZE):
        return None
    return "the model is so small that it is solved sooner than compiled kernels load"


def _too_few_squares(program: Program) -> str | None:
    if len(program.squares) >= SHRINKAGE * _integers(program):
        return _too_small(program)
    return "the indicators switch too few variables for a decomposition to pay"


def _too_few_integers(program: Program) -> str | None:
    if _integers(program) > FEW_INTEGERS:
        return None
    return "there are too few integers for a warm LP to pay"


@dataclass(frozen=True)
class Row:
    engine: type[Engine]
    objection: Callable[[Program], str | None] = lambda program: None  # to its use under "auto"


# The first that fits takes the program. One with nonconvex terms has only `Spatial`.
ENGINES = (
    Row(Routing, _too_small),
    Row(Benders, _too_few_squares),
    *(Row(solver, _too_small) for solver in projected.SOLVERS),
    Row(Cuts, _too_few_integers),
    Row(Conic),
)


def plan(
    program: Program, options: Options, clock: Clock
) -> tuple[Engine, list[tuple[str, Unfit]]]:
    """The engine for a program, and by name those passed over, each with the reason.

    Raises Unfit where the engine that the options name does not fit.
    """
    asked, passed = options.engine, list[tuple[str, Unfit]]()
    if program.curves:
        if asked != "auto":
            raise _refusal(asked, "it has a switched_cost that is not convex")
        return Spatial(program, options, clock), passed
    for row in ENGINES:
        if asked in ("auto", row.engine.name):
            try:
                return _built(row, program, options, clock), passed
            except Unfit as reason:
                passed.append((row.engine.name, reason))
    if not program.integer.any():  # nothing is left to search, so any engine will do
        return Conic(program, options, clock), passed
    raise _refusal(asked, "; ".join(dict.fromkeys(str(reason) for _, reason in reversed(passed))))


def choose(program: Program, options: Options, clock: Clock) -> Engine:
    return plan(program, options, clock)[0]


def _built(row: Row, program: Program, options: Options, clock: Clock) -> Engine:
    if options.engine != "auto":
        return row.engine(program, options, clock)
    if not (reason := row.objection(program)):
        engine = row.engine(program, options, clock)
        if not (reason := engine.drawback()):
            return engine
    raise Unfit(reason)


def _refusal(name: str, reason: str) -> Unfit:
    return Unfit(
        f'The {name} engine does not fit this model: {reason.rstrip(".")}. Use engine="auto".'
    )


@cache
def kernels_of(engine: type[Engine]) -> WarmUp:
    return partial(warm_up, engine)


WARM_UPS = tuple(kernels_of(r.engine) for r in ENGINES if r.engine.compiled or r.engine is Cuts)


def usable(engine: Engine) -> Engine:
    """The engine, or while its kernels are being compiled, one that needs none."""
    program, options, clock = engine.program, engine.options, engine.clock
    if not engine.compiled or _is_loaded(engine):
        return engine
    plain = Conic if _too_few_integers(program) or clock.expired() else Cuts
    return plain(program, options, clock)


def _is_loaded(engine: Engine) -> bool:
    return at_hand(kernels_of(type(engine)), engine.options, engine.clock)


class Policy:
    """The choices for one search. The driver asks for each between any two steps."""

    def __init__(self, engine: Engine) -> None:
        self._wanted, self._cuts = engine, dict[Engine, _CutsPolicy]()

    def engine(self, tree: Tree) -> Engine:
        """The engine to go on with. A new one starts from the root, and keeps the best solution
        and the bound."""
        engine, wanted = tree.engine, self._wanted
        if engine is not wanted:
            return wanted if _is_loaded(wanted) else engine
        if engine in self._cuts and self._cuts[engine].is_dearer_than_conic(tree):
            self._wanted = Conic(engine.program, engine.options, engine.clock)
        return self._wanted

    def explorer(self, tree: Tree) -> Explorer | None:
        """Who searches below the tree's nodes, once the root is solved."""
        engine = tree.engine
        if not isinstance(engine, Cuts):
            return tree.compiled if engine.compiled else None
        if engine not in self._cuts:
            self._cuts[engine] = _CutsPolicy(engine, may_compile=engine is self._wanted)
        return self._cuts[engine].explorer(tree)

    def shares(self, tree: Tree) -> bool:
        """Whether it is time to lend nodes to threads or to an executor."""
        options = tree.engine.options
        if tree.engine is not self._wanted or isinstance(tree.explorer, Master):
            return False
        if options.executor is not None:
            return len(tree.open) > 0
        threads = options.threads or (available_cores() if tree.engine.scales else 1)
        large = LARGE * (1 if tree.explorer is tree.compiled else IN_PYTHON)
        return threads > 1 and len(tree.open) >= threads and tree.work >= large


class _CutsPolicy:
    """Who searches on the cuts engine. The first row that holds decides.

    a big-M or a large offset                   the tree, which watches for leaks
    a root LP that proves nothing               HiGHS only among the root's roundings
    no cones and a small basis                  the compiled search and HiGHS, in turns
    a middling basis and few cones              HiGHS among the root's roundings, and then the rest
    no cones, or a large basis and few cones    HiGHS's MILP solver, until it stalls
    a small basis, unless the model is tiny     the compiled search
    anything else                               the tree
    """

    def __init__(self, engine: Cuts, may_compile: bool) -> None:
        outer, root = engine.outer, engine.root
        cones, integers = len(outer.separator), _integers(engine.program)
        sound = math.isfinite(root.bound) and rows_are_resolved(engine.program)
        dense = sound and outer.lp.rank() <= DENSE
        self._only_rounds = (dense and cones > 0) or not outer.is_resolved
        is_quick = self._only_rounds and outer.lp.rank() < SLUGGISH
        first = sound and not is_quick and cones <= CURVED * integers
        self._engine, self._may_compile = engine, dense and may_compile
        self._in_turns = self._may_compile and not cones
        self._master = Master(outer, root, on_trial=self._in_turns) if first else None

    def explorer(self, tree: Tree) -> Explorer | None:
        if (
            self._master is not None
            and self._master.is_useful
            and not self._waits(self._master, tree)
        ):
            return self._master
        if self._may_compile and not self._is_patient() and _is_loaded(self._engine):
            return tree.compiled
        return None

    def is_dearer_than_conic(self, tree: Tree) -> bool:
        """Cuts converge slowly on many smooth cones over dense rows, as a logistic loss has."""
        outer, cutoff = self._engine.outer, tree.primal.goal.cutoff
        if self._engine.options.engine != "auto" or tree.work < LONG or len(outer.pool):
            return False
        conic = outer.conic_root.bound
        if not tree.root.bound - conic < STRONGER * (cutoff - conic):
            return False
        return tree.explorer is tree.compiled and tree.work > DEAR * self._conic_work * tree.nodes

    def _waits(self, master: Master, tree: Tree) -> bool:
        """Whether it is the compiled search's turn. Its nodes are far cheaper, while HiGHS has
        general cuts and symmetry."""
        if self._only_rounds:
            return not master.is_rounding
        if tree.work >= SECOND_CHANCE and tree.bound() <= master.bound:
            self._in_turns = False
        is_early = tree.work < HEAD_START and not self._is_patient()
        is_due = self._in_turns and (is_early or master.achieved < CONVINCING)
        return is_due and _is_loaded(self._engine)

    @cached_property
    def _conic_work(self) -> float:
        return interior_point_work(self._engine.program)

    def _is_patient(self) -> bool:
        program, solves = self._engine.program, self._engine.outer.lp.solves
        return bool(
            np.all([_integers(program), program.size, solves] <= np.array(PATIENCE), 1).any()
        )

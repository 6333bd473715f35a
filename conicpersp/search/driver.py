"""Run a search to its end, or to a limit."""

import math
from dataclasses import dataclass

from conicpersp.engines.base import Engine
from conicpersp.result import Status
from conicpersp.search.monitor import Monitor
from conicpersp.search.policy import Policy, kernels_of, usable
from conicpersp.search.primal import Primal
from conicpersp.search.team import Team
from conicpersp.search.tree import Tree


@dataclass(frozen=True)
class Verdict:
    """Bounds are in the original objective's units. The solution stays with `Primal`."""

    status: Status
    bound: float
    root_bound: float
    nodes: int
    engine: str = ""  # the one that searched last


class _Search:
    """A tree for each engine that the policy turns to, and the team that may be sharing one."""

    def __init__(self, engine: Engine, primal: Primal) -> None:
        self._policy, self.tree = Policy(engine), Tree(usable(engine), primal)
        self._trees = [self.tree]
        self._team: Team | None = None
        self.bound = -math.inf  # taken only between steps, so that it holds wherever Ctrl-C lands

    def nodes(self) -> int:
        return sum(tree.nodes for tree in self._trees)

    def root_bound(self) -> float:
        return max(tree.root.bound for tree in self._trees)

    def is_done(self) -> bool:
        return (self._team or self.tree).is_done()

    def step(self, most_nodes: float) -> None:
        self._follow_policy()
        runner = self._team or self.tree
        if not runner.is_done():
            runner.step(most_nodes)
        self.bound = max(self.bound, runner.bound())

    def disband(self) -> None:
        team, self._team = self._team, None
        if team is not None:
            team.close()

    def _follow_policy(self) -> None:
        if (engine := self._policy.engine(self.tree)) is not self.tree.engine:
            self.disband()
            self.tree = Tree(engine, self.tree.primal)
            self._trees.append(self.tree)
        if not self.tree.nodes:
            return
        if (explorer := self._policy.explorer(self.tree)) is not self.tree.explorer:
            self.disband()
            self.tree.explorer = explorer
            self.tree.improve()
        if self._team is None and not self.tree.is_done() and self._policy.shares(self.tree):
            self._team = Team(self.tree, kernels_of(type(engine)))


def search(engine: Engine, primal: Primal, monitor: Monitor) -> Verdict:
    run, limit = _Search(engine, primal), engine.options.node_limit or math.inf
    stopped: Status | None = None
    try:
        while not run.is_done():
            objective = primal.postsolve.reported(primal.best.value) if primal.best else None
            if stopped := monitor.check(run.nodes(), objective, primal.shown(run.bound)):
                break
            run.step(limit - run.nodes())
    except KeyboardInterrupt:
        stopped = "interrupted"
    finally:
        run.disband()

    status, root, name = stopped or "numerical", run.root_bound(), run.tree.engine.name
    if primal.refutes(root):
        return Verdict("numerical", -math.inf, -math.inf, run.nodes(), name)
    if primal.closes(bound := max(run.bound, root)):
        status = "optimal" if primal.best else "infeasible"
    return Verdict(status, primal.shown(bound), primal.shown(root, False), run.nodes(), name)

"""The known-optimum mode: fail as soon as a presolve step, a cut, a fixing or a pruning loses it.

A cut that removes the optimum shows as a bound above it, at a node that holds it.
"""

from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

from conicpersp import convex, refinement
from conicpersp.presolve import bounds, perspective, quadratics, squares, steps, towers
from conicpersp.search.tree import Tree

STEPS = {
    steps: ("simplify", "with_switches", "scaled"),
    bounds: ("with_whole_sides", "with_small_big_m"),
    quadratics: ("without_squared_norms", "with_lifted_squares", "with_tall_factors_expanded"),
    squares: (
        "with_objective_squares",
        "with_constraint_diagonals",
        "with_split_cones",
        "with_named_norms",
    ),
    towers: ("with_inner_squares_as_cones", "with_tower_perspectives"),
    perspective: ("with_cone_perspectives", "without_slack_when_off"),
}


class Audit:
    """`integers` are the optimal values of the original program's integer columns, in order, and
    `optimum` is the value of its minimised form."""

    def __init__(self, integers, optimum):
        self.integers, self.optimum = integers, optimum
        self.ceiling = optimum + 1e-5 * max(abs(optimum), 1)
        self.postsolve, self.point, self.program, self.checks = None, None, None, 0

    def start(self, program, protected=None):
        """Only the first presolve and the first search are audited."""
        if self.postsolve is not None:
            return self._new_postsolve(program, protected)
        self.point = np.full(program.size, np.nan)
        self.point[program.integer] = self.integers
        self.postsolve = self._new_postsolve(program, protected)
        return self.postsolve

    def holding(self, program):
        """The bounds that hold the surviving integers at their optimal values."""
        origin = self.postsolve.origins(program)
        known = program.integer & (origin >= 0)
        zero = self.postsolve.restore(np.zeros(program.size))[origin]
        step = self.postsolve.restore(1.0 * known)[origin] - zero
        values = (self.point[origin] - zero) * step
        assert np.all((program.lower <= values)[known] & (values <= program.upper)[known])
        return np.where(known, values, program.lower), np.where(known, values, program.upper)

    def step(self, function):
        def checked(before, *arguments):
            result = function(before, *arguments)
            program = result[0] if isinstance(result, tuple) else result
            if program is not before and self.program is None:
                found = convex.solve(program, *self.holding(program))
                assert self.postsolve.reported(found.bound) <= self.ceiling, function.__name__
                self.checks += 1
            return result

        return checked

    def engine(self, program, options, clock):
        engine = self._choose(program, options, clock)
        if self.program is not None:
            return engine
        self.program = program
        self.best = convex.solve(program, *self.holding(program)).x
        self.best = np.where(program.integer, np.round(self.best), np.nan)
        for name in ("relax", "probe"):
            setattr(engine, name, self.bounding(getattr(engine, name)))
        return engine

    def holds(self, lower, upper):
        return not np.any((self.best < lower) | (self.best > upper))

    def bounding(self, method):
        def checked(lower, upper, cutoff):
            found = method(lower, upper, cutoff)
            if self.holds(lower, upper):
                extra = 0.0
                if found.reduced is not None:
                    with np.errstate(invalid="ignore"):
                        end = np.where(found.reduced > 0, lower, upper)
                        extra = np.nan_to_num(found.reduced * (self.best - end), posinf=0).max(
                            initial=0
                        )
                assert self.postsolve.reported(found.bound + extra) <= self.ceiling, method
                self.checks += 1
            return found

        return checked

    def tree_step(self, tree, *arguments):
        """After each step the optimum is in an open node, or the closed bound allows for it."""
        self._step(tree, *arguments)
        if tree.program is not self.program:
            return
        nodes, n = tree.take(np.inf), tree.program.size
        boxes = [(node.bound, node.box(tree.box)) for node in nodes]
        alive = [bound for bound, box in boxes if self.holds(box[:n], -box[n:])]
        assert self.postsolve.reported(min([tree.closed, *alive])) <= self.ceiling
        tree.give(nodes)
        self.checks += 1


@contextmanager
def known_optimum(integers, optimum, presolve=True):
    audit = Audit(integers, optimum)
    audit._new_postsolve, audit._choose, audit._step = (
        steps.Postsolve.of,
        refinement.choose,
        Tree.step,
    )
    with ExitStack() as stack:
        patch = lambda *what: stack.enter_context(mock.patch.object(*what))  # noqa: E731
        patch(steps.Postsolve, "of", audit.start)
        patch(refinement, "choose", audit.engine)
        patch(Tree, "step", lambda tree, *arguments: audit.tree_step(tree, *arguments))
        for module, names in STEPS.items() if presolve else ():
            for name in names:
                patch(module, name, audit.step(getattr(module, name)))
        yield audit

"""A search that uses nothing but subtrees: the compiled search's, or else an engine's own."""

import math
from dataclasses import replace

import numpy as np

from conicpersp.engines.base import Goal
from conicpersp.search.branching import new_pseudocosts
from conicpersp.search.subtrees import CompiledSearch


def searched(engine, budget):
    """The best value and the least bound, taking up every remainder in turn."""
    program, goal, closed = engine.program, Goal(math.inf, 1e-7, 1e-7), math.inf
    compiled = CompiledSearch(engine, new_pseudocosts(program.integer))
    boxes = [(program.lower, program.upper)]
    while boxes:
        lower, upper = boxes.pop()
        asked = lower, upper, goal, budget
        subtree = compiled.explore(*asked) or engine.explore(*asked)
        if subtree is None:
            leaf = engine.relax(lower, upper, math.inf)
            points, closed = [] if leaf.x is None else [leaf.x], min(closed, leaf.bound)
        else:
            points, closed = subtree.points, min(closed, subtree.closed)
            for rest in subtree.remainders:
                boxes.append((lower.copy(), upper.copy()))
                np.maximum.at(boxes[-1][0], rest.columns, rest.lower)
                np.minimum.at(boxes[-1][1], rest.columns, rest.upper)
        goal = replace(goal, incumbent=min([goal.incumbent, *map(program.objective, points)]))
    return goal.incumbent, closed

"""What a solver's multipliers prove. Its own status and objective value are never believed."""

from collections.abc import Iterator

import numpy as np

from conicpersp.program import Floats, Program
from conicpersp.proof.dual_repair import reach, repaired, suspects, without_noise
from conicpersp.proof.lagrangian import Duals, Lagrangian
from conicpersp.proof.tolerances import EXACT, LEAST_GAP

__all__ = ["Duals", "best_lagrangian", "contradiction", "dual_bound", "proves_infeasible"]

# The effort spent on repairs: how many, and after how many the noise is dropped.
REPAIRS, PATIENCE = 8, 3
# Repairs are not tried on a contradiction that would lose this share of itself close by.
UNPROMISING = 1e-2


def dual_bound(program: Program, x: Floats, duals: Duals) -> tuple[float, Floats]:
    """A bound from valid duals and a point within the bounds, and the reduced costs behind it."""
    best = best_lagrangian(program, x, duals)
    return best.bound, best.reduced


def best_lagrangian(program: Program, x: Floats, duals: Duals) -> Lagrangian:
    best = first = Lagrangian(program, x, x, duals)
    for each in _improving(first):
        best = each if each.bound >= best.bound else best
        if each.losses[suspects(each)].sum() <= LEAST_GAP * abs(each.at_x):
            break
    return best


def proves_infeasible(program: Program, duals: Duals) -> bool:
    return contradiction(program, duals) is not None


def contradiction(program: Program, duals: Duals) -> Duals | None:
    """Farkas: duals near these valid ones that bound an objective of 0 above 0, if any do."""
    level, x = program.without_objective(), np.clip(0.0, program.lower, program.upper)
    for each in _improving(Lagrangian(level, x, x, duals)):
        if each.bound > EXACT * each.size + program.noise * each.terms.sum():
            return each.duals
        far = suspects(each)
        doubt = np.abs(each.reduced[far]) @ reach(each)[far]
        if not 0 < doubt <= UNPROMISING * (each.at_x - each.losses[~far].sum()):
            break
    return None


def _improving(at: Lagrangian) -> Iterator[Lagrangian]:
    """These multipliers, and then one repair after another."""
    yield at
    for turn in range(REPAIRS):
        with np.errstate(all="ignore"):
            at = repaired(without_noise(at) if turn >= PATIENCE else at)
        yield at

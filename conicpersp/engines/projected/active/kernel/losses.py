"""The logistic loss and those with a clipped slope, as part of the objective's form."""

import math

from conicpersp.engines.projected.active.kernel.algebra import add_multiple, dot
from conicpersp.engines.projected.active.kernel.layout import Coupling, Flag, Node, Record, compiled
from conicpersp.engines.projected.active.kernel.shares import shares_of
from conicpersp.proof.tolerances import ROUNDING

LOSS_DRIFT = 0.1  # the factor stays while the losses' curvatures have changed by a lesser share
FLAT = 1e-4  # the curvature that is assumed where a slope is clipped
# A step is shortened by this factor while the objective rises at its end by more than that share
# of how it fell at its start.
SHORTER, OVERSHOOT, MOST_TRIALS = 0.7, 0.25, 80


@compiled
def _slope(loss: Record, v: float) -> float:
    if loss.weight:
        return loss.weight / (1 + math.exp(-v))
    return min(max(v, loss.lower), loss.upper)


@compiled
def add_losses(node: Node, coupling: Coupling, everywhere: Flag) -> None:
    """Work out each loss with its slope and curvature, and add the gradient to the objective's."""
    tally, design, slopes, x = node.tally[0], coupling.design, coupling.slopes, coupling.x
    m, total, terms = len(slopes), 0.0, 0.0
    for i in range(m):
        slopes[i] = 0.0
    for j in range(len(design)):
        if x[j] != 0:
            add_multiple(slopes, x[j], design[j], m)
    for i in range(m):
        loss, moved = coupling.losses[i], slopes[i]
        v = loss.argument = moved + loss.shift
        slopes[i] = _slope(loss, v)
        if loss.weight:
            small = math.exp(-abs(v))
            value = loss.weight * (max(v, 0.0) + math.log1p(small))
            loss.curvature = loss.weight * small / (1 + small) ** 2
        else:
            value = slopes[i] * (v - slopes[i] / 2)
            loss.curvature = 1.0 if slopes[i] == v else FLAT
        total, terms = (
            total + value - slopes[i] * moved / 2,
            terms + abs(value) + abs(slopes[i] * moved),
        )
    tally.loss, tally.loss_terms = total, terms
    for j in range(len(design)):
        first, last = shares_of(node.shares, tally.shares, j)
        if first < last or (everywhere and node.blocks[j].others):
            coupling.products[0, j] += dot(design[j], slopes, m)
            tally.work += m / 4
    tally.work += m * (15 if coupling.losses[0].weight else 3)


@compiled
def safe_length(node: Node, coupling: Coupling) -> float:
    """How much of the step to take, given that the losses bend otherwise than it assumed."""
    change, m = coupling.scratch, len(coupling.scratch)
    for i in range(m):
        change[i] = 0.0
    for k in range(node.tally[0].shares):
        share = node.shares[k]
        if share.block < len(coupling.design):
            add_multiple(
                change, share.gain * share.s + share.slide, coupling.design[share.block], m
            )
    tally, length = node.tally[0], 1.0
    for _ in range(MOST_TRIALS if tally.decrement > ROUNDING * tally.loss_terms else 0):
        rise = (length - 1) * tally.decrement
        for i in range(m):
            loss, moved = coupling.losses[i], length * change[i]
            assumed = coupling.slopes[i] + loss.bend * moved
            rise += (_slope(loss, loss.argument + moved) - assumed) * change[i]
        tally.work += m * (10 if coupling.losses[0].weight else 2)
        if rise <= OVERSHOOT * tally.decrement:
            break
        length *= SHORTER
    return length


@compiled
def bends_moved(node: Node, coupling: Coupling) -> bool:
    """Give the losses their present curvatures in the factor, if those have moved enough."""
    moved, total = 0.0, 0.0
    for i in range(len(coupling.losses)):
        loss = coupling.losses[i]
        moved, total = moved + abs(loss.curvature - loss.bend), total + loss.curvature
    if moved <= (0.0 if node.tally[0].doubt else LOSS_DRIFT * total):
        return False
    for i in range(len(coupling.losses)):
        coupling.losses[i].bend = coupling.losses[i].curvature
    return True

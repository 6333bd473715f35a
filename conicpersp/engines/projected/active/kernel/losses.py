"""Losses of a linear fit, as part of the objective's form.

A kink is rounded off as in the method of multipliers: its slope passes from 0 to 1 at a finite
rate, through a centre that follows the slope last found. Any such slope times v lies below the
loss, so the bound holds throughout.
"""

import math

from conicpersp.engines.projected.active.kernel.algebra import add_multiple, dot
from conicpersp.engines.projected.active.kernel.layout import Coupling, Flag, Node, Record, compiled
from conicpersp.engines.projected.active.kernel.shares import shares_of
from conicpersp.presolve.table.table import CLIPPED, EXPONENTIAL, KINKED, LOGISTIC
from conicpersp.proof.tolerances import ROUNDING

LOSS_DRIFT = 0.1  # the factor stays while the losses' curvatures have changed by a lesser share
FLAT = 1e-4  # the curvature that is assumed where a slope is clipped
# A step is cut back by bisection, until the objective's slope at its end is within this share of
# that at its start.
OVERSHOOT, MOST_TRIALS = 0.25, 60
BLUNT, SHARPER, SHARPEST = 2.0, 1.3, 1e3  # the kinks' sharpness at a new node, and how it grows
WORK = (10, 10, 2, 2)  # of one slope, by kind


@compiled
def is_kinked(coupling: Coupling) -> bool:
    return len(coupling.losses) > 0 and coupling.losses[0].kind == KINKED


@compiled
def _slope(loss: Record, v: float, sharpness: float) -> float:
    if loss.kind == LOGISTIC:
        return loss.weight / (1 + math.exp(-v))
    if loss.kind == EXPONENTIAL:
        return loss.weight * math.exp(v)
    v = loss.centre + sharpness * loss.weight * v if loss.kind == KINKED else v
    return min(max(v, loss.lower), loss.upper)


@compiled
def add_losses(node: Node, coupling: Coupling, everywhere: Flag) -> None:
    """Work out each loss with its slope and curvature, and add the gradient to the objective's."""
    tally, design, slopes, x = node.tally[0], coupling.design, coupling.slopes, coupling.x
    m, total, terms, tally.rounded = len(slopes), 0.0, 0.0, 0.0
    for i in range(m):
        slopes[i] = 0.0
    for j in range(len(design)):
        if x[j] != 0:
            add_multiple(slopes, x[j], design[j], m)
    for i in range(m):
        loss, moved = coupling.losses[i], slopes[i]
        v = loss.argument = moved + loss.shift
        slopes[i] = _slope(loss, v, tally.sharpness)
        if loss.kind == LOGISTIC:
            small = math.exp(-abs(v))
            value = loss.weight * (max(v, 0.0) + math.log1p(small))
            loss.curvature = loss.weight * small / (1 + small) ** 2
        elif loss.kind == EXPONENTIAL:
            value = loss.curvature = slopes[i]
        elif loss.kind == CLIPPED:
            value = slopes[i] * (v - slopes[i] / 2)
            loss.curvature = 1.0 if slopes[i] == v else FLAT
        else:
            value = slopes[i] * v
            tally.rounded += max(v, 0.0) - value
            loss.curvature = loss.weight * tally.sharpness * (0 < slopes[i] < 1)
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
    tally.work += 1.5 * m * WORK[coupling.losses[0].kind]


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
    tally, length, short, long = node.tally[0], 1.0, 0.0, 1.0
    for _ in range(MOST_TRIALS if tally.decrement > ROUNDING * tally.loss_terms else 0):
        rise = (length - 1) * tally.decrement
        for i in range(m):
            loss, moved = coupling.losses[i], length * change[i]
            assumed = coupling.slopes[i] + loss.bend * moved
            rise += (_slope(loss, loss.argument + moved, tally.sharpness) - assumed) * change[i]
        tally.work += m * WORK[coupling.losses[0].kind]
        if not rise <= OVERSHOOT * tally.decrement:
            long = length
        elif length < 1 and rise < -OVERSHOOT * tally.decrement:
            short = length
        else:
            break
        length = (short + long) / 2
    return length


@compiled
def bends_moved(node: Node, coupling: Coupling) -> bool:
    """Give the losses their present curvatures in the factor, if those have moved enough."""
    moved, total = 0.0, 0.0
    for i in range(len(coupling.losses)):
        loss = coupling.losses[i]
        moved, total = moved + abs(loss.curvature - loss.bend), total + loss.curvature
    exact = node.tally[0].doubt != 0 or is_kinked(coupling)
    if moved <= (0.0 if exact else LOSS_DRIFT * total):
        return False
    for i in range(len(coupling.losses)):
        coupling.losses[i].bend = coupling.losses[i].curvature
    return True


@compiled
def sharpen_kinks(node: Node, coupling: Coupling) -> None:
    """Centre each on its present slope, and round them less."""
    for i in range(len(coupling.losses)):
        coupling.losses[i].centre = coupling.slopes[i]
    tally = node.tally[0]
    tally.sharpness = min(tally.sharpness * SHARPER, SHARPEST)

"""The logistic and Huber losses, as part of the objective's form."""

import math

from conicpersp.engines.projected.active.kernel.algebra import add_multiple, dot
from conicpersp.engines.projected.active.kernel.layout import Coupling, Flag, Node, compiled
from conicpersp.engines.projected.active.kernel.shares import shares_of

LOSS_DRIFT = 0.1  # the factor stays while the losses' curvatures have changed by a lesser share
LOGISTIC_REACH = 3.0  # how far one step may move the argument of a logistic loss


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
        v = moved + loss.shift
        if loss.weight:
            small = math.exp(-abs(v))
            value = loss.weight * (max(v, 0.0) + math.log1p(small))
            slopes[i] = loss.weight * (1.0 if v > 0 else small) / (1 + small)
            loss.curvature = loss.weight * small / (1 + small) ** 2
        else:
            slopes[i] = min(max(v, loss.lower), loss.upper)
            value = slopes[i] * (v - slopes[i] / 2)
            # The square that lies above the loss, as its own curvature makes Newton's steps cycle.
            loss.curvature = min(abs(slopes[i] / v), 1.0) if v else 1.0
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
    """How much of the step the logistic losses' curvatures can be trusted for."""
    change, m = coupling.scratch, len(coupling.scratch)
    for i in range(m):
        change[i] = 0.0
    for k in range(node.tally[0].shares):
        share = node.shares[k]
        if share.block < len(coupling.design):
            add_multiple(
                change, share.gain * share.s + share.slide, coupling.design[share.block], m
            )
    farthest = LOGISTIC_REACH
    for i in range(m):
        farthest = max(farthest, abs(change[i]))
    return LOGISTIC_REACH / farthest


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

"""Ordered sets, semi-continuous variables and MOSEK's cones. No big-M is guessed."""

from __future__ import annotations

from conicpersp.formats.algebra.builder import Builder
from conicpersp.formats.algebra.expressions import Affine, plus, times
from conicpersp.formats.algebra.facts import Box
from conicpersp.formats.statement import ConeOfColumns, OrderedSet


def add_ordered_set(builder: Builder, facts: Box, ordered: OrderedSet) -> None:
    """A binary for each run of neighbours that may be the nonzero one."""
    width, columns = ordered
    if len(columns) <= width:
        return
    runs = builder.choice(len(columns) - width + 1)
    for place, j in enumerate(columns):
        gate = {z: 1.0 for run in runs[max(place - width + 1, 0) : place + 1] for z in run}
        _zero_while_shut(builder, gate, j, *facts.of_affine({j: 1.0}))


def add_semicontinuous(builder: Builder, facts: Box, j: int, lower: float, upper: float) -> None:
    """0, or within these bounds. The facts may know tighter ones for the far end."""
    if not lower <= 0 <= upper:
        low, high = facts.of_affine({j: 1.0})
        low, high = (lower, min(upper, high)) if lower > 0 else (max(lower, low), upper)
        _zero_while_shut(builder, builder.binary(), j, low, high, always=True)


def _zero_while_shut(
    builder: Builder, gate: Affine, j: int, low: float, high: float, always: bool = False
) -> None:
    """Unless `always`, the two ends are known to hold, so that one at 0 needs no row."""
    for sign, most in ((1.0, high), (-1.0, -low)):
        if most or always:
            builder.nonpositive_while_shut(gate, {j: sign}, most)


def add_cone(builder: Builder, cone: ConeOfColumns) -> None:
    kind, alpha, x = cone.kind, cone.alpha, [{j: 1.0} for j in cone.columns]
    if kind == "ZERO":
        for entry in x:
            builder.equal(entry, {})
    elif kind == "QUAD":
        builder.squares(x[1:], x[0], x[0])
    elif kind == "RQUAD":
        builder.squares(x[2:], times(2.0, x[0]), x[1])
    elif kind == "PEXP":
        builder.exponential(x[2], x[1], x[0])
    elif kind == "DEXP":  # -r exp(s / r - 1) ≤ t
        builder.exponential(plus(x[2], x[1], -1.0), times(-1.0, x[2]), x[0])
    else:  # the dual of a power cone divides each side by its weight
        weights = alpha, 1 - alpha
        scales = (1 / weight if kind == "DPOW" else 1.0 for weight in weights)
        builder.mean(x[2:] or [{}], list(zip(map(times, scales, x), weights, strict=True)))

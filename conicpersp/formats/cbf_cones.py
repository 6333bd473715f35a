"""CBF's cones, rewritten as the three of a Program.

Every argument of a cone is a slot: a variable, a row of A x + b, or a variable added here.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicpersp.convex.cones import mapped, rotation
from conicpersp.formats.cbf import Blocks, Cone, parse
from conicpersp.formats.model import Model
from conicpersp.formats.source import FileError
from conicpersp.program import Cones, Floats, Ints, Matrix, Program, spans

# A slot's bounds. Slots of the nonlinear cones have none of their own.
_LOWER = {"L+": 0.0, "L=": 0.0}
_UPPER = {"L-": 0.0, "L=": 0.0}

# From CBF's (t, s, r) to the (r, s, t) of s exp(r / s) ≤ t. The dual cone asks that
# -r exp(s / r - 1) ≤ t, which is the same inequality at (r - s, -r, t).
_EXPONENTIAL = {
    "EXP": [[0, 0, 1], [0, 1, 0], [1, 0, 0]],
    "EXP*": [[0, -1, 1], [0, 0, -1], [1, 0, 0]],
}


class Batch(NamedTuple):
    """Cones of one kind, whose arguments are the rows of `matrix @ (x, 1)`, cone after cone."""

    matrix: Matrix
    sizes: Ints


@dataclass
class _Powers:
    """Cones ∏ p^α ≥ ‖w‖ of any size, broken into norms and cones of three entries."""

    slots: int  # how many there are so far
    triples: list[int] = field(default_factory=list)
    alphas: list[float] = field(default_factory=list)
    norms: list[int] = field(default_factory=list)
    norm_sizes: list[int] = field(default_factory=list)
    nonnegative: list[int] = field(default_factory=list)
    scales: dict[int, float] = field(default_factory=dict)

    def add(self, cone: Cone, start: int) -> None:
        weights = cone.weights or (1.0,) * (cone.size - 1)  # a geometric mean has equal ones
        heads = range(start, start + len(weights))
        tail = range(heads.stop, start + cone.size)
        if cone.kind.endswith("*"):  # the dual cone is ∏ (p / α)^α ≥ ‖w‖
            total = sum(weights)
            self.scales |= {p: total / weight for p, weight in zip(heads, weights, strict=True)}
        if not tail:
            self.nonnegative += heads
            return
        # The mean of the heads so far is at least `mean`, and takes in one more head per cone.
        mean, total = start, weights[0]
        for head, weight in zip(heads[1:], weights[1:], strict=True):
            if not 0 < (alpha := total / (total + weight)) < 1:
                raise FileError(cone.line, "The weights of this power cone are too far apart.")
            if head == heads[-1] and len(tail) == 1:
                below = tail[0]
            else:
                below, self.slots = self.slots, self.slots + 1
            self.triples += [mean, head, below]
            self.alphas.append(alpha)
            mean, total = below, total + weight
        if mean != tail[0]:
            self.norms += [mean, *tail]
            self.norm_sizes.append(1 + len(tail))


def read_cbf(text: str) -> Model:
    blocks = parse(text)
    n, m = blocks.sizes["VAR"], blocks.sizes.get("CON", 0)
    cones = blocks.cones["VAR"] + blocks.cones.get("CON", [])
    kinds = np.array([cone.kind for cone in cones], object)
    sizes = np.array([cone.size for cone in cones])
    kinds[((kinds == "Q") & (sizes == 1)) | ((kinds == "QR") & (sizes == 2))] = "L+"
    starts = np.cumsum(sizes) - sizes
    powers = _Powers(n + m)
    for cone, start in zip(cones, starts.tolist(), strict=True):
        if cone.kind.startswith(("POW", "GMEAN")):
            powers.add(cone, start)
    added = powers.slots - n - m
    slots = _slots(blocks, n, m, added)

    lower = np.repeat([_LOWER.get(kind, -np.inf) for kind in kinds.tolist()], sizes)
    upper = np.repeat([_UPPER.get(kind, np.inf) for kind in kinds.tolist()], sizes)
    lower[powers.nonnegative] = 0.0
    shift = slots[n : n + m, -1:].toarray().ravel()
    if powers.scales:
        scale = np.ones(powers.slots)
        scale[list(powers.scales)] = list(powers.scales.values())
        scaled = sp.csr_array(sp.diags_array(scale) @ slots)
    else:
        scaled = slots

    def rows(kind: str) -> Batch:
        return Batch(
            slots[spans(starts[kinds == kind], sizes[kinds == kind])], sizes[kinds == kind]
        )

    cost, integer = np.zeros(n + added), np.zeros(n + added, bool)
    indices, values = _coordinates(blocks, "OBJACOORD")
    cost[indices[:, 0]] = values
    integer[_coordinates(blocks, "INT")[0][:, 0]] = True
    power_norms = Batch(scaled[np.array(powers.norms, int)], np.array(powers.norm_sizes, int))
    triples = Batch(scaled[np.array(powers.triples, int)], np.full(len(powers.alphas), 3))
    rotated = [_as_rotated(rows("Q")), _doubled(rows("QR")), _as_rotated(power_norms)]
    exponential = [_mapped(rows(kind), _EXPONENTIAL[kind]) for kind in _EXPONENTIAL]
    table = sp.vstack([batch.matrix for batch in (*rotated, *exponential, triples)], format="csr")
    sign = -1.0 if blocks.maximise else 1.0
    program = Program(
        quadratic=sp.csr_array((n + added, n + added)),
        cost=sign * cost,
        constant=sign * blocks.constant,
        matrix=slots[n : n + m, :-1],
        row_lower=lower[n:] - shift,
        row_upper=upper[n:] - shift,
        cones=Cones(
            table[:, :-1],
            table[:, -1:].toarray().ravel(),
            np.concatenate([batch.sizes for batch in rotated]),
            sum(len(batch.sizes) for batch in exponential),
            np.array(powers.alphas),
        ),
        lower=np.append(lower[:n], np.zeros(added)),
        upper=np.append(upper[:n], np.full(added, np.inf)),
        integer=integer,
    )
    if turned := rotation(program.cones):
        program = replace(program, cones=mapped(program.cones, *turned))
    return Model(program, blocks.maximise, n)


def _coordinates(blocks: Blocks, keyword: str) -> tuple[Ints, Floats]:
    return blocks.coordinates.get(keyword, (np.zeros((0, 2), np.intp), np.zeros(0)))


def _slots(blocks: Blocks, n: int, m: int, added: int) -> Matrix:
    """Each slot as a row over (the file's variables, the added ones, 1)."""
    (a_at, a), (b_at, b) = _coordinates(blocks, "ACOORD"), _coordinates(blocks, "BCOORD")
    rows = np.concatenate([np.arange(n), n + m + np.arange(added), n + a_at[:, 0], n + b_at[:, 0]])
    columns = np.concatenate([np.arange(n + added), a_at[:, 1], np.full(len(b), n + added)])
    values = np.concatenate([np.ones(n + added), a, b])
    slots = sp.csr_array((values, (rows, columns)), (n + m + added, n + added + 1))
    slots.eliminate_zeros()
    return slots


def _as_rotated(norms: Batch) -> Batch:
    """‖w‖ ≤ t as t t ≥ ‖w‖²."""
    copies = np.ones(norms.matrix.shape[0], np.intp)
    copies[np.cumsum(norms.sizes) - norms.sizes] = 2
    return Batch(norms.matrix[np.repeat(np.arange(len(copies)), copies)], norms.sizes + 1)


def _doubled(batch: Batch) -> Batch:
    """CBF's rotated cone is 2 u v ≥ ‖w‖²."""
    scale = np.ones(batch.matrix.shape[0])
    scale[np.cumsum(batch.sizes) - batch.sizes] = 2.0
    return batch._replace(matrix=sp.diags_array(scale) @ batch.matrix)


def _mapped(batch: Batch, each: list[list[int]]) -> Batch:
    mixing = sp.kron(sp.eye_array(len(batch.sizes)), sp.csr_array(each), format="csr")
    return batch._replace(matrix=mixing @ batch.matrix)

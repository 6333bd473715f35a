"""The arrays that the kernels work on. They allocate nothing themselves.

A point of the relaxation is a list of shares: each block is a mixture of a few of its pieces, with
weights that sum to 1 and a value of s on each. A block that is at home has no share in the list.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from conicpersp.engines.compiling import inner
from conicpersp.engines.node_solver import FLAGS, record
from conicpersp.program import Floats, Ints

Record: TypeAlias = Any  # one entry of a structured array, with its fields as attributes
Records: TypeAlias = Any
Flag: TypeAlias = bool | np.bool_  # for a constant of the first type, Numba would compile a copy

# Sums may be reordered, but infinities are honoured.
FAST = FLAGS | {"fastmath": {"reassoc", "contract", "nsz"}}
compiled = inner(**FAST)

NOISE = 1e-12  # a change of s or of a weight this small is rounding, and stops no step

# The counts of the lists in use; the `stamp` of the present step; and whether the node is `empty`
# or has `overflowed` an array. `unit` is a typical cost, `softness` scales that of every row, and
# `damping` that of every move. The last Newton step d had the `decrement` d'Hd.
# The last prices gave a bound with `terms` of this size. The blocks' `excess` is what
# they would gain by answering those prices, and `doubt` what is lost on far ends of their ranges.
# `loss` is the losses' sum, less the half of their gradient times x that a form's value counts.
# It is short by what has been `rounded` off their kinks, which have this `sharpness`.
TALLY = record(
    "shares moves members active live trail kept stamp evicted steps nodes empty overflowed curved",
    "work unit softness damping looseness decrement terms excess doubt loss loss_terms"
    " rounded sharpness",
)
# Its pieces are `first` up to `last`, and `others` counts those allowed but for a home where it
# `rests`. `integers` is where its binaries start among the slots. At the last prices its pieces
# were worth `least` at least, and the `best` one `excess` less than its present mixture. It had
# shares at the stamp `held`, and at the stamp `moving` it was in the factor, as this `member`.
# A `stride` of its s has a typical cost, and its `unit` is that or its size, whichever is less.
BLOCK = record(
    "first last home rests others coupled whole selects integers best held moving"
    " pivot member slot",
    "stride unit step curvature least excess unevenness",
)
# Its entries are `first` up to `last`, and the last prices made `constant` to `power` of them. That
# sum is `worth` no less anywhere on the piece, and the solver aims at `target`, where it is `aim`.
PIECE = record(
    "block state first last continued barred",
    "lower upper centre exponent constant linear square power worth target aim",
)
ENTRY = record("row", "constant linear square power")
# `side` is 1 or -1 where the row is held at its upper or lower end, and otherwise 0. The price of
# such a row is its `centre` plus its residual over its `softness`. `bend` is the price by which its
# curvature counts in the Hessian. `place` is its column in the Newton system. A long row of
# positive constants has its `largest`, and any other 0. One that is `asleep` is never held.
ROW = record(
    "side place curved asleep",
    "lower upper term softness resting largest price centre bend activity terms residual rate",
)
# Where it `slides`, s may move. The step adds `gain` to its weight, and gain * s + `slide` to its
# weight * s. It can follow that for the length `reach`, after which comes the `event`.
SHARE = record("block piece slides event", "weight s gain slide reach")
# One unknown of the Newton step: a share's slide, or its gain at the cost of the block's `giver`.
# It moves the block's s at this `rate`. A `projected` one has the block's pivot make up for that.
# Its entries in the held rows are among the places `first` up to `last`.
MOVE = record("share giver slides projected first last", "rate curvature step")
MEMBER = record("block", "curvature cosine sine")
# Rows of R start at `first` in the table. The factor holds R times `weight`.
FORM = record("row first", "weight")
# It has this `argument` and `curvature` at the point, and the curvature `bend` in the factor.
# The slope at a kink is its `centre`.
LOSS = record("kind", "shift weight lower upper centre argument curvature bend")
# An integer is the argument of a block, where `bit` is 0, or else that bit of its pieces' states.
SITE = record("block bit", "")
# With the `value` that it was last given, its big-M rows have this `breach`, and with the other one
# this `need`.
SELECTOR = record("piece offered", "value breach need")
# One for each row. `pure` is the size of its terms if they are all selectors', and else 0. With
# their values it has the activity `trial`. `least` and `most` are scratch.
CLAUSE = record("best", "pure trial least most")
CHANGE = record("piece", "lower upper")
FRAME = record("trail shares rows", "")
HELD_ROW = record("row side", "price bend")


class Node(NamedTuple):
    """The table within the present bounds, a point, and prices."""

    tally: Records  # one record
    blocks: Records
    pieces: Records
    entries: Records
    rows: Records
    shares: Records  # in the order of their blocks


class Coupling(NamedTuple):
    """The forms. Where the first is R = factors'factors, its rows are made when they are needed,
    each in a block's `slot`, so that a wide least-squares form never becomes a square matrix."""

    forms: Records
    table: Floats
    factors: Floats
    tenants: Ints  # the block in each slot, or -1
    roots: Floats  # [form, block]: of the diagonal of R, which limit the other entries
    x: Floats  # each block's mean s
    products: Floats  # [form, block]: R x, and for the objective the losses' gradient too
    design: Floats  # [block, loss]
    losses: Records
    slopes: Floats  # of the losses
    scratch: Floats


class System(NamedTuple):
    """The Newton system, with a Cholesky factor that lasts from step to step."""

    moves: Records
    members: Records
    cholesky: Floats  # the lower triangle row by row, with reciprocals on the diagonal
    active: Ints  # the rows that are held, and last the objective
    columns: Floats  # for each move, its entries in those
    sides: Floats  # for each of those, the members' entries
    schur: Floats
    ends: Ints  # of the entries in each of its rows, but for the last column
    change: Floats


class Memory(NamedTuple):
    """The integers, and what it takes to return to an earlier node."""

    sites: Records
    first_site: Ints  # of each integer
    slots: Ints  # the integer in each slot of each block, or -1
    live: Ints  # the blocks that may be anywhere but at rest
    trail: Records
    frames: Records
    shares: Records
    rows: Records
    kept: Records


class Logic(NamedTuple):
    """Both are empty in a table without selectors."""

    selectors: Records
    clauses: Records


class State(NamedTuple):
    node: Node
    coupling: Coupling
    system: System
    memory: Memory
    logic: Logic

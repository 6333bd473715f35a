"""Cones as inequalities  Σ weight |argument|^exponent ≤ head,  where both are rows of the cones.

A long rotated cone is one if u or v is constant, and so is a norm, with its head squared.
 A power takes a tree of three-row cones, tied by
inner columns. In logarithms each of those is linear, and one sum of them cancels the inner columns.

A binary that stands alone as u or v is read as 1, which only relaxes its cone. Nothing is lost once
the arguments are known to be 0 where that binary is, so they are listed as its switches.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from conicpersp.convex.cones import is_norm
from conicpersp.presolve.locks import column_counts, is_linear
from conicpersp.presolve.table.table import NoTable, joined
from conicpersp.program import Cones, Floats, Ints, Mask, Program, entry_rows, row_sums, spans
from conicpersp.proof.cones import exponents, is_exponential, is_rotated
from conicpersp.proof.tolerances import SAME

DEEPEST = 24  # cones from a tree's root to a leaf
DIGITS = 12  # of an exponent, which is a ratio of sums of the cones' own


@dataclass(frozen=True, eq=False)
class Powers:
    head: Ints
    argument: Ints
    weight: Floats
    exponent: Floats


@dataclass(frozen=True, eq=False)
class Inner:
    """The cones whose w is slope * x[column], for a column that only ties a tree together."""

    cones: Cones
    columns: Ints
    slope: Floats
    depth: int

    def fill(self, x: Floats) -> None:
        """Make each as large as its cone allows, from the leaves up."""
        cones, alpha = self.cones, exponents(self.cones)
        for _ in range(self.depth):
            rows = np.maximum(cones.matrix @ x + cones.shift, 0)
            x[self.columns] = rows[::3] ** alpha * rows[1::3] ** (1 - alpha) / self.slope


@dataclass(frozen=True, eq=False)
class Reading:
    powers: Powers
    norms: Ints  # heads a t, which stand for a t²
    signed: Ints  # arguments that must not be negative
    switched: Ints  # arguments that are 0
    indicator: Ints  # where these columns are
    inner: Inner


class _Rows:
    """The cones' rows, each with its first entry."""

    def __init__(self, program: Program) -> None:
        self.cones = cones = program.cones
        g, self.length = cones.matrix, np.diff(cones.matrix.indptr)
        first = np.where(self.length > 0, g.indptr[:-1], g.nnz)
        self.column, self.value = np.append(g.indices, 0)[first], np.append(g.data, 1.0)[first]
        self.lone = (self.length == 1) & (cones.shift == 0) & (self.value > 0)
        self.binary = self.lone & (cones.position < 2) & program.binary[self.column]
        self.fixed = self.binary | ((self.length == 0) & (cones.shift > 0))
        self.size = np.where(self.length == 0, cones.shift, self.value)

    def proportional(self, rows: Ints, others: Ints) -> Mask:
        """Whether each row is a multiple of the other beside it."""
        g, h = self.cones.matrix, self.cones.shift
        a, b = (sp.diags_array(1 / self.value[at]) @ g[at] for at in (rows, others))
        apart = sp.csr_array(abs(a - b) - SAME * abs(a))
        shifts = h[rows] / self.value[rows], h[others] / self.value[others]
        return (row_sums(apart, apart.data > 0) == 0) & np.isclose(*shifts, rtol=SAME, atol=0)

    def refuse(self, cones: Mask, reason: str) -> None:
        if cones.any():
            g = self.cones.matrix
            raise NoTable(reason, np.unique(g.indices[cones[self.cones.owner[entry_rows(g)]]]))


def read_cones(program: Program) -> Reading:
    rows, cones = _Rows(program), program.cones
    rows.refuse(
        is_exponential(cones),
        "the model has an exponential or a logarithm other than the logistic or Poisson loss",
    )
    u = cones.starts
    long = (cones.sizes > 3) | (is_rotated(cones) & rows.fixed[u] & rows.fixed[u + 1])
    norm = long & is_norm(cones) & rows.lone[u] & ~rows.fixed[u]
    rows.refuse(
        long & ~norm & ~rows.fixed[u] & ~rows.fixed[u + 1],
        "a sum of squares is divided by a variable, or a norm is bounded by an expression",
    )
    norms, u, count = u[norm], u[long], cones.sizes[long] - 2
    below = np.where(rows.fixed[u] & (rows.binary[u] | ~rows.fixed[u + 1]), u, u + 1)
    head, tail = np.repeat(2 * u + 1 - below, count), spans(u + 2, count)
    below = np.repeat(below, count)
    squares = Powers(head, tail, 1 / rows.size[below], np.full(len(tail), 2.0))
    switched, indicator = tail[rows.binary[below]], rows.column[below[rows.binary[below]]]
    if long.all():
        inner = Inner(cones.select(~long), tail[:0], np.zeros(0), 0)
        return Reading(squares, norms, tail[:0], switched, indicator, inner)
    trees = _trees(program, rows, ~long)
    return Reading(
        joined([squares, trees.powers]),
        norms,
        trees.signed,
        np.concatenate([switched, trees.switched]),
        np.concatenate([indicator, trees.indicator]),
        trees.inner,
    )


def _inner_rows(program: Program, rows: _Rows, short: Mask) -> Mask:
    """The rows of the columns that are the w of one short cone, and otherwise only u or v."""
    n, cones = program.size, program.cones
    plain = rows.lone & short[cones.owner]
    uses, tops = (
        np.bincount(rows.column[at], minlength=n) for at in (plain, plain & (cones.position == 2))
    )
    inner = (uses == column_counts(cones.matrix)) & (tops == 1) & (uses > 1)
    inner &= is_linear(program) & (program.cost == 0) & (column_counts(program.matrix) == 0)
    inner &= (program.lower <= 0) & (program.upper == np.inf) & ~program.integer
    return plain & inner[rows.column]


def _trees(program: Program, rows: _Rows, short: Mask) -> Reading:
    cones, reason = program.cones, "a cone is neither a square nor a power of one expression"
    inner, owner, k = _inner_rows(program, rows, short), cones.owner, len(cones)
    w, alpha = cones.starts + 2, exponents(cones)[owner]
    share = np.choose(np.minimum(cones.position, 2), [alpha, 1 - alpha, -1.0])
    defines = np.zeros(program.size, int)
    defines[rows.column[w[inner[w]]]] = np.flatnonzero(inner[w])
    uses = np.flatnonzero(inner & (cones.position < 2))
    below = sp.csr_array((share[uses], (defines[rows.column[uses]], owner[uses])), (k, k))
    count, tree = connected_components(below, directed=False)
    root = short & ~inner[w]
    rows.refuse(short & (np.bincount(tree, root)[tree] != 1), reason)
    rows.refuse(root & (rows.length[w] == 0), reason)

    # Each cone's multiplier is the share that its w has in the root's product.
    multiplier, added, depth = 1.0 * root, 1.0 * root, 0
    while (added := below @ added).any():
        multiplier, depth = multiplier + added, depth + 1
        rows.refuse((added > 0) & (depth > DEEPEST), reason)
    share, of = share * multiplier[owner], tree[owner]
    argument, head = np.zeros(count, int), np.zeros(count, int)
    argument[tree[root]] = w[root]
    leaves = np.flatnonzero(short[owner] & ~inner & ~rows.fixed)
    again = rows.proportional(leaves, argument[of[leaves]])
    arguments, heads = leaves[again], leaves[~again]
    signed = arguments[cones.position[arguments] < 2]
    head[of[heads]], argument[of[signed]] = heads, signed
    rows.refuse(
        np.isin(tree, of[signed[rows.value[signed] * rows.value[argument[of[signed]]] < 0]]), reason
    )
    size = np.abs(rows.size)
    size[arguments] /= np.abs(rows.value[argument[of[arguments]]])
    size[heads] = rows.value[heads] / rows.value[head[of[heads]]]
    odd = ~rows.proportional(heads, head[of[heads]]) | (size[heads] < 0) | (rows.length[heads] == 0)
    rise, fall = (np.bincount(of[at], share[at], count) for at in (heads, arguments))
    with np.errstate(divide="ignore", invalid="ignore"):
        exponent = np.round(-fall / rise, DIGITS)
    unread = (np.bincount(of[heads], odd, count) > 0) | ~(exponent > 1) | (rise == 0)
    rows.refuse(short & unread[tree], reason)

    at, roots = np.flatnonzero(short[owner]), tree[root]
    logarithm = np.bincount(of[at], share[at] * np.log(size[at]), count)[roots]
    binaries, tied = at[rows.binary[at]], short & inner[w]
    return Reading(
        Powers(head[roots], argument[roots], np.exp(-logarithm / rise[roots]), exponent[roots]),
        at[:0],
        np.unique(argument[of[signed]]),
        argument[of[binaries]],
        rows.column[binaries],
        Inner(cones.select(tied), rows.column[w[tied]], rows.value[w[tied]], depth),
    )

"""The compiled subproblems: each row's price for a given z, and the Benders cut that they sum to.

At the price λ of its row, an entry takes s = clip(rate (λ - offset), lower, upper) and is worth
ψ = (weight s + offset - λ) s per unit of z. For any prices,

    Σ over rows of (λ lower if λ > 0, else λ upper)  +  Σ over indicators of (fixed + Σ ψ) z

is below the cost of every solution. It is tight at z for the prices at which the rows hold. A row
may miss by give (λ - centre), so that such prices always exist and change smoothly with z.
"""

import math
from typing import NamedTuple

import numpy as np

from conicpersp.engines.compiling import inner
from conicpersp.program import Floats, Ints
from conicpersp.proof.tolerances import EXACT

SETTLED = 1e-14  # a change of price or activity this small, relative to its size, is rounding
PASSES = 100  # more than bisection needs to use up a float's digits
FAINT = 1e-6  # a row that pulls with less than this share of the strongest is left out of a ray
VECTOR = {"reassoc", "contract", "nsz", "nnan"}  # lets sums be vectorised, and keeps infinities


class Layout(NamedTuple):
    """The arrays of a Decomposition, and each indicator's fixed cost."""

    starts: Ints
    row: Ints
    entries: Floats
    rows: Floats
    fixed: Floats


class Duals(NamedTuple):
    """Per row: its price, its centre, its give, and how fast its activity follows the price."""

    price: Floats
    centre: Floats
    give: Floats
    slope: Floats


@inner(fastmath=VECTOR)
def _add_activity(layout: Layout, z: Floats, price: Floats, total: Floats, slope: Floats) -> None:
    """Add Σ s z, and its derivative in the price, to each row."""
    starts, row, entries = layout.starts, layout.row, layout.entries
    for i in range(len(z)):
        if z[i] > 0:
            for k in range(starts[i], starts[i + 1]):
                j = row[k]
                wanted = entries[1, k] * (price[j] - entries[0, k])
                s = min(max(wanted, entries[3, k]), entries[4, k])
                total[j] += z[i] * s
                slope[j] += z[i] * entries[1, k] * (s == wanted)


@inner(error_model="numpy")
def settle(layout: Layout, z: Floats, duals: Duals) -> None:
    """Move each price to where its row holds: Newton's method, kept within a bracket."""
    price, centre, give, slope = duals.price, duals.centre, duals.give, duals.slope
    rows, n = layout.rows, len(price)
    total, below, above = np.empty(n), np.empty(n), np.empty(n)
    for j in range(n):
        below[j], above[j] = -math.inf, math.inf
    for _ in range(PASSES):
        for j in range(n):
            total[j], slope[j] = give[j] * (price[j] - centre[j]), give[j]
        _add_activity(layout, z, price, total, slope)
        moving = False
        for j in range(n):
            now = price[j]
            least = now + (rows[0, j] - total[j]) / slope[j]
            guess = min(max(0.0, least), now + (rows[1, j] - total[j]) / slope[j])
            near = SETTLED * (abs(now) + rows[2, j] / slope[j])
            if abs(guess - now) <= near or above[j] - below[j] <= SETTLED * abs(now):
                price[j] = 0.0 if guess == 0 else now  # a slack row must not pass for a tight one
                continue
            moving = True
            if guess > now:
                below[j] = now
                guess = rows[4, j] if now < rows[4, j] < guess else guess
            else:
                above[j] = now
                guess = rows[3, j] if guess < rows[3, j] < now else guess
            price[j] = guess if below[j] < guess < above[j] else (below[j] + above[j]) / 2
        if not moving:
            return


@inner(fastmath=VECTOR)
def cut(layout: Layout, price: Floats, upper: Floats, gradient: Floats) -> tuple[float, float]:
    """Set the cut's coefficients where z may be positive. Returns its constant, and the size of
    the terms in that constant."""
    starts, row, entries = layout.starts, layout.row, layout.entries
    for i in range(len(gradient)):
        worth = 0.0
        if upper[i] > 0:
            for k in range(starts[i], starts[i + 1]):
                pull = price[row[k]] - entries[0, k]
                s = min(max(entries[1, k] * pull, entries[3, k]), entries[4, k])
                worth += (entries[2, k] * s - pull) * s
        gradient[i] = layout.fixed[i] + worth
    constant = size = 0.0
    for j in range(len(price)):
        if price[j] != 0:
            term = price[j] * layout.rows[0 if price[j] > 0 else 1, j]
            constant, size = constant + term, size + abs(term)
    return constant, size


@inner()
def refutes(layout: Layout, duals: Duals, box: Floats) -> bool:
    """Whether the rows, weighted by how far each price has run from its centre, add up to one that
    no z of the box can meet."""
    rows, ray, strongest = layout.rows, np.empty(len(duals.price)), 0.0
    for j in range(len(ray)):
        ray[j] = duals.price[j] - duals.centre[j]
        strongest = max(strongest, abs(ray[j]) * rows[2, j])
    total = size = 0.0
    for j in range(len(ray)):
        side = rows[0 if ray[j] > 0 else 1, j]
        if abs(ray[j]) * rows[2, j] <= FAINT * strongest or math.isinf(side):
            ray[j] = side = 0.0
        total, size = total + ray[j] * side, size + abs(ray[j] * side)
    for i in range(box.shape[1]):
        most = terms = 0.0
        for k in range(layout.starts[i], layout.starts[i + 1]):
            weight, lower, upper = ray[layout.row[k]], layout.entries[3, k], layout.entries[4, k]
            if weight != 0:
                term = max(weight * lower, weight * upper)
                most, terms = most + term, terms + abs(term)
        if box[0, i] > 0 or (box[1, i] > 0 and most > 0):
            total, size = total - most, size + terms
    return total > EXACT * size


# Raising z by δ adds s δ to a row, whose price answers by -s δ / slope unless the row is slack.
# So the Hessian is Σ over the tight rows of s s' / slope.
@inner(fastmath=VECTOR, error_model="numpy")
def hessian(layout: Layout, duals: Duals, working: Ints) -> Floats:
    """The lower triangle of the master's Hessian on the indicators `working`."""
    starts, row, entries = layout.starts, layout.row, layout.entries
    price, m, n = duals.price, len(working), len(duals.price)
    scale, root, product = np.zeros(n), np.zeros((m, n)), np.zeros((m, m))
    for j in range(n):
        if price[j] != 0 or layout.rows[0, j] == layout.rows[1, j]:
            scale[j] = 1 / math.sqrt(duals.slope[j])
    for a in range(m):
        for k in range(starts[working[a]], starts[working[a] + 1]):
            j = row[k]
            wanted = entries[1, k] * (price[j] - entries[0, k])
            root[a, j] += scale[j] * min(max(wanted, entries[3, k]), entries[4, k])
        for b in range(a + 1):
            total = 0.0
            for j in range(n):
                total += root[a, j] * root[b, j]
            product[a, b] = total
    return product

"""What linear rows imply about bounds, and what bounds imply about the rows."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from conicpersp.convex.restriction import Infeasible, settle
from conicpersp.program import Floats, Ints, Mask, Matrix, Program, entry_rows, row_sums
from conicpersp.proof.feasibility import exact_play
from conicpersp.proof.rounding import rounded_up
from conicpersp.proof.tolerances import CANCELLED, CROSSED, EXACT, ROUNDING

# Bounds travel this many rows from where they are stated. Longer chains gain little.
ROUNDS = 3
# An implied bound past this is no use to a solver.
USELESS = 1e12
# A factor counts as dense from this many entries in each of as many columns.
DENSE_COLUMN = 32
# The ratios of a row's coefficients are tried as fractions over this, which 1 to 16 all divide.
DENOMINATOR = 720_720


def least_terms(data: Floats, lower: Floats, upper: Floats) -> Floats:
    """The least value of each entry's term, given the bounds of each entry's variable."""
    return data * np.where(data > 0, lower, upper)


def room(rows: Ints, terms: Floats, side: Floats) -> Floats:
    """For each entry, the most its term can be: the row's upper side less the others' least.

    Entries come row by row. Most rows of an on/off model are pairs, which need no sums.
    """
    pair = (np.bincount(rows) == 2)[rows]
    if pair.all():
        other = terms.reshape(-1, 2)[:, ::-1].ravel()
        return rounded_up(side[rows] - other, np.abs(other))
    if not pair.any():
        return _room_in_long_rows(rows, terms, side)
    left = np.empty(len(rows))
    for part in (pair, ~pair):
        left[part] = room(rows[part], terms[part], side)
    return left


def _room_in_long_rows(rows: Ints, terms: Floats, side: Floats) -> Floats:
    """A term that outweighs the rest of its row is summed apart, so a big-M costs no digits."""
    m, endless = len(side), np.isinf(terms)
    finite = np.where(endless, 0.0, terms)
    size = np.abs(finite)
    big = size > 0.5 * np.bincount(rows, size, m)[rows]
    small, large = np.where(big, 0.0, finite), np.where(big, finite, 0.0)
    rest, top = np.bincount(rows, small, m)[rows], np.bincount(rows, large, m)[rows] - large
    left = (side[rows] - top) - (rest - small)
    left = rounded_up(left, np.abs(top) + np.bincount(rows, np.abs(small), m)[rows].astype(float))
    left[np.bincount(rows, endless, m)[rows] > endless] = np.inf
    return left


def entry_bounds(
    rows: Ints, data: Floats, lower: Floats, upper: Floats, row_lower: Floats, row_upper: Floats
) -> tuple[Floats, Floats]:
    """The bounds that each entry's row puts on its variable. `lower`, `upper` are per entry."""
    most, least = np.copysign(np.inf, data), np.copysign(np.inf, -data)
    for sign, side, end in ((1, row_upper, most), (-1, -row_lower, least)):
        at = np.flatnonzero(np.isfinite(side)[rows])
        if len(at):
            signed = sign * data[at]
            end[at] = room(rows[at], least_terms(signed, lower[at], upper[at]), side) / signed
    return np.where(data > 0, least, most), np.where(data > 0, most, least)


def round_inward(lower: Floats, upper: Floats, integer: Mask, slack: float = CROSSED) -> None:
    """Make the integer columns' bounds whole, in place. A miss under `slack` rounds outward, which
    costs nothing while the rows behind the bounds remain."""
    for bound, sign in ((lower, -1), (upper, 1)):
        at = integer & np.isfinite(bound)
        play = np.clip(EXACT * np.abs(bound[at]), slack, 0.01)
        bound[at] = sign * np.floor(sign * bound[at] + play) + 0.0


def without_dense_definitions(program: Program) -> Program:
    """Drop the rows t = Fx of a dense factor, which say nothing of x and are most of the work."""
    a = program.matrix
    if a.nnz <= DENSE_COLUMN * program.size / 4:
        return program
    named = np.isinf(program.lower) & np.isinf(program.upper)
    named &= np.bincount(a.indices, minlength=program.size) == 1
    defining = row_sums(a, named[a.indices]) > 0
    uses = np.bincount(a.indices[defining[entry_rows(a)]], minlength=program.size)
    dense = defining & (row_sums(a, (uses >= DENSE_COLUMN)[a.indices]) >= DENSE_COLUMN)
    return program.keeping_rows(~dense) if dense.any() else program


def implied_bounds(program: Program) -> tuple[Floats, Floats]:
    """Bounds that every feasible point meets."""
    program = without_dense_definitions(program)
    a, lower, upper = program.matrix, program.lower.copy(), program.upper.copy()
    rows = entry_rows(a)
    for _ in range(ROUNDS):
        low, high = entry_bounds(
            rows, a.data, lower[a.indices], upper[a.indices], program.row_lower, program.row_upper
        )
        raised = np.flatnonzero((low > lower[a.indices]) & (np.abs(low) < USELESS))
        lowered = np.flatnonzero((high < upper[a.indices]) & (np.abs(high) < USELESS))
        if not len(raised) + len(lowered):
            break
        np.maximum.at(lower, a.indices[raised], low[raised])
        np.minimum.at(upper, a.indices[lowered], high[lowered])
        round_inward(lower, upper, program.integer)
        if np.any(lower > upper):  # by rounding or in earnest: a solver's certificate will tell
            return program.lower, program.upper
    # Where only outward rounding keeps two bounds apart they meet, at a given one if there is one.
    met = np.isfinite(lower) & (upper - lower <= CANCELLED * np.abs(lower))
    lower[met] = upper[met] = np.where(upper == program.upper, upper, lower)[met]
    return lower, upper


def activity(matrix: Matrix, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest value of each row."""
    low, high = lower[matrix.indices], upper[matrix.indices]
    return (
        row_sums(matrix, least_terms(matrix.data, low, high)),
        -row_sums(matrix, least_terms(-matrix.data, low, high)),
    )


def without_slack_sides(program: Program) -> Program:
    """Drop each side of an inequality that the bounds keep from binding."""
    least, most = activity(program.matrix, program.lower, program.upper)
    ranged = program.row_lower < program.row_upper
    low = np.where(ranged & (least >= program.row_lower), -np.inf, program.row_lower)
    high = np.where(ranged & (most <= program.row_upper), np.inf, program.row_upper)
    program, needed = (
        replace(program, row_lower=low, row_upper=high),
        (low > -np.inf) | (high < np.inf),
    )
    return program if needed.all() else program.keeping_rows(needed)


def with_whole_sides(program: Program) -> Program:
    """A row of integers is a multiple of its coefficients' common divisor, where they have one."""
    a = program.matrix
    whole = (row_sums(a, ~program.integer[a.indices]) == 0) & (np.diff(a.indptr) > 0)
    if not whole.any():
        return program
    divisor = np.zeros(len(whole))
    divisor[whole] = _common_divisors(a[whole])
    whole &= divisor > 0
    divisor[~whole] = 1
    old = np.array([program.row_lower, program.row_upper])
    new = old / divisor
    round_inward(new[0], new[1], whole, CANCELLED + program.noise)
    if np.any(whole & (new[0] > new[1])):
        raise Infeasible
    low, high = np.where(new == old / divisor, old, new * divisor)
    high = np.where(whole & (new[0] == new[1]), low, high)
    return replace(program, row_lower=low, row_upper=high)


def _common_divisors(matrix: Matrix) -> Floats:
    """For each row, the largest number that its entries are whole multiples of, or 0."""
    size, rows, starts = np.abs(matrix.data), entry_rows(matrix), matrix.indptr[:-1]
    fractional = row_sums(matrix, size != np.round(size)) > 0
    least = np.minimum.reduceat(size, starts)
    unit = np.where(fractional & (least > 0), least / DENOMINATOR, 1.0)
    multiple = size / unit[rows]
    broken = (np.abs(multiple - np.round(multiple)) > ROUNDING * multiple) | (multiple > USELESS)
    divisor = np.gcd.reduceat(np.where(broken, 1, np.round(multiple)).astype(np.int64), starts)
    divisor = np.where(fractional, least * (divisor / DENOMINATOR), divisor)
    return np.where(row_sums(matrix, broken) == 0, divisor, 0.0)


def with_small_big_m(program: Program, lower: Floats, upper: Floats) -> Program:
    """Shrink each binary's coefficient in a one-sided row to the most the row can be exceeded by.

    `lower` and `upper` are implied bounds. Those that a shrunk row rests on are written down, as
    they may have come from that very row.
    """
    a, rows = program.matrix, entry_rows(program.matrix)
    sign = 1.0 * np.isinf(program.row_lower) - np.isinf(program.row_upper)
    side = np.where(sign > 0, program.row_upper, np.where(sign < 0, -program.row_lower, np.inf))
    data = a.data * np.where(sign == 0, 1, sign)[rows]
    binary = (program.binary & (lower < upper))[a.indices]
    greatest = -least_terms(-data, lower[a.indices], upper[a.indices])
    taken, rest = np.where(binary, greatest, 0), np.where(binary, 0, greatest)
    base = rounded_up(side - row_sums(a, taken), row_sums(a, np.abs(taken)))
    with np.errstate(invalid="ignore"):
        excess = rounded_up(row_sums(a, rest) - base, row_sums(a, np.abs(rest)))
        # A row that is exceeded only by its data's rounding is met, as the final check will find.
        real = excess > exact_play(a, row_sums(a, np.abs(greatest)))
    excess = excess[rows]
    shrink = binary & real[rows] & (np.abs(data) > excess * (1 + EXACT))
    if not shrink.any():
        return program
    changed = row_sums(a, shrink) > 0
    data = np.where(shrink, np.sign(data) * excess, data)
    side = base + row_sums(a, np.where(binary, np.maximum(data, 0), 0))
    rested = np.zeros(program.size, bool)
    rested[a.indices[changed[rows]]] = True
    return replace(
        with_bounds(program, rested, lower, upper),
        matrix=sp.csr_array(
            (np.where(shrink, data * sign[rows], a.data), a.indices, a.indptr), a.shape
        ),
        row_lower=np.where(changed & (sign < 0), -side, program.row_lower),
        row_upper=np.where(changed & (sign > 0), side, program.row_upper),
    )


def with_bounds(program: Program, where: Mask, lower: Floats, upper: Floats) -> Program:
    lower = np.where(where, np.maximum(lower, program.lower), program.lower)
    upper = np.where(where, np.minimum(upper, program.upper), program.upper)
    settle(lower, upper, program.noise)
    return replace(program, lower=lower, upper=upper)

"""Products with the forms, and a Cholesky factor of theirs that follows the moving blocks."""

import math

from conicpersp.engines.projected.active.kernel.algebra import add_multiple, dot, forward
from conicpersp.engines.projected.active.kernel.layout import Coupling, Flag, Node, System, compiled
from conicpersp.engines.projected.active.kernel.losses import add_losses, bends_moved, is_kinked

# A pivot is raised to this share of its diagonal, so that R may be singular.
LEAST_PIVOT = 1e-8
# A member stays in the factor while its curvature has changed by less than this share of itself,
# plus the second share of a typical one.
DRIFT, SLIGHT = 1e-2, 1e-4
SPARSE = 8  # with this many blocks for each share, a product is first made for the shares alone


@compiled
def _make_row(node: Node, coupling: Coupling, j: int) -> None:
    """Put row j of R = F'F in the place of the oldest."""
    tally, tenants, factors = node.tally[0], coupling.tenants, coupling.factors
    slot = tally.evicted = (tally.evicted + 1) % len(tenants)
    if tenants[slot] >= 0:
        node.blocks[tenants[slot]].slot = -1
    node.blocks[j].slot, tenants[slot] = slot, j
    row = coupling.table[slot]
    for i in range(len(row)):
        row[i] = 0.0
    for f in range(len(factors)):
        add_multiple(row, factors[f, j], factors[f], len(row))
    tally.work += factors.size / 4


@compiled
def row_of(node: Node, coupling: Coupling, form: int, j: int) -> int:
    """Where the table has row j of a form's R."""
    if form:
        return coupling.forms[form].first + j
    if node.blocks[j].slot < 0:
        _make_row(node, coupling, j)
    return node.blocks[j].slot


@compiled
def multiply(node: Node, coupling: Coupling, everywhere: Flag) -> None:
    """Work out R x for every block, or at least for those that have shares."""
    tally, shares, x = node.tally[0], node.shares, coupling.x
    n, count = coupling.products.shape[1], tally.shares
    while count and shares[count - 1].block >= n:
        count -= 1
    everywhere = everywhere or n <= SPARSE * count
    for form in range(len(coupling.forms)):
        product = coupling.products[form]
        for j in range(n):
            product[j] = 0.0
        previous = -1
        for i in range(count):
            j = shares[i].block
            if j != previous and x[j] != 0:
                row = coupling.table[row_of(node, coupling, form, j)]
                if everywhere:
                    add_multiple(product, x[j], row, n)
                    tally.work += 5 + n / 8
                else:
                    last = -1
                    for k in range(count):
                        if shares[k].block != last:
                            last = shares[k].block
                            product[last] += x[j] * row[last]
                    tally.work += count
            previous = j
    if len(coupling.losses):
        add_losses(node, coupling, everywhere)


@compiled
def _remove_member(node: Node, system: System, gone: int) -> None:
    """Without its row, the rows below reach one past the diagonal. Rotations take that back."""
    tally, members, cholesky = node.tally[0], system.members, system.cholesky
    for i in range(gone + 1, tally.members):
        old, new = cholesky[i * (i + 1) // 2 :], cholesky[i * (i - 1) // 2 :]
        for t in range(gone):
            new[t] = old[t]
        carry = old[gone]
        for t in range(gone, i - 1):
            turn, entry = members[t], old[t + 1]
            new[t] = turn.cosine * carry + turn.sine * entry
            carry = turn.cosine * entry - turn.sine * carry
        last = 1 / old[i]
        new[i - 1] = reciprocal = 1 / math.sqrt(carry * carry + last * last)
        members[i - 1] = members[i]
        members[i - 1].cosine, members[i - 1].sine = carry * reciprocal, last * reciprocal
    tally.work += (tally.members - gone) * (tally.members + 20) / 2
    tally.members -= 1


@compiled
def _drop_members(node: Node, coupling: Coupling, system: System) -> None:
    """Those that no longer move, or whose curvature has changed; or all, if that is quicker."""
    tally, members, stale = node.tally[0], system.members, 0
    for i in range(tally.members):
        block = node.blocks[members[i].block]
        allowed = DRIFT * block.curvature + SLIGHT * tally.unit / block.unit**2
        if block.moving != tally.stamp or abs(block.curvature - members[i].curvature) > allowed:
            members[i].block, stale = -1, stale + 1
    for t in range(len(coupling.forms)):
        form = coupling.forms[t]
        if form.weight != node.rows[form.row].bend:
            form.weight, stale = node.rows[form.row].bend, tally.members
    if bends_moved(node, coupling) or 3 * stale > tally.members:
        tally.members = 0
    for i in range(tally.members - 1, -1, -1):
        if members[i].block < 0:
            _remove_member(node, system, i)
    for i in range(tally.members):
        node.blocks[members[i].block].member = i


@compiled
def refactor(node: Node, coupling: Coupling, system: System) -> bool:
    """Make L L' the forms' Hessian over the blocks that have a pivot, plus their curvatures.

    False means that there are more of them than the factor has room for.
    """
    tally, members, m = node.tally[0], system.members, len(coupling.losses)
    _drop_members(node, coupling, system)
    previous = -1
    for i in range(tally.shares):
        j, k = node.shares[i].block, tally.members
        block, repeated, previous = node.blocks[j], j == previous, j
        if repeated or block.moving != tally.stamp or block.member >= 0:
            continue
        if k == len(members):
            return False
        new, own = system.cholesky[k * (k + 1) // 2 :], block.curvature
        for t in range(k):
            new[t] = 0.0
        for form in range(len(coupling.forms)):
            weight = coupling.forms[form].weight
            if weight > 0:
                row = coupling.table[row_of(node, coupling, form, j)]
                own += weight * row[j]
                for t in range(k):
                    new[t] += weight * row[members[t].block]
        if is_kinked(coupling):  # few samples are at their kinks
            for sample in range(m):
                if coupling.losses[sample].bend:
                    weight = coupling.losses[sample].bend * coupling.design[j, sample]
                    own += weight * coupling.design[j, sample]
                    for t in range(k):
                        new[t] += weight * coupling.design[members[t].block, sample]
                    tally.work += k / 2
            tally.work += m / 2
        elif m:
            for t in range(m):
                coupling.scratch[t] = coupling.losses[t].bend * coupling.design[j, t]
            own += dot(coupling.scratch, coupling.design[j], m)
            for t in range(k):
                new[t] += dot(coupling.scratch, coupling.design[members[t].block], m)
            tally.work += m * (1 + k / 8)
        forward(system.cholesky, new, k)
        least = LEAST_PIVOT * max(own, tally.unit / block.unit**2)
        new[k] = 1 / math.sqrt(max(own - dot(new, new, k), least))
        members[k].block, members[k].curvature, block.member = j, block.curvature, k
        tally.members += 1
        tally.work += k * (k / 8 + 8)
    return True

"""A table laid out in the kernel's arrays, with the scales that its steps go by."""

from __future__ import annotations

import numpy as np

from conicpersp.engines.node_solver import PLACES
from conicpersp.engines.projected.active.kernel import layout
from conicpersp.engines.projected.active.kernel.layout import Records, State
from conicpersp.presolve.table import OBJECTIVE, Table
from conicpersp.presolve.table.table import CLIPPED, EXPONENTIAL, KINKED, LOGISTIC
from conicpersp.program import Floats, Ints

LOOSENESS = 0.02  # the last steps of a fractional node change neither its branching nor its fixings
SOFTNESS = 3e-7  # by how much of its typical term a row gives way to a typical price
SMALLEST_TERMS = 1e-2  # of a row's typical term: less may be noise around 0
MOST_MEMBERS = 1500  # past this, a dense factor of the support loses to a sparse conic solve
MOST_ACTIVE = 600  # and likewise for the rows that bind
TABLE_ENTRIES = 4_000_000  # how much of a factored R is kept multiplied out
LEAST_TABLE_ROWS = 64
LONG_ROW = 8  # a shorter one is left to the Newton steps, and not propagated
USUAL_BEND = {LOGISTIC: 0.25, EXPONENTIAL: 1.0, CLIPPED: 1.0, KINKED: 0.1}  # of a loss of weight 1
SAVED = 50_000  # shares, rows and changes of bounds along one path


def _records(count: int, dtype: np.dtype, **fields: object) -> Records:
    records = np.zeros(count, dtype)
    for name, values in fields.items():
        records[name] = values
    return records


def integers_of(table: Table) -> tuple[Ints, tuple[Records, Ints, Ints]]:
    """The program's integer columns in the table, their sites, and the slots' integers."""
    blocks = table.blocks
    block, slot = np.nonzero(blocks.integers >= 0)
    column = blocks.integers[block, slot]
    copy = column != blocks.columns[block, slot]
    own = np.zeros(column.max(initial=0) + 1, int)
    own[column[~copy]] = block[~copy]
    order = np.lexsort((copy, block, block != own[column], column))
    columns, first, integer = np.unique(column[order], return_index=True, return_inverse=True)
    block, slot, slots = block[order], slot[order], np.full(blocks.columns.shape, -1)
    slots[block[first], slot[first]] = integer[first]
    sites = _records(len(block), layout.SITE, block=block, bit=np.where(slot > 0, 1 << slot, 0))
    return columns, (sites, np.append(first, len(block)), slots.ravel())


def _typical(sizes: Floats) -> float:
    """The median of those that are not 0, or 0 if there are none."""
    sizes = np.sort(sizes[sizes > 0])
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 0.0


def _scales(table: Table) -> tuple[float, Floats, Floats, Floats]:
    """A typical cost, each block's stride and unit, and each row's typical term.

    Presolve has scaled the columns to about 1, but cannot scale an integer.
    """
    e, n, m = table.all_entries, len(table), len(table.row_lower)
    block, objective = table.pieces.block[e.piece], e.row == OBJECTIVE
    curvature, whole = np.zeros(n), table.is_whole
    np.maximum.at(curvature, block[objective], 2 * e.square[objective])
    if table.forms and table.forms[0].row == OBJECTIVE:
        curvature[: table.coupled] += table.forms[0].own
    if table.losses:
        weight = USUAL_BEND[table.losses.kind] * table.losses.weight
        curvature[: table.coupled] += weight @ table.losses.design**2
    parts = (
        curvature,
        np.abs(e.linear[objective]),
        np.abs(e.constant[objective]),
        e.power[objective],
    )
    cost = max(map(_typical, parts)) or 1.0
    stride = np.sqrt(np.divide(cost, curvature, out=np.ones(n), where=curvature > 0))
    unit = np.where(whole, stride, np.minimum(stride, 1.0))
    size, term = (np.abs(e.linear) + np.abs(e.square) + e.power) * unit[block], np.zeros(m)
    for sizes in (size * ~whole[block], np.maximum(size, np.abs(e.constant))):
        largest = np.zeros(m)
        np.maximum.at(largest, e.row, sizes)
        for form in table.forms:
            largest[form.row] = max(largest[form.row], _typical(form.own))
        term = np.where(term > 0, term, largest)
    return cost, stride, unit, np.where(term > 0, term, 1.0)


def _largest_constants(table: Table) -> Floats:
    """The largest entry of each long row to which every state adds a constant, none negative.

    A solution may mix the pieces of one state, so those must agree.
    """
    e, pieces, m = table.all_entries, table.pieces, len(table.row_lower)
    odd = (e.linear != 0) | (e.constant < 0)
    first = np.append(True, (np.diff(pieces.block) != 0) | (np.diff(pieces.state) != 0))
    if not first.all():
        state = (np.cumsum(first) - 1)[e.piece]
        _, one, at, count = np.unique(state * m + e.row, True, True, True)
        odd |= (e.constant != e.constant[one[at]]) | (
            count[at] < np.bincount(np.cumsum(first) - 1)[state]
        )
    counts = (np.bincount(e.row, odd, m) == 0) & (np.bincount(e.row, minlength=m) > LONG_ROW)
    largest, counts[OBJECTIVE] = np.zeros(m), False
    np.maximum.at(largest, e.row, e.constant * (counts & np.isfinite(table.row_upper))[e.row])
    return largest


def laid_out(table: Table, sites: Records, first_site: Ints, slots: Ints) -> State:
    pieces, e, starts = table.pieces, table.all_entries, table.starts
    n, count, m = len(table), len(pieces.block), len(table.row_lower)
    (cost, stride, unit, term), coupling = _scales(table), _coupling(table)
    curved = np.bincount(e.row, e.square + e.power > 0, m) > 0
    curved[[form.row for form in table.forms]] = True
    firsts, each = np.searchsorted(e.piece, np.arange(count + 1)), np.arange(n)
    node = layout.Node(
        _records(1, layout.TALLY, unit=cost, looseness=LOOSENESS, curved=curved[1:].any()),
        _records(
            n,
            layout.BLOCK,
            first=starts[:-1],
            last=starts[1:],
            home=table.blocks.home,
            best=table.blocks.home,
            rests=table.rests,
            others=np.diff(starts) - table.rests,
            coupled=each < table.coupled,
            whole=table.is_whole,
            selects=table.blocks.selects,
            step=table.blocks.step,
            integers=each * table.blocks.columns.shape[1],
            slot=-1 if len(coupling.factors) else each,
            stride=stride,
            unit=unit,
        ),
        _records(
            count,
            layout.PIECE,
            first=firsts[:-1],
            last=firsts[1:],
            **{
                name: getattr(pieces, name)
                for name in ("block", "state", "continued", "lower", "upper", "centre", "exponent")
            },
        ),
        _records(
            len(e.row),
            layout.ENTRY,
            **{name: getattr(e, name) for name in layout.ENTRY.names or ()},
        ),
        _records(
            m,
            layout.ROW,
            curved=curved,
            lower=table.row_lower,
            upper=table.row_upper,
            term=term,
            softness=SOFTNESS * term**2 / cost,
            largest=np.where(curved, 0.0, _largest_constants(table)),
            resting=table.row_terms + SMALLEST_TERMS * term,
        ),
        np.empty(count + 1, layout.SHARE),
    )
    for name in ("side", "price", "centre", "bend"):
        node.rows[name][OBJECTIVE] = 1
    k, active = min(table.coupled, MOST_MEMBERS), min(m, MOST_ACTIVE) + 1
    system = layout.System(
        np.empty(2 * count, layout.MOVE),
        np.empty(k, layout.MEMBER),
        np.empty(k * (k + 1) // 2 + 1),
        np.empty(active, np.int64),
        np.empty(min(2 * count * active, TABLE_ENTRIES)),
        np.empty(active * k + 1),
        np.empty(active * active),
        np.empty(active, np.int64),
        np.empty(active),
    )
    memory = layout.Memory(
        sites,
        first_site,
        slots,
        np.empty(n + 1, np.int64),
        np.empty(count + SAVED, layout.CHANGE),
        np.zeros(PLACES + 2, layout.FRAME),
        np.empty(count + min(count * PLACES, SAVED), layout.SHARE),
        np.empty(m + min(m * PLACES, SAVED), layout.HELD_ROW),
        np.empty(count, layout.SHARE),
    )
    return State(node, coupling, system, memory, _logic(table))


def _logic(table: Table) -> layout.Logic:
    e, selects = table.entries, table.blocks.selects[table.pieces.block]
    m, size = len(table.row_lower), np.where(selects[e.piece], np.abs(e.linear), np.inf)
    terms = np.bincount(e.row, size, m).astype(float)
    terms[[form.row for form in table.forms]] = np.inf
    selectors = _records(int(selects.sum()), layout.SELECTOR, piece=np.flatnonzero(selects))
    clauses = _records(m, layout.CLAUSE, pure=np.where(terms < np.inf, terms, 0.0))
    return layout.Logic(selectors, clauses[: m if selects.any() else 0])


def _coupling(table: Table) -> layout.Coupling:
    n, forms = table.coupled, table.forms
    slots = min(n, max(TABLE_ENTRIES // max(n, 1), LEAST_TABLE_ROWS))
    parts = [np.empty((slots, n)) if form.dense is None else form.dense for form in forms]
    names = ("kind", "shift", "weight", "lower", "upper") if table.losses else ()
    given = {name: getattr(table.losses, name) for name in names}
    losses = _records(len(given.get("shift", ())), layout.LOSS, **given)
    first = np.cumsum([0] + [len(part) for part in parts])[:-1]
    return layout.Coupling(
        _records(len(forms), layout.FORM, row=[form.row for form in forms], first=first),
        np.ascontiguousarray(
            parts[0] if len(parts) == 1 else np.vstack([np.zeros((0, n)), *parts])
        ),
        np.ascontiguousarray(forms[0].factors) if forms else np.zeros((0, n)),
        np.full(slots, -1),
        np.sqrt(np.maximum(np.reshape([form.own for form in forms], (len(forms), n)), 0)),
        np.zeros(len(table)),
        np.zeros((len(forms), n)),
        np.ascontiguousarray(table.losses.design.T) if table.losses else np.zeros((n, 0)),
        losses,
        np.zeros(len(losses)),
        np.zeros(len(losses)),
    )

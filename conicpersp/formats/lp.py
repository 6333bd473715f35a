"""CPLEX's LP format: HiGHS reads a rewritten text, and the stand-ins in it are then undone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from conicpersp.formats.draft import Model
from conicpersp.formats.highs import Linear, read_linear, with_entries
from conicpersp.formats.lp_rewrite import STAND_IN, Piece, infinite_line, rewrite, shown
from conicpersp.formats.quadratics import OBJECTIVE, Quadratic, with_quadratics
from conicpersp.formats.semicontinuous import with_semicontinuous
from conicpersp.formats.source import LARGEST, FileError, line_at
from conicpersp.program import widened

_INFINITE = f"A coefficient must be finite and below {LARGEST:g}, and a limit must be within reach."


def read_lp(text: str) -> Model:
    rewritten, last = rewrite(text), line_at(text, len(text))
    try:
        linear = read_linear(rewritten.text, ".lp")
    except FileError as error:
        if error.line is None and (line := infinite_line(text)):
            raise FileError(line, _INFINITE) from None
        raise FileError(error.line, shown(str(error))) from None
    model, quadratics = _restored(linear, rewritten.pieces)
    if not (names := model.names):
        raise FileError(last, "The model has no variables.")
    numbers = np.concatenate([model.cost, [model.constant], model.matrix.data])
    if not (np.abs(numbers) < LARGEST).all() or {"inf", "infinity"} & set(map(str.lower, names)):
        raise FileError(infinite_line(text) or last, _INFINITE)

    # HiGHS lets a binary keep wider bounds from the Bounds section.
    binary = model.integer & np.array([name in rewritten.binaries for name in names])
    model = replace(
        model,
        lower=np.where(binary, np.maximum(model.lower, 0), model.lower),
        upper=np.where(binary, np.minimum(model.upper, 1), model.upper),
        names=[name if name.isascii() else shown(name) for name in names],
    )
    semi = {
        j: rewritten.semi_lines.get(name, last)
        for j, name in enumerate(names)
        if name in linear.semicontinuous
    }
    return with_quadratics(with_semicontinuous(model, semi), quadratics)


def _restored(linear: Linear, pieces: list[Piece]) -> tuple[Model, dict[int, Quadratic]]:
    """The model with the linear pieces back in place of their stand-ins, and its quadratics."""
    model, read = linear.model, linear.model.names or []
    stand_ins = {j: pieces[int(name[1:])] for j, name in enumerate(read) if name[0] == STAND_IN}
    kept = [j for j in range(len(read)) if j not in stand_ins]
    columns = {read[j]: place for place, j in enumerate(kept)}

    def column(name: str) -> int:
        return columns.setdefault(name, len(columns))

    entries: list[tuple[int, int, float]] = []
    constants = np.zeros(len(model.row_lower))
    quadratics: dict[int, Quadratic] = {}
    by_column = model.matrix.tocsc()
    for j, piece in stand_ins.items():
        if (entry := by_column.indptr[j]) < by_column.indptr[j + 1]:
            row, scale = int(by_column.indices[entry]), float(by_column.data[entry])
        else:
            row, scale = OBJECTIVE, float(model.cost[j])
        if not 0 < abs(scale) < LARGEST:
            raise FileError(piece.line, "A term is outside the objective and the rows.")
        if row == OBJECTIVE and piece.terms and not piece.divided:
            raise FileError(piece.line, "Write the objective's quadratic terms as `[ ... ] / 2`.")
        for value, first, second in piece.terms:
            if first is None:
                constants[row] += scale * value
            elif second is None:
                entries.append((row, column(first), scale * value))
            else:
                if row not in quadratics:
                    name = "" if row == OBJECTIVE else shown(linear.row_names[row])
                    quadratics[row] = Quadratic(piece.line, name)
                quadratics[row].add(column(first), column(second), scale * value)

    new = len(columns) - len(kept)  # variables that HiGHS never saw have the default bounds
    matrix = widened(by_column[:, kept].tocsr(), len(columns))
    return replace(
        model,
        cost=np.append(model.cost[kept], np.zeros(new)),
        matrix=with_entries(matrix, entries),
        row_lower=model.row_lower - constants,
        row_upper=model.row_upper - constants,
        lower=np.append(model.lower[kept], np.zeros(new)),
        upper=np.append(model.upper[kept], np.full(new, np.inf)),
        integer=np.append(model.integer[kept], np.zeros(new, bool)),
        declared=len(columns),
        names=list(columns),
    ), quadratics

"""The linear part of an MPS or LP file, read by HiGHS."""

from __future__ import annotations

import re
import tempfile
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from conicpersp.formats.draft import Model
from conicpersp.formats.source import INFINITE, FileError
from conicpersp.program import Matrix

DROPPED = 1e-12  # HiGHS drops a matrix entry up to this size, so the readers go round it


class Linear(NamedTuple):
    model: Model
    row_names: list[str]  # empty where the file gives none
    semicontinuous: set[str]


def read_linear(text: str, suffix: str) -> Linear:
    import highspy

    highs = highspy.Highs()
    options = {
        "log_to_console": False,
        "small_matrix_value": DROPPED,
        "large_matrix_value": np.inf,
        "infinite_cost": np.inf,
        "infinite_bound": INFINITE,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    with tempfile.TemporaryDirectory() as folder:
        path, log_path = Path(folder, f"model{suffix}"), Path(folder, "log")
        path.write_bytes(text.encode())
        highs.setOptionValue("log_file", str(log_path))
        status = highs.readModel(str(path))
        highs.setOptionValue("log_file", "")
        messages = log_path.read_text("utf-8", "replace").replace(str(path), "")
    log = re.split(r"^(?=ERROR:|WARNING:)", messages, flags=re.MULTILINE)
    if status == highspy.HighsStatus.kError:
        raise _error(next((entry for entry in log if entry.startswith("ERROR:")), ""))
    # The readers leave HiGHS nothing to ignore, but for the rounding left where two terms cancel.
    for entry in log:
        if "ignored" in entry.partition("\n")[0] and "below tolerance" not in entry:
            raise _error(entry)

    lp, kinds = highs.getLp(), highspy.HighsVarType
    n, m, entries = lp.num_col_, lp.num_row_, lp.a_matrix_
    types = np.array([int(kind) for kind in lp.integrality_] or [0] * n)
    model = Model(
        maximise=lp.sense_ == highspy.ObjSense.kMaximize,
        cost=np.array(lp.col_cost_, float),
        constant=lp.offset_,
        matrix=sp.csc_array(
            (entries.value_, entries.index_, entries.start_), (m, n), float
        ).tocsr(),
        row_lower=np.array(lp.row_lower_, float),
        row_upper=np.array(lp.row_upper_, float),
        lower=np.array(lp.col_lower_, float),
        upper=np.array(lp.col_upper_, float),
        integer=np.isin(types, [int(kinds.kInteger), int(kinds.kSemiInteger)]),
        declared=n,
        names=list(lp.col_names_),
    )
    row_names = ["" if name.startswith("HiGHS_R") else name for name in lp.row_names_] or [""] * m
    semi = np.isin(types, [int(kinds.kSemiContinuous), int(kinds.kSemiInteger)])
    return Linear(model, row_names, set(compress(lp.col_names_, semi)))


def with_entries(matrix: Matrix, entries: list[tuple[int, int, float]]) -> Matrix:
    """The matrix plus the (row, column, value) entries that were kept from HiGHS."""
    table = np.array(entries).reshape(-1, 3)
    return matrix + sp.csr_array((table[:, 2], tuple(table[:, :2].T.astype(int))), matrix.shape)


def _error(entry: str) -> FileError:
    """HiGHS writes the cause, then `--> file:line:column`, an excerpt and perhaps `= help:`."""
    cause = " ".join(entry.partition("\n")[0].split()[1:]).removesuffix(" by HiGHS")
    place, advice = re.search(r"--> :(\d+):", entry), re.search(r"(?m)^ *= help: (.*)", entry)
    if "found end of file" in cause:
        cause = f"the file is truncated: {cause}"
    cause = (cause or "the file cannot be read") + (f"; {advice[1]}" if advice else "")
    return FileError(int(place[1]) if place else None, f"{cause[0].upper()}{cause[1:]}.")

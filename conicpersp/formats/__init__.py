"""Model files: CBF, MPS, LP and .nl in, and CBF out."""

from __future__ import annotations

import gzip
import os
from pathlib import Path
from typing import TYPE_CHECKING

from conicpersp.formats.saving import replace_file

if TYPE_CHECKING:
    import cvxpy as cp

    from conicpersp.formats.model import Model

__all__ = ["load", "read", "write"]

SUFFIXES = (".cbf", ".mps", ".qps", ".lp", ".nl")


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def read(path: str | os.PathLike[str]) -> cp.Problem:
    """The problem in a .cbf, .mps, .lp or .nl file, plain or gzipped.

    The file's variables are the entries of `problem.var_dict["x"]`. Where they have names, that
    variable's attribute `entry_names` lists them.

    Raises ValueError, with the file, the line and the cause, if the content is malformed,
    nonconvex or unsupported, and OSError if the file cannot be opened.
    """
    from conicpersp.formats.problem import to_problem

    return to_problem(load(path))


def load(path: str | os.PathLike[str]) -> Model:
    """The file as a program, with no use of CVXPY. Raises what `read` raises."""
    from conicpersp.formats import cbf_cones, lp, mps, nl, source
    from conicpersp.formats.algebra.translation import translate

    path = Path(path)
    if (suffix := _suffix(path)) not in SUFFIXES:
        raise ValueError(
            f"{path}: The name must end in .cbf, .mps, .lp or .nl, with or without .gz, "
            "to tell the format."
        )
    try:
        if suffix == ".nl":
            return nl.read_nl(path).model
        text = source.load(path)
        if suffix == ".cbf":
            return cbf_cones.read_cbf(text)
        return translate((lp.read_lp if suffix == ".lp" else mps.read_mps)(text), len(text))
    except source.FileError as error:
        raise error.located(path) from None


def write(problem: cp.Problem, path: str | os.PathLike[str]) -> None:
    """Save the problem's conic form as a .cbf or .cbf.gz file, with the same optimal value.

    A file that is already there is replaced only once the new one is complete.
    """
    import cvxpy as cp

    from conicpersp.bridge import to_program
    from conicpersp.bridge.curves import require_convex
    from conicpersp.formats import cbf_writer

    if not isinstance(problem, cp.Problem):
        raise TypeError(f"write takes a cvxpy.Problem first, not {type(problem).__name__}.")
    path = Path(path)
    if _suffix(path) != ".cbf":
        raise ValueError(f"{path}: Only CBF is written. End the name in .cbf or .cbf.gz.")
    maximise = isinstance(problem.objective, cp.Maximize)
    require_convex(program := to_program(problem), "write")
    content = cbf_writer.to_text(program, maximise).encode()
    if path.suffix.lower() == ".gz":
        content = gzip.compress(content, compresslevel=6, mtime=0)
    replace_file(path, content)

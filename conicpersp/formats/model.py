"""What a reader makes of a file."""

from __future__ import annotations

from dataclasses import dataclass

from conicpersp.formats.algebra.original import Original
from conicpersp.presolve.residues import without_residues
from conicpersp.program import Program


@dataclass(frozen=True, eq=False)
class Model:
    """The first `declared` columns of the program are the file's variables. A reader added the
    others. Where the file maximises, the program minimises the negative."""

    program: Program
    maximise: bool
    declared: int
    names: list[str] | None = None  # of the file's variables, if it has names
    original: Original | None = None  # unless the file was in conic form already
    # The file's name for each row and cone of the program, or "" where it stands for no named row.
    row_names: list[str] | None = None
    cone_names: list[str] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "program", without_residues(self.program))

"""The .sol file, in which a solver answers an .nl file."""

from __future__ import annotations

import numpy as np

from conicpersp.formats.nl_header import Header
from conicpersp.program import Floats


def to_text(
    header: Header, message: list[str], duals: Floats | None, x: Floats | None, code: int
) -> str:
    """A blank line ends the message, and none may follow the code."""
    given: list[list[float]] = [
        [] if v is None or not np.isfinite(v).all() else v.tolist() for v in (duals, x)
    ]
    tolerance = [] if header.tolerance is None else [header.tolerance]
    options = [len(header.options) + 2 * len(tolerance), *header.options]
    counts = [header.rows, len(given[0]), len(header.integer), len(given[1])]
    numbers = [*options, *counts, *tolerance, *given[0], *given[1]]
    lines = [" ".join(line.split()) for line in message]
    return "\n".join([*lines, "", "Options", *map(repr, numbers), f"objno 0 {code}", ""])

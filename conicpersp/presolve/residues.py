"""Read a row's side as 0 where it is what rounding left of one.

`sum(held + bought - sold) == 1` arrives as `sum(bought - sold) == 1e-16`. Taken at its word, that
forces a trade, and its fixed cost.
"""

from dataclasses import replace

import numpy as np

from conicpersp.presolve.bounds import implied_bounds
from conicpersp.program import Floats, Mask, Program, row_maxima
from conicpersp.proof.tolerances import CANCELLED, RESIDUE, RESIDUE_BITS, ROUNDING

DECADES = 10.0 ** np.arange(-12, 13)


def without_residues(program: Program) -> Program:
    a, sides = program.matrix, np.array([program.row_lower, program.row_upper])
    size = np.where(np.isfinite(sides), np.abs(sides), 0.0)
    if not (residue := (size > 0) & (size < RESIDUE)).any():
        return program
    largest = row_maxima(a, np.abs(a.data))
    units = np.where(largest > 0, largest, 1)[np.nonzero(residue)[1]]
    found = size[residue, None] * np.column_stack([1 / units, np.tile(DECADES, (len(units), 1))])
    residue[residue] = (_is_short(found) & (found < RESIDUE)).any(axis=1)
    if not residue.any():
        return program
    # The least that any one variable of the row can add to it, or 1 where none has bounds.
    terms = np.abs(a.data) * np.abs(implied_bounds(program)).max(axis=0)[a.indices]
    inverse = row_maxima(a, np.divide(1, terms, out=np.zeros(a.nnz), where=terms > 0))
    residue &= size * np.where(inverse > 0, inverse, 1) <= CANCELLED
    lower, upper = np.where(residue, 0.0, sides)
    return replace(program, row_lower=lower, row_upper=upper)


def _is_short(values: Floats) -> Mask:
    """Whether each has only a few binary digits, as a difference of close numbers does."""
    digits = np.frexp(values)[0] * 2.0**RESIDUE_BITS
    return np.abs(digits - np.round(digits)) <= ROUNDING * digits

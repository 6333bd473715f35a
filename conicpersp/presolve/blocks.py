"""Each switched variable as a block of its own: 0 when off, within an interval when on.

This is the two-piece case of the table of blocks, read off directly. The sweep, the flow and
Benders solve models of 100,000 such blocks in about the time that folding them would take.
"""

from dataclasses import dataclass

import numpy as np

from conicpersp.program import Floats, Ints, Mask, Program


@dataclass(frozen=True, eq=False)
class Blocks:
    """Block k has lower z ≤ x ≤ upper z and costs weight x² / z, where x is column variable[k]
    and z is column indicator[k]. The interval may be infinite and the weight may be 0."""

    variable: Ints
    indicator: Ints
    weight: Floats
    lower: Floats
    upper: Floats
    linking: Mask  # the program's rows that do not follow from the blocks' intervals


def find_blocks(program: Program) -> Blocks:
    """One block per switched variable, under the indicator of its square if it has one."""
    switches, squares, a = program.switches, program.squares, program.matrix
    indicator, weight = np.full(program.size, -1), np.zeros(program.size)
    indicator[switches.variable] = switches.indicator
    indicator[squares.variable], weight[squares.variable] = squares.indicator, squares.weight

    # A row  L ≤ p x + q z ≤ U  that allows (0, 0) says no more than  L - q ≤ p x ≤ U - q  when on.
    allows_off = (program.row_lower <= 0) & (program.row_upper >= 0)
    rows = np.flatnonzero((np.diff(a.indptr) == 2) & allows_off)
    first = a.indptr[rows]
    swapped = indicator[a.indices[first]] != a.indices[first + 1]
    at_x, at_z = first + swapped, first + ~swapped
    own = indicator[a.indices[at_x]] == a.indices[at_z]
    rows, at_x, at_z = rows[own], at_x[own], at_z[own]
    ends = (np.array([program.row_lower[rows], program.row_upper[rows]]) - a.data[at_z]) / a.data[
        at_x
    ]
    lower, upper = program.lower.copy(), program.upper.copy()
    np.maximum.at(lower, a.indices[at_x], ends.min(axis=0))
    np.minimum.at(upper, a.indices[at_x], ends.max(axis=0))

    linking = np.ones(a.shape[0], bool)
    linking[rows] = False
    x = np.flatnonzero(indicator >= 0)
    return Blocks(x, indicator[x], weight[x], lower[x], upper[x], linking)

"""The table of blocks: single variables with a few states each, and the rows that link them.

`cones` and `terms` write the program as sums of terms, `grouping` says which columns belong
together, `folding` turns each group into pieces, and `reading` puts the table together.
"""

from conicpersp.presolve.table.reading import Postsolve, tabulate
from conicpersp.presolve.table.table import OBJECTIVE, NoTable, Table

__all__ = ["OBJECTIVE", "NoTable", "Postsolve", "Table", "tabulate"]

"""The table of blocks: single variables with a few states each, and the rows that link them.

`expanding` writes the program as `terms`, `grouping` says which columns belong together, `folding`
turns each group into pieces, and `reading` puts the `table` together.
"""

from conicpersp.presolve.table.reading import tabulate
from conicpersp.presolve.table.table import OBJECTIVE, NoTable, Table
from conicpersp.presolve.table.unfolding import Unfolding

__all__ = ["OBJECTIVE", "NoTable", "Table", "Unfolding", "tabulate"]

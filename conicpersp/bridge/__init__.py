"""The way between CVXPY problems and programs. Only this layer and `atoms` know CVXPY's insides.

Importing it adds the atoms and the solver to CVXPY. It also imports all of the solver, as an import
during a solve would hang a child forked meanwhile, and fails once the main thread has ended.
"""

from conicpersp import atoms
from conicpersp.bridge.clashes import conflict
from conicpersp.bridge.compiled import to_program
from conicpersp.bridge.explanation import explain
from conicpersp.bridge.reformulation import reformulate
from conicpersp.bridge.solver import register, solve
from conicpersp.bridge.sweeping import sweep

__all__ = ["conflict", "explain", "reformulate", "solve", "sweep", "to_program"]

atoms.register()
register()

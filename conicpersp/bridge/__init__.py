"""The way between CVXPY problems and programs. Only this layer and `atoms` know CVXPY's insides.

Importing it adds the atoms and the solver to CVXPY.
"""

from conicpersp import atoms
from conicpersp.bridge.compiled import to_program
from conicpersp.bridge.explanation import explain
from conicpersp.bridge.infeasibility import conflict
from conicpersp.bridge.reformulation import reformulate
from conicpersp.bridge.solver import register, solve
from conicpersp.bridge.sweeping import sweep

__all__ = ["conflict", "explain", "reformulate", "solve", "sweep", "to_program"]

atoms.register()
register()

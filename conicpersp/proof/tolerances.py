"""Every tolerance that a verdict depends on. Compiled kernels use the same ones.

Each is a share of the terms that were summed, unless it says otherwise.
"""

# Arithmetic

# The error of adding a few floating-point numbers. It comes off every bound, and it is all the
# play that a big-M earns its row.
ROUNDING = 1e-15
# The error of a long sum, or of a solved linear system. A reduced cost this small counts as 0, as
# it would be if its column's coefficients were changed in their thirteenth digit. A larger one is
# charged over the variable's whole range.
CANCELLED = 1e-13
# Two numbers that were worked out from the data are meant to be equal if they differ by no more.
SAME = 1e-12

# Solutions

# A row may be off by this share of its largest continuous term: ten times what interior-point
# solvers deliver, and a tenth of what users' own checks usually allow.
FEASIBLE = 1e-7
# A user's start is held to that usual check.
START_FEASIBLE = 1e-6
# A row of whole numbers and constants has no solver's error in it, only the data's rounding. So a
# contradiction must be larger than this to prove anything: ten times 0.1 does meet a demand of 1.
EXACT = 1e-9
# That rounding is under this share of a unit or of the row's least coefficient, whatever the rest.
GRAIN = 1e-4

# Gaps

# No smaller relative gap is pursued, as ties would never close.
LEAST_GAP = 1e-8
# A bound that agrees with a value to this share proves it, whatever gap was asked for. It is a
# hundredth of the default gap, and within reach of an interior-point solver.
AGREEMENT = 1e-6

# Other solvers

# A MILP solver lets integers and rows be off by this much, and reduced costs by a tenth of it.
MILP_ERROR = 1e-6
# So it resolves numbers only within this factor of 1, and of each other in a row.
MILP_RANGE = 1e5

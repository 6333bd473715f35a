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

# A row's side is what rounding left of 0 if it is under CANCELLED of its variables' ranges, under
# RESIDUE in the user's units, and has no more than so many binary digits, which no decimal has.
# The row may have been multiplied by a power of ten since.
RESIDUE, RESIDUE_BITS = 1e-6, 12
# A matrix with a unit diagonal counts as semidefinite if adding this to the diagonal makes it so.
# Covariances that were estimated, rounded or stored in single precision need that much.
SEMIDEFINITE = 1e-6

# Solutions

# A row may be off by this share of its largest continuous term: ten times what interior-point
# solvers deliver, and a tenth of what users' own checks usually allow.
FEASIBLE = 1e-7
# A user's start is held to that usual check.
START_FEASIBLE = 1e-6
# The last solution is mended to this, if it can be, before its value is compared with the bound.
# Where a row's terms cancel, the play above could be worth more than the gap.
POLISHED = 1e-14
# A row of whole numbers and constants has no solver's error in it, only the data's rounding. So a
# contradiction must be larger than this to prove anything: ten times 0.1 does meet a demand of 1.
EXACT = 1e-9
# That rounding is under this share of a unit or of the row's least coefficient, whatever the rest.
GRAIN = 1e-4
# A file's own expression holds if it may at some point whose values differ by this share of their
# size, or of 1. That is far above a solver's error, and far below what a wrong translation shows.
NEARBY = 1e-5
# Bounds that have travelled through several rows contradict each other only if they cross by this
# share of their size, or of 1. A smaller contradiction is left for a certificate to prove.
CROSSED = 1e-5

# Gaps

# No smaller relative gap is pursued, as ties would never close.
LEAST_GAP = 1e-8
# A bound that agrees with a value to this share proves it, whatever gap was asked for. It is a
# hundredth of the default gap, and within reach of an interior-point solver.
AGREEMENT = 1e-6
# No relative gap closes on an optimum of 0. Where the solution uses nothing that costs, a bound
# proves it within this share of the objective's least term, or of 1 if that is less.
NEAR_ZERO = 1e-7
# Otherwise the value may be real, beside an offset that has inflated that term. Value and bound are
# then 0 only under what double precision leaves of an offset, or its square if there are curves.
ZERO = 1e-12
# An optimum that presolve builds into the model must be known to this share, far below any gap.
CERTAIN = 1e-7

# Other solvers

# A MILP solver lets integers and rows be off by this much, and reduced costs by a tenth of it.
MILP_ERROR = 1e-6
# So it resolves numbers only within this factor of 1, and of each other in a row.
MILP_RANGE = 1e5

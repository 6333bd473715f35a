# Status = optimal
# Objective value = -2.3038475776014957
x[0] 5.196152422398504
x[1] 3

# Status = optimal
# Objective value = 6.5
u 1
v 0
x 2
y 0

# Status = optimal
# Objective value = -0.2817181728975031
x[0] 2.718281827102497
x[1] 1

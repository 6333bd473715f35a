"""What a verdict rests on: bounds, feasibility, rays, and every tolerance among them.

Nothing here believes a solver or knows an estimate of a variable's size. Each check compares a sum
with its own terms, so it gives the same answer in any units.
"""

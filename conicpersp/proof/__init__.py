"""What a verdict rests on: bounds, feasibility, rays, the gap, and every tolerance among them.

Nothing here believes a solver. Each check compares a sum with its own terms, so it gives the same
answer in any units.
"""

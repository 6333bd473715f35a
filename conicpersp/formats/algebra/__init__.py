"""From a file's expressions and conditions to cones, by rules that prove convexity."""

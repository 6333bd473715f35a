"""Where the command `conicpersp` starts.

It stands outside the package so that it is imported first. The package sees that, and leaves CVXPY
to the commands that need it. The others start sooner, and Ctrl-C meets no slow import unguarded.
"""

from conicpersp.cli import main

__all__ = ["main"]

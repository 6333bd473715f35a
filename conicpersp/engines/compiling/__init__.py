"""How kernels are compiled and cached, without holding up a solve, an exit or Ctrl-C.

A module of kernels marks its entry points with `kernel` and their helpers with `inner`, and is
imported only by a warm-up: a function without arguments, which can be pickled, and which calls each
entry point once. The choice of an engine asks whether its warm-up is `at_hand`, and an engine that
cannot do without waits until it is `ready`.
"""

from conicpersp.engines.compiling.decorators import by_class, inner, kernel
from conicpersp.engines.compiling.jobs import WarmUp, at_hand, on_behalf_of, ready

__all__ = ["WarmUp", "at_hand", "by_class", "inner", "kernel", "on_behalf_of", "ready"]

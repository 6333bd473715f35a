"""On/off optimisation models in CVXPY, solved with perspective reformulations.

Importing this package adds its atoms and the solver "CONICPERSP" to CVXPY. Names that it lacks
fall through to CVXPY, so `import conicpersp as cp` works too.
"""

import importlib as _importlib
import sys as _sys
from typing import Any as _Any

from conicpersp.result import Result

# The command line imports CVXPY only if it needs it. Under -m, `argv` does not yet name the module.
_AS_MODULE = _sys.argv[:1] == ["-m"] and _sys.orig_argv[-len(_sys.argv)] == __name__
if not (_AS_MODULE or "_conicpersp_command" in _sys.modules):
    from conicpersp.atoms import (
        cardinality,
        disjunction,
        implies,
        perspective_congestion,
        perspective_power,
        perspective_quad,
        perspective_quad_form,
        semicontinuous,
        switched_cost,
    )
    from conicpersp.bridge import conflict, explain, reformulate, solve, sweep
    from conicpersp.formats import read, write

__all__ = [
    "Result",
    "cardinality",
    "conflict",
    "disjunction",
    "explain",
    "implies",
    "perspective_congestion",
    "perspective_power",
    "perspective_quad",
    "perspective_quad_form",
    "read",
    "reformulate",
    "semicontinuous",
    "solve",
    "sweep",
    "switched_cost",
    "write",
]


def __getattr__(name: str) -> _Any:
    if name in ("models", "plots"):
        return _importlib.import_module(f"{__name__}.{name}")
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version(__name__)
    if not name.startswith("__") and hasattr(cvxpy := _sys.modules.get("cvxpy"), name):
        return getattr(cvxpy, name)
    raise AttributeError(f"Neither conicpersp nor cvxpy has an attribute {name!r}.")


def __dir__() -> list[str]:
    theirs = (name for name in dir(_sys.modules.get("cvxpy")) if name[0] != "_")
    return sorted({*__all__, "models", "plots", *theirs})

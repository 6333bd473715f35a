"""`conicpersp STUB -AMPL [name=value ...]`, as Pyomo, AMPL and JuMP call a solver.

The model is in STUB.nl and the answer goes to STUB.sol, with a code for every outcome.
"""

from __future__ import annotations

import os
import re
import warnings
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

from conicpersp.formats import sol
from conicpersp.formats.nl import NlFile, read_nl
from conicpersp.formats.saving import replace_file
from conicpersp.formats.solving import solve_model
from conicpersp.formats.source import FileError
from conicpersp.options import Options
from conicpersp.pipeline import Outcome
from conicpersp.prices import prices
from conicpersp.program import Floats

# A code's hundreds tell the client the kind of outcome. Pyomo takes those below 200 for optimal.
_CODES = {"optimal": 0, "infeasible": 200, "unbounded": 300, "numerical": 500}
_CODES |= {"time_limit": 400, "node_limit": 401, "interrupted": 402}
_OPTION = re.compile(r"""([^\s=]+)(?:\s*=\s*|\s+|$)("[^"]*"|'[^']*'|\S*)""")
_TRUTHS = {"1": True, "true": True, "0": False, "false": False}


def run(words: list[str]) -> int:
    """The answer is 0 once STUB.sol is written. Bad input raises ValueError, and writes nothing."""
    if len(words) < 2 or words[1] != "-AMPL":
        raise ValueError("The AMPL protocol's call is: conicpersp STUB -AMPL [name=value ...]")
    path = Path(words[0].removesuffix(".nl") + ".nl")
    given = _given(os.environ.get("conicpersp_options", ""))  # noqa: SIM112
    given |= _given(" ".join(words[2:]))
    wants_duals, options = given.pop("duals", True), Options.parse({"warm_start": True} | given)
    try:
        file = read_nl(path)
    except FileError as error:
        raise error.located(path) from None
    with warnings.catch_warnings(record=True) as caught:
        outcome = solve_model(file.model, options, file.start if options.warm_start else None)
    status, x = outcome.result.status, outcome.x
    message = [_summary(outcome), *(str(warning.message) for warning in caught)]
    duals = _duals(file, x, options) if wants_duals and x is not None else None
    values = None if x is None else x[: file.model.declared]
    text = sol.to_text(file.header, message, duals, values, _CODES[status])
    replace_file(path.with_suffix(".sol"), text.encode())
    print("\n".join(message))
    return 0


def _given(text: str) -> dict[str, Any]:
    """Each value is of its option's type where it can be. The option's own check refuses others."""
    switches = {f.name for f in fields(Options) if isinstance(f.default, bool)} | {"duals"}
    given: dict[str, Any] = {}
    for name, word in _OPTION.findall(text):
        given[name] = word = word.strip("\"'")
        if name in switches:
            if word.lower() not in _TRUTHS:
                raise ValueError(f"The option {name} must be 0 or 1, not {word!r}.")
            given[name] = _TRUTHS[word.lower()]
        elif re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf", word, re.I):
            given[name] = int(value) if (value := float(word)).is_integer() else value
    return given


def _summary(outcome: Outcome) -> str:
    result = outcome.result
    parts = [f"conicpersp {version('conicpersp')}, {result.status}"]
    if result.objective is not None:
        parts.append(f"objective {result.objective:.9g}")
    elif result.status not in ("infeasible", "unbounded"):
        parts.append("no solution")
    return ", ".join([*parts, f"bound {result.bound:.9g}", f"{result.nodes} nodes"])


def _duals(file: NlFile, x: Floats, options: Options) -> Floats | None:
    """Of the model with its integers fixed, where they can be found and checked."""
    model = file.model
    if model.original is None or (found := prices(model.program, x, options.conic_solver)) is None:
        return None
    return model.original.duals(model.program, x, found)

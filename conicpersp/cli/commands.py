"""`conicpersp solve` and `conicpersp explain`."""

from __future__ import annotations

import io
import math
import os
import sys
from argparse import Namespace
from contextlib import redirect_stdout, suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from conicpersp import formats
from conicpersp.cli import report
from conicpersp.formats.saving import replace_file
from conicpersp.options import Options

if TYPE_CHECKING:
    from conicpersp.formats.model import Model

# The rows that clash are sought for as long as the solve took, or at least these seconds.
DIAGNOSIS = 10.0


def explain(arguments: Namespace) -> int:
    from conicpersp import bridge

    print(bridge.explain(formats.read(arguments.file)))
    return report.VERDICT


def solve(arguments: Namespace) -> int:
    from conicpersp.formats.solving import solve_model

    target: Path | None = arguments.solution
    if target is not None:
        _check_target(target, arguments.file)
    model = formats.load(arguments.file)
    options = {f.name: getattr(arguments, f.name) for f in fields(Options) if f.name in arguments}
    options["verbose"] = arguments.verbose or not (arguments.quiet or arguments.json)
    progress = sys.stderr if arguments.json else sys.stdout
    with redirect_stdout(progress if target is None else _Dispensable(progress)):
        outcome = solve_model(model, Options.parse(options))
    result = outcome.result

    try:
        if target is not None and outcome.x is not None:
            _save(target, report.solution(result, model.names, outcome.x[: model.declared]))
        elif target is not None:
            print(
                f"conicpersp: There is no solution, so {target} was not written.", file=sys.stderr
            )
    finally:  # a solution that cannot be saved must not cost the result too
        if options["verbose"] and not arguments.json:
            print()
        print(report.as_json(result) if arguments.json else report.summary(result))
    if result.status == "infeasible" and not arguments.json:
        left = options.get("time_limit", math.inf) - result.seconds
        _show_conflict(model, min(left, max(result.seconds, DIAGNOSIS)))
    return report.exit_status(result)


def _show_conflict(model: Model, seconds: float) -> None:
    sys.stdout.flush()
    with suppress(KeyboardInterrupt):  # the verdict stands
        from conicpersp.bridge.clashes import clash
        from conicpersp.bridge.naming import printable
        from conicpersp.formats.problem import to_problem

        if found := clash(to_problem(model), seconds, seconds):
            print(report.line("conflict", printable(str(found))))


def _save(target: Path, text: str) -> None:
    # /dev/stdout may lead to a log that the shell opened, which must not be replaced.
    if target.exists() and os.path.samestat(target.stat(), os.fstat(1)):
        print(text, end="")
    else:
        replace_file(target, text.encode())


def _check_target(target: Path, model: Path) -> None:
    """Find what would stop the solution from being saved, before the solve and not after it."""
    named_as_model = target.name.lower().removesuffix(".gz").endswith(formats.SUFFIXES)
    if target.exists() and (target.samefile(model) or named_as_model):
        raise ValueError(f"{target}: The solution would replace a model. Choose another name.")
    if target.is_dir():
        raise ValueError(f"{target}: This is a folder. Give --solution the name of a file.")
    if target.exists() and not os.access(target, os.W_OK):
        raise ValueError(f"{target}: The file is write-protected.")
    if target.is_file() or not target.exists():
        folder = Path(os.path.realpath(target)).parent
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise ValueError(f"{target}: The folder {folder} is missing or write-protected.")


class _Dispensable(io.TextIOBase):
    """Progress whose reader may go away without ending a solve that has a file to write."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with suppress(BrokenPipeError):
            self._stream.write(text)
            self._stream.flush()
        return len(text)

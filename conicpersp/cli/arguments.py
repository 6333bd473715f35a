"""The commands and their flags."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from conicpersp.cli import commands, demo, kernels
from conicpersp.options import CONIC_SOLVERS, ENGINES, Options

_FILE = "a .cbf, .mps, .lp or .nl file, plain or gzipped"
_OPTIONS: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "rel_gap": (float, "GAP", f"stop at this relative gap (default: {Options.rel_gap:g})"),
    "abs_gap": (float, "GAP", "stop at this absolute gap"),
    "time_limit": (float, "SECONDS", "stop after this time"),
    "node_limit": (int, "NODES", "stop after this many nodes"),
    "memory_limit": (float, "MB", "search depth-first once the open nodes take this much"),
    "threads": (int, "COUNT", "threads for the search (default: the available cores)"),
    "engine": (str, "NAME", f"{', '.join(ENGINES)} (default: {Options.engine})"),
    "conic_solver": (str, "NAME", f"{', '.join(CONIC_SOLVERS)} (default: {Options.conic_solver})"),
}


def parser() -> argparse.ArgumentParser:
    main = argparse.ArgumentParser(
        prog="conicpersp",
        description="Solve mixed-integer cone programs, with perspective reformulations.",
        epilog="Exit status: 0 for a verdict, 1 for a limit, 2 for bad input. Pyomo, AMPL and JuMP "
        "call it as: conicpersp STUB -AMPL [name=value ...]",
    )
    named = f"conicpersp {version('conicpersp')}"
    main.add_argument("-v", "--version", action="version", version=named)
    choices = main.add_subparsers(required=True, metavar="{solve,explain,compile,demo}")

    def command(name: str, run: Callable[[Any], int], summary: str) -> argparse.ArgumentParser:
        sub = choices.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(run=run)
        return sub

    solve = command("solve", commands.solve, "solve a model file")
    solve.add_argument("file", type=Path, metavar="FILE", help=_FILE)
    solve.add_argument("--json", action="store_true", help="print the result as one JSON object")
    solve.add_argument(
        "-o", "--solution", type=Path, metavar="PATH", help="save the best solution in this file"
    )
    table = solve.add_mutually_exclusive_group()
    table.add_argument("-q", "--quiet", action="store_true", help="leave out the progress table")
    table.add_argument(
        "-v", "--verbose", action="store_true", help="with --json, show progress on standard error"
    )
    group = solve.add_argument_group("solver options")
    for name, (kind, metavar, text) in _OPTIONS.items():
        flag = "--" + name.replace("_", "-")
        group.add_argument(
            flag, type=_option(name, kind), metavar=metavar, help=text, default=argparse.SUPPRESS
        )
    group.add_argument(
        "--no-perspective",
        dest="perspective",
        action="store_false",
        help="solve the model as written, without strengthening its on/off parts",
    )

    explain = command("explain", commands.explain, "show the on/off structure of a model file")
    explain.add_argument("file", type=Path, metavar="FILE", help=_FILE)

    build = command("compile", kernels.run, "compile every kernel now, and not during a solve")
    build.add_argument("-q", "--quiet", action="store_true", help="leave out the progress bar")

    show = command("demo", demo.run, "solve a portfolio with and without the perspective")
    show.add_argument("--assets", type=int, default=200, metavar="COUNT", help="default: 200")
    show.add_argument(
        "--time-limit",
        type=_option("time_limit", float),
        default=5.0,
        metavar="SECONDS",
        help="for each of the two solves (default: 5)",
    )
    return main


def _option(name: str, kind: Callable[[str], Any]) -> Callable[[str], Any]:
    """Check a flag as the solver would, before any time goes into reading the file."""

    def convert(word: str) -> Any:
        try:
            value = kind(word)
        except ValueError:
            value = word  # the solver's own message says what it wants
        try:
            Options.parse({name: value})
        except ValueError as error:
            raise argparse.ArgumentTypeError(
                str(error).removeprefix(f"The option {name} ")
            ) from None
        return value

    return convert

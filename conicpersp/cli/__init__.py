"""The command line: `conicpersp solve`, `explain`, `compile` and `demo`, and the AMPL protocol.

Each command imports what it needs once it runs, where Ctrl-C is caught.
"""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Sequence

from conicpersp.cli.arguments import parser
from conicpersp.cli.report import BAD_INPUT, LIMIT

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. The answer is 0 for a verdict, 1 for a limit and 2 for bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack the signs in a name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _run(sys.argv[1:] if argv is None else list(argv))
        print(end="", flush=True)
    except BrokenPipeError:
        _discard_output()
        return LIMIT
    except KeyboardInterrupt:
        return _fail("Interrupted.", LIMIT)
    except ImportError as error:  # which an extension makes of Ctrl-C while it loads
        if not isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
            raise
        return _fail("Interrupted.", LIMIT)
    except MemoryError:
        return _fail("Out of memory.", LIMIT)
    except OSError as error:
        if error.filename is None:
            _discard_output()
        place = "" if error.filename is None else f"{error.filename}: "
        return _fail(f"{place}{error.strerror or error}.", BAD_INPUT)
    except ValueError as error:
        return _fail(str(error), BAD_INPUT)
    return status


def _run(words: list[str]) -> int:
    if "-AMPL" in words:
        from conicpersp.cli import ampl

        return ampl.run(words)
    arguments = parser().parse_args(words)
    return int(arguments.run(arguments))


def _fail(message: str, status: int) -> int:
    print(f"conicpersp: {message}", file=sys.stderr)
    return status


def _discard_output() -> None:
    """Python flushes standard output as it exits, and would report the same failure again."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

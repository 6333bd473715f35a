"""The process that runs a warm-up, and so fills the cache. It ends when its parent does."""

import gc
import itertools
import os
import pickle
import secrets
import subprocess
import sys
import threading
import zlib
from contextlib import suppress
from pathlib import Path

from conicpersp.engines.compiling import store

# Scripts that are shorter than the compilation of one function would never fill the cache. So when
# this many have left it unfinished, the next waits at its exit for the rest.
UNFINISHED_RUNS = 4
WAITING = "conicpersp: Finishing the solver's kernels before the exit, once. Ctrl-C skips this."

# Numba makes so many objects that Python's usual collections take a seventh of its time.
COLLECT_AFTER = 500_000

# The package is entered without its __init__, which would import CVXPY.
START = f"""
import sys, types
sys.modules["conicpersp"] = package = types.ModuleType("conicpersp")
package.__path__ = [sys.argv[1]]
from {__name__} import main
main(bytes.fromhex(sys.argv[2]))
"""


class Process:
    """Runs a pickled warm-up. Raises OSError where none can be started."""

    def __init__(self, warm_up: bytes) -> None:
        # In a frozen or embedded interpreter, the executable is the user's application.
        if hasattr(sys, "frozen") or "python" not in Path(sys.executable or "").name.lower():
            raise OSError("no interpreter to start")
        self._tally = _tally(warm_up)
        package, paths = Path(__file__).parents[2], [os.path.abspath(each) for each in sys.path]
        settings = {"PYTHONPATH": os.pathsep.join(paths), "OPENBLAS_NUM_THREADS": "1"}
        end, lifeline = os.pipe()
        self._lifeline = os.fdopen(lifeline, "wb", buffering=0)
        with os.fdopen(end, "rb") as listening:
            self._popen = subprocess.Popen(
                [sys.executable, "-P", "-c", START, str(package), warm_up.hex()],
                stdin=listening,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | settings,
                start_new_session=True,  # Ctrl-C is for the solve
            )

    def finish(self) -> None:
        """Wait for the end, and take over the code that it could not write."""
        assert self._popen.stdout is not None
        with self._lifeline, open(self._popen.stdout.fileno(), "rb", 0, closefd=False) as pipe:
            output = pipe.read()
            self._popen.wait()
        self._popen.stdout.close()
        with suppress(Exception):
            store.unwritten.update(pickle.loads(output))

    def stop(self, may_wait: bool) -> None:
        with suppress(OSError, KeyboardInterrupt):
            if self._popen.poll() is None and self._count_run() > UNFINISHED_RUNS and may_wait:
                print(WAITING, file=sys.stderr, flush=True)
                self._popen.wait()
        self._popen.kill()
        self._popen.wait()

    def _count_run(self) -> int:
        if self._tally is None:
            return 0
        with self._tally.open("ab") as tally:
            tally.write(b".")
            tally.flush()  # which fails on a full disk, where a wait would be in vain
            return tally.tell()

    def disown(self) -> None:
        """In a forked child, which must not keep its parent's process alive."""
        self._lifeline.close()


def _tally(warm_up: bytes) -> Path | None:
    """A file with a byte for each unfinished run. Whoever compiles holds a lock on it."""
    return store.note(f"runs-{zlib.crc32(warm_up):08x}")


def main(warm_up: bytes) -> None:
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    output, sys.stdout = sys.stdout.buffer, sys.stderr
    gc.set_threshold(COLLECT_AFTER)
    from numba.core.bytecode import FunctionIdentity

    # These numbers tell closures apart in the names of symbols, which other processes link.
    FunctionIdentity._unique_ids = itertools.count(secrets.randbits(40))
    with open(_tally(warm_up) or os.devnull, "ab") as tally:
        with suppress(ImportError, OSError):  # without the lock, work is only done twice
            import fcntl

            fcntl.flock(tally, fcntl.LOCK_EX)
        pickle.loads(warm_up)()
        with suppress(OSError):
            tally.truncate(0)
    output.write(pickle.dumps(store.unwritten))
    output.flush()
    os._exit(0)


def _end_with_the_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)

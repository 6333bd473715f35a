"""Run each warm-up once: from the cache if it can be, and else after a process has filled it.

That happens in a thread, so that whoever waits for it can watch a clock and hear Ctrl-C.
"""

import atexit
import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from conicpersp.clock import Clock
from conicpersp.engines.compiling import store
from conicpersp.engines.compiling.process import Process
from conicpersp.options import Options

WarmUp = Callable[[], object]

NOTICE = "Compiling the solver's kernels. This takes some seconds, once: they are cached on disk."
POLL = 0.02  # seconds between looks at the clock


def at_hand(warm_up: WarmUp, options: Options, clock: Clock) -> bool:
    """Whether its kernels are loaded. If not, they are on their way, and it is cheap to ask again.

    This waits for the cache. It waits for the compiler only where the user has asked for one
    engine, or for a result that repeats, which a change of engine at any moment would spoil.
    """
    asked = _users.get(options)
    repeats = asked.threads is not None or asked.node_limit is not None
    if repeats or asked.engine != "auto" or os.environ.get("CONICPERSP_WAIT") == "1":
        return ready(warm_up, options, clock)
    job = _job(warm_up)
    return job.wait(job.looked, options, clock)


def ready(warm_up: WarmUp, options: Options, clock: Clock) -> bool:
    """Whether its kernels are loaded, waiting for the compiler too while the clock allows."""
    job = _job(warm_up)
    return job.wait(job.done, options, clock)


@contextmanager
def on_behalf_of(options: Options) -> Iterator[None]:
    """Around a solve. Those that it makes for itself wait for the compiler only if it does."""
    token = _users.set(_users.get(options))
    try:
        yield
    finally:
        _users.reset(token)


class _Missing(BaseException):
    """Ends a warm-up at the first function that is not in the cache."""


def require_leave_to_compile() -> None:
    job = threading.current_thread()
    if isinstance(job, _Job) and not job.may_compile:
        raise _Missing


class _Job(threading.Thread):
    def __init__(self, warm_up: WarmUp) -> None:
        super().__init__(name="conicpersp-kernels", daemon=True)
        self.looked, self.done = threading.Event(), threading.Event()  # in the cache; with all
        self.process: Process | None = None
        self.may_compile = self.abandoned = self.interrupted = self._announced = False
        self._warm_up = warm_up
        self._error: Exception | None = None

    def run(self) -> None:
        try:
            # An empty cache needs no look, which would cost a first run the import of Numba.
            if (store.is_empty() and "numba" not in sys.modules) or not self._has_run():
                with _numba, suppress(OSError):
                    self.process = Process(pickle.dumps(self._warm_up))
                self.looked.set()
                if self.process is not None:
                    self.process.finish()
                # What the process has failed to compile is compiled here, or shows its error.
                self.may_compile = not self.abandoned
                if not self._has_run():
                    raise RuntimeError("The kernels were not compiled, as Python is exiting.")
        except Exception as error:
            self._error = error
        finally:
            self.done.set()
            self.looked.set()

    def wait(self, event: threading.Event, options: Options, clock: Clock) -> bool:
        while True:
            if self.looked.is_set() and not self.done.is_set() and not self._announced:
                self._announced = True
                logging.getLogger("conicpersp").info(NOTICE)
                if options.verbose:
                    print(NOTICE, flush=True)
            if event.is_set() or clock.expired():
                break
            try:
                event.wait(min(POLL, clock.left()))
            except KeyboardInterrupt:
                self.interrupted = True
                raise
        done = self.done.is_set()
        if self._error is not None:
            raise self._error
        return done

    def _has_run(self) -> bool:
        with _numba, suppress(_Missing):
            if not self.abandoned:
                self._warm_up()
                return True
        return False


def _job(warm_up: WarmUp) -> _Job:
    if warm_up not in _jobs and _jobs.setdefault(warm_up, job := _Job(warm_up)) is job:
        try:
            job.start()
        except RuntimeError:  # no new thread is allowed, as after the main one has ended
            job.run()
    return _jobs[warm_up]


def _at_exit() -> None:
    """Leave no process behind, and no thread inside LLVM while the interpreter is torn down."""
    unfinished = [job for job in _jobs.values() if not job.done.is_set()]
    for job in unfinished:
        job.abandoned, job.may_compile = True, False
    interrupted = isinstance(getattr(sys, "last_value", None), KeyboardInterrupt)
    with _numba:
        for job in unfinished:
            if job.process is not None:
                job.process.stop(may_wait=not (interrupted or job.interrupted))
    _forget_unfinished()


def _in_a_forked_child() -> None:
    _numba.release()
    for job in _jobs.values():
        if job.process is not None:
            job.process.disown()
    _forget_unfinished()


def _forget_unfinished() -> None:
    for warm_up, job in list(_jobs.items()):
        if job.abandoned or not job.done.is_set():
            del _jobs[warm_up]


_users: ContextVar[Options] = ContextVar("options")
_jobs: dict[WarmUp, _Job] = {}
# Held while a job is inside Numba, whose own locks a forked child would find taken for ever.
_numba = threading.RLock()
atexit.register(_at_exit)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_numba.acquire, after_in_parent=_numba.release, after_in_child=_in_a_forked_child
    )

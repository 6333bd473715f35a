"""Keep Ctrl-C and the time limit working while a solver runs outside Python."""

import _thread
import ctypes
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, NoReturn

from conicpersp.clock import Clock

# Seconds past the limit that a solver is given to return what it has.
OVERDUE = 0.1

_get = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
_set = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(
    ("PyOS_setsig", ctypes.pythonapi)
)
_lock = threading.Lock()
_handlers: list[int | None] = []  # for each solver that is running, the handler before the first


def patiently(solve: Callable[[], Any], clock: Clock) -> Any:
    """Run a long solve in a thread of its own, while this one waits where Ctrl-C can reach it.

    One factorisation can outlast the time limit, and ECOS has no limit at all. A solve that is
    overdue is left to end by itself.
    """
    future: Future[Any] = Future()

    def work() -> None:
        try:
            future.set_result(solve())
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=work).start()
    except RuntimeError:  # no new thread is allowed, as after the main one has ended
        work()
    while not clock.expired() and not wait([future], min(clock.left(), OVERDUE)).done:
        pass
    return future.result(OVERDUE)


@contextmanager
def handler_restored() -> Iterator[None]:
    """ECOS and SCS take over Ctrl-C, and keep the handler that they found in a global variable.
    Where two overlap, the one that they put back is their own. So the last to end mends that."""
    with _lock:
        _handlers.append(_handlers[0] if _handlers else _get(signal.SIGINT))
    try:
        yield
    finally:
        with _lock:
            if len(_handlers) == 1:
                _restore()
            del _handlers[-1:]


def pass_on_ctrl_c() -> NoReturn:
    """A solver has caught it. Python would have told the main thread, whichever this is."""
    if threading.current_thread() is not threading.main_thread():
        _thread.interrupt_main()
    raise KeyboardInterrupt


def _restore() -> None:
    if _handlers and _get(signal.SIGINT) != _handlers[0]:
        _set(signal.SIGINT, _handlers[0])


def _in_a_forked_child() -> None:
    _restore()
    _handlers.clear()
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_in_a_forked_child
    )

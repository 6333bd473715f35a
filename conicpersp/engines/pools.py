"""Hold other libraries' pools of threads to one while a solve runs, and leave them as they were.

The solver's dense matrices and LPs are small, so more threads would only fight its workers for the
cores, and would make the last digits, and with them the tree, depend on the machine.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import highspy
from threadpoolctl import ThreadpoolController

# A size of pool that HiGHS, which takes half of the cores, has not chosen by itself.
UNUSUAL = 5 if os.cpu_count() in (5, 6, 7) else 3

_controller = cache(ThreadpoolController)
_lock, _limits, _solves = threading.Lock(), ExitStack(), dict[object, int]()
# During a solve, whether the thread's pool in HiGHS is ours, or None until one is needed.
_highs = threading.local()


@contextmanager
def single_threaded() -> Iterator[None]:
    with _one_blas_thread(), highs_released():
        yield


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """BLAS has one pool for the process, so the last solve to end restores it."""
    token = object()
    try:
        with _lock:
            if not _solves:
                _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
            _solves[token] = threading.get_ident()
        yield
    finally:
        with _lock:
            _solves.pop(token, None)
            if not _solves:
                _limits.close()


@contextmanager
def highs_released() -> Iterator[None]:
    if hasattr(_highs, "is_ours"):  # a solve within a solve
        yield
        return
    _highs.is_ours = None
    try:
        yield
    finally:
        if _highs.is_ours:
            highspy.Highs.resetGlobalScheduler(False)
        del _highs.is_ours


def claim_highs() -> None:
    """HiGHS makes a pool at a thread's first run, and then refuses to run with another size. One
    that we left behind would fail the user's runs, and be dead in a forked child. One that the user
    has made is used as it is."""
    if getattr(_highs, "is_ours", False) is None:
        _highs.is_ours = _highs_runs(UNUSUAL)
        if _highs.is_ours:
            highspy.Highs.resetGlobalScheduler(False)
            _highs_runs(1)


def _highs_runs(threads: int) -> bool:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    return bool(highs.run() == highspy.HighsStatus.kOk)


def _in_a_forked_child() -> None:
    """The solves of the other threads are gone."""
    for token, thread in list(_solves.items()):
        if thread != threading.get_ident():
            del _solves[token]
    if not _solves:
        _limits.close()
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_in_a_forked_child
    )

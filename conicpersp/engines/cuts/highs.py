"""Handing a linear program to HiGHS, and running it within the clock and in reach of Ctrl-C.

The option `threads` is never set: HiGHS has one pool for each calling thread, which is left to
`engines/pools.py`.
"""

import math
import threading
import weakref
from typing import Any

import highspy
import numpy as np

from conicpersp.clock import Clock
from conicpersp.engines.pools import claim_highs, highs_released
from conicpersp.program import Floats, Program

Status = highspy.HighsModelStatus
FEASIBLE = int(highspy.SolutionStatus.kSolutionStatusFeasible)
# The ends of a MILP solve after which its dual bound holds.
BOUNDED = (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit, Status.kInterrupt)

# Seconds between two looks at the clock while HiGHS works in another thread.
GLANCE = 0.05
# Seconds that HiGHS is given to notice that it must stop, before it is left to end on its own.
GRACE = 0.1


def load(program: Program, integer: bool = False, **options: Any) -> Any:
    """A silent solver that holds the program's cost, rows and bounds."""
    claim_highs()
    highs, a = highspy.Highs(), program.matrix
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    highs.passModel(
        program.size,
        a.shape[0],
        a.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.constant,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        a.indptr.astype(np.int32),
        a.indices.astype(np.int32),
        a.data,
        (program.integer & integer).astype(np.int32),
    )
    return highs


def start_from(highs: Any, x: Floats) -> None:
    """HiGHS checks the point, and ignores it if it cannot be mended."""
    solution = highspy.HighsSolution()
    solution.col_value = np.asarray(x, np.float64)
    highs.setSolution(solution)


class Run:
    """A solve in another thread, which goes on only while this one waits for it.

    `interrupts` is the solver's callback for this kind of solve. A run that is dropped, or left
    behind at exit, stops at the next call of it.
    """

    def __init__(self, highs: Any, interrupts: Any) -> None:
        go, stop, done = self._go, self._stop, self._done = [threading.Event() for _ in range(3)]

        def listen(event: Any) -> None:
            while not go.is_set() and not stop.is_set() and not go.wait(GLANCE):
                if not threading.main_thread().is_alive():
                    stop.set()
            if stop.is_set():
                event.interrupt()

        def work() -> None:
            try:
                with highs_released():  # this thread has a pool of its own
                    claim_highs()
                    highs.run()
                interrupts.unsubscribe(listen)
            finally:
                done.set()

        interrupts.subscribe(listen)
        weakref.finalize(self, stop.set)
        threading.Thread(target=work).start()

    def wait(self, clock: Clock, seconds: float = math.inf) -> bool:
        """Whether it has ended. Until then the solver must not be touched."""
        turn = Clock(seconds)
        self._go.set()
        try:
            while not (self._done.wait(GLANCE) or turn.expired() or clock.expired()):
                pass
        finally:
            self._go.clear()
        if clock.expired():
            self._stop.set()
            self._done.wait(GRACE)
        return self._done.is_set()

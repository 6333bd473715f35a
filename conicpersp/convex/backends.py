"""The hand-over of a continuous program to Clarabel, ECOS or SCS."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicpersp.clock import Clock
from conicpersp.convex.interrupts import handler_restored, pass_on_ctrl_c, patiently
from conicpersp.convex.roots import square_root
from conicpersp.convex.standard import Backend, Standard
from conicpersp.program import Floats, widened

# Asked of each solver. The answer is judged by its certificate, so missing it is no failure.
ACCURACY = 1e-9
# SCS converges linearly at best: past this many iterations another solver is the cheaper way.
SCS_ITERATIONS = 2500
# With fewer nonzeros a solve ends before a user would notice that Ctrl-C had to wait.
LONG = 20_000


class Unsupported(Exception):
    """The solver has no cone of a kind that the program uses."""


def clarabel(problem: Standard, clock: Clock) -> tuple[Floats, Floats]:
    import clarabel as solver

    settings = solver.DefaultSettings()
    settings.verbose, settings.max_threads, settings.presolve_enable = False, 1, False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = ACCURACY
    settings.tol_infeas_rel = ACCURACY * problem.certify
    settings.reduced_tol_infeas_rel *= problem.certify
    settings.time_limit = clock.left()
    kinds = {size: solver.SecondOrderConeT(size) for size in set(problem.second_order)}
    cones = [solver.ZeroConeT(problem.zero), solver.NonnegativeConeT(problem.nonnegative)]
    cones += map(kinds.__getitem__, problem.second_order)
    cones += [solver.ExponentialConeT()] * problem.exponential
    cones += map(solver.PowerConeT, problem.power)
    p = sp.triu(problem.p, format="csc")
    abandoned = threading.Event()

    def solve() -> Any:
        instance = solver.DefaultSolver(p, problem.c, problem.a, problem.b, cones, settings)
        if _is_long(problem):
            instance.set_termination_callback(lambda _: abandoned.is_set() or clock.expired())
        return instance.solve()

    try:
        answer = _patiently(solve, problem, clock)
    finally:
        abandoned.set()
    return np.array(answer.x), np.array(answer.z)


def _is_long(problem: Standard) -> bool:
    return bool(problem.a.nnz + problem.p.nnz > LONG)


def _patiently(solve: Callable[[], Any], problem: Standard, clock: Clock) -> Any:
    return patiently(solve, clock) if _is_long(problem) else solve()


def scs(problem: Standard, clock: Clock) -> tuple[Floats, Floats]:
    import scs as solver

    a, b, spare = problem.a, problem.b, int(len(problem.b) == 0)
    if spare:  # SCS wants a row
        a, b = sp.csc_array((1, len(problem.c))), np.ones(1)
    data = {"P": sp.csc_matrix(sp.triu(problem.p)), "c": problem.c, "A": sp.csc_matrix(a), "b": b}
    cones = {"z": problem.zero, "l": problem.nonnegative + spare, "q": problem.second_order}
    cones |= {"ep": problem.exponential, "p": problem.power}
    answer = handler_restored()(solver.solve)(
        data,
        cones,
        verbose=False,
        eps_abs=ACCURACY,
        eps_rel=ACCURACY,
        eps_infeas=ACCURACY,
        max_iters=SCS_ITERATIONS,
        time_limit_secs=min(max(clock.left(), 1e-3), 1e9),
    )
    if answer["info"]["status_val"] == solver.SIGINT:
        pass_on_ctrl_c()
    return answer["x"], answer["y"][: len(problem.b)]


def ecos(problem: Standard, clock: Clock) -> tuple[Floats, Floats]:
    import ecos as solver

    if problem.power or len(problem.b) == problem.zero:
        raise Unsupported
    a, b, c, n = problem.a.tocsr(), problem.b, problem.c, len(problem.c)
    sizes, exponential = problem.second_order, len(b) - 3 * problem.exponential
    order = np.arange(len(b))
    order[exponential:] = order[exponential:].reshape(-1, 3)[:, [0, 2, 1]].ravel()
    if problem.p.nnz:
        # ½ ‖Fx‖² ≤ t as ‖(t - ½, Fx)‖ ≤ t + ½
        factor = square_root(problem.p)
        extra = sp.block_diag([-np.ones((2, 1)), -factor], format="csr")[
            :, np.roll(range(n + 1), -1)
        ]
        a = sp.vstack([widened(a, n + 1), extra], format="csr")
        order = np.insert(order, exponential, len(b) + np.arange(extra.shape[0]))
        b = np.concatenate([b, [0.5, -0.5], np.zeros(factor.shape[0])])
        c, sizes = np.append(c, 1.0), [*sizes, extra.shape[0]]
    equal, rest = order[: problem.zero], order[problem.zero :]
    solve = partial(
        handler_restored()(solver.solve),
        c,
        sp.csc_matrix(a[rest]),
        b[rest],
        {"l": problem.nonnegative, "q": sizes, "e": problem.exponential},
        *((sp.csc_matrix(a[equal]), b[equal]) if problem.zero else ()),
        verbose=False,
        abstol=ACCURACY,
        reltol=ACCURACY,
        feastol=ACCURACY,
    )
    answer = _patiently(solve, problem, clock)
    if "interrupt" in answer["info"]["infostring"].lower():
        pass_on_ctrl_c()
    y = np.empty(len(order))
    y[order] = np.concatenate([answer["y"], answer["z"]])
    return answer["x"][:n], y[: len(problem.b)]


BACKENDS: dict[str, Backend] = {"clarabel": clarabel, "ecos": ecos, "scs": scs}

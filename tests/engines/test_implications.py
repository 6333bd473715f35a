"""Probing and the cuts lifted from it, against enumeration."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

from conicpersp.engines.cuts.implications import Implications
from conicpersp.presolve.probing import Prober
from conicpersp.program import Cones, Program

HOURS, LOW, HIGH, RAMP = 4, 2.0, 10.0, 3.0


def linear_program(matrix, low, high, lower, upper, integer):
    n = matrix.shape[1]
    rows = sp.csr_array(matrix), low, high, Cones.none(n)
    return Program(sp.csr_array((n, n)), np.zeros(n), 0.0, *rows, lower, upper, integer)


def ramping_unit(scale):
    """The columns are on, output, start and stop, by the hour. It stays up for two hours."""
    eye, zero = np.eye(HOURS), np.zeros((HOURS, HOURS))
    before = np.eye(HOURS, k=-1)
    blocks = [
        [eye - before, zero, -eye, eye],  # the only equalities
        [-HIGH * eye, eye, zero, zero],
        [LOW * eye, -eye, zero, zero],
        [-RAMP * before, eye - before, -LOW * eye, zero],
        [-RAMP * eye, before - eye, zero, -LOW * eye],
        [-eye, zero, eye + before, zero],
        [eye, zero, zero, eye],
    ]
    low, high = np.repeat([[0] + [-np.inf] * 6, [0] * 6 + [1]], HOURS, axis=1)
    units, on = np.repeat([1, scale, 1 / scale, 3], HOURS), np.arange(4 * HOURS) < HOURS
    upper = np.where(on, 1, np.inf)
    return linear_program(np.block(blocks) * units, low, high, np.zeros(4 * HOURS), upper, on)


def least(program, cost, whole=None):
    lower, upper = program.lower.copy(), program.upper.copy()
    if whole is not None:
        lower[program.integer] = upper[program.integer] = whole
    a, side = program.matrix.toarray(), np.r_[program.row_upper, -program.row_lower]
    rows = np.vstack([a, -a])[np.isfinite(side)], side[np.isfinite(side)]
    return linprog(cost, *rows, bounds=np.c_[lower, upper])


def count_valid_cuts(program, rng):
    """At some vertices and their mean. One solve for each choice of integers checks a few cuts."""
    points = [least(program, rng.normal(size=program.size)).x for _ in range(3)]
    cuts = Implications(program).cuts(np.mean(points, axis=0))
    for x in points:
        cuts += Implications(program).cuts(x)
    for k in rng.permutation(len(cuts))[:3]:
        for whole in itertools.product((0, 1), repeat=int(program.integer.sum())):
            found = least(program, cuts.matrix[[k]].toarray()[0], whole)
            assert found.status == 2 or found.fun >= cuts.lower[k] - 1e-7
    return len(cuts)


@pytest.mark.parametrize("scale", [1, 0.01])
def test_starts_and_stops_are_found_to_take_two_values(scale):
    prober = Prober.of(ramping_unit(scale))
    assert prober.step[2 * HOURS : 3 * HOURS] == pytest.approx(scale)
    assert not prober.step[HOURS : 2 * HOURS].any()


def test_a_start_and_a_stop_that_may_both_be_positive_are_not():
    program = ramping_unit(1)
    program.row_upper[-HOURS:] = 1.5
    assert not Prober.of(program).step.reshape(4, HOURS)[2:, 1:].any()


def test_a_start_limits_the_output_of_the_next_hours():
    prober, n = Prober.of(ramping_unit(1)), 4 * HOURS
    moved, empty = prober.probe(np.array([2 * HOURS + 1]))
    upper = (prober.upper - moved.toarray()[0, n:])[HOURS : HOURS + 3]
    assert not empty[0] and upper == pytest.approx([0, LOW, LOW + RAMP], abs=1e-8)


def test_cuts_keep_every_schedule_of_a_unit():
    assert sum(count_valid_cuts(ramping_unit(s), np.random.default_rng(3)) for s in (1, 0.1)) > 0


def test_cuts_keep_every_solution_of_random_sparse_rows():
    rng, total = np.random.default_rng(0), 0
    for _ in range(12):
        integer = np.arange(7) < 3
        lower, upper = np.where(integer, 0, -rng.integers(0, 3, 7)), np.where(integer, 1.0, 4.3)
        a = rng.integers(-30, 31, (6, 7)) / 10 * (rng.random((6, 7)) < 0.45) * (1 + 3 * integer)
        inside = np.where(integer, rng.integers(0, 2, 7), rng.uniform(lower, upper))
        high = a @ inside + rng.integers(0, 2, 6)
        program = linear_program(a, np.full(6, -np.inf), high, lower + 0.0, upper, integer)
        total += count_valid_cuts(program, rng)
    assert total >= 12

"""No kind of cut removes a feasible point, and each removes the point that it was made for."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cuts_models import MODELS, design, presolved
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from conicpersp import convex
from conicpersp.clock import Clock
from conicpersp.engines.cuts.cutsets import cut_sets
from conicpersp.engines.cuts.lifting import lift
from conicpersp.engines.cuts.lp import WarmLp
from conicpersp.engines.cuts.network import find_flows, find_network
from conicpersp.engines.cuts.separation import Rows, Separator
from conicpersp.program import Cones, Program

KINDS = ("rotated", "long", "exponential", "power")
seeds = st.integers(0, 2**32 - 1)


def free_program(cones, integer=False):
    n = cones.matrix.shape[1]
    bounds = (np.zeros(n), np.ones(n)) if integer else (np.full(n, -np.inf), np.full(n, np.inf))
    none, empty = np.zeros(0), sp.csr_array((0, n))
    square = sp.csr_array((n, n))
    return Program(square, np.zeros(n), 0.0, empty, none, none, cones, *bounds, np.full(n, integer))


def one_cone(kind, rng):
    """The separator of a cone on plain variables, and points on its boundary."""
    size, alpha = 6 if kind == "long" else 3, rng.uniform(0.05, 0.95)
    u, v = np.exp(rng.normal(0, 2, (2, 300)))
    w = rng.normal(size=(size - 2, 300))
    w /= np.linalg.norm(w, axis=0)
    rows, shift = sp.eye_array(size, format="csr"), np.zeros(size)
    if kind == "exponential":
        slope = rng.normal(0, 4, 300)
        cones, points = Cones(rows, shift, exponential=1), [slope * v, v, v * np.exp(slope)]
    elif kind == "power":
        cones = Cones(rows, shift, power=np.array([alpha]))
        points = [u, v, *(w * u**alpha * v ** (1 - alpha))]
    else:
        cones, points = Cones(rows, shift, np.array([size])), [u, v, *(w * np.sqrt(u * v))]
    lifting = lift(free_program(Cones.none(size)))
    lifting = type(lifting)(free_program(cones), np.zeros(1, bool))
    return Separator.of(lifting), np.array(points)


def keeps(cuts, points):
    slack = cuts.matrix @ points - cuts.lower[:, None]
    return np.all(slack >= -1e-12 * (1 + abs(cuts.matrix) @ np.abs(points)))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=25)
@given(seed=seeds)
def test_cuts_keep_the_cone_whatever_point_or_dual_they_come_from(kind, seed):
    rng = np.random.default_rng(seed)
    separator, points = one_cone(kind, rng)
    wild = rng.normal(size=len(points)) * 10.0 ** rng.integers(-6, 6, len(points))
    wild[rng.random(len(wild)) < 0.25] = 0
    separator = separator.balanced(np.abs(wild))
    assert keeps(separator.separate(wild), points)
    assert keeps(separator.from_duals(wild), points)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("side", [None, 0, 1])
def test_a_point_outside_is_cut_off_even_where_a_side_is_zero(kind, side):
    separator, _ = one_cone(kind, np.random.default_rng(0))
    x = np.ones(separator.matrix.shape[1])
    x[0 if kind == "exponential" else 2] = 1.5
    if side is not None:
        x[side + (kind == "exponential")] = 0
    assert separator.separate(x).violation(x) > 1e-3


@pytest.mark.parametrize("kind", KINDS)
def test_a_point_inside_gets_no_cut(kind):
    separator, points = one_cone(kind, np.random.default_rng(1))
    assert not len(separator.separate(points.mean(axis=1)))


@settings(max_examples=15)
@given(seed=seeds)
def test_the_cut_for_a_norm_of_binaries_is_the_convex_envelope(seed):
    rng, n = np.random.default_rng(seed), 5
    factor, shift = rng.normal(size=n), rng.normal(size=n) * (rng.random(n) < 0.5)
    rows = sp.vstack([sp.eye_array(1, n + 1, k=n)] * 2 + [sp.diags_array(factor, shape=(n, n + 1))])
    cones = Cones(rows.tocsr(), np.r_[0, 0, shift], np.array([n + 2]))
    program = free_program(cones, integer=True)
    program.integer[n], program.upper[n] = False, np.inf
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=n)))
    norms = np.linalg.norm(corners * factor + shift, axis=1)

    z = rng.random(n)
    cut = Separator.of(lift(program)).separate(np.append(z, 0))
    assert keeps(cut, np.column_stack([corners, norms]).T)
    envelope = linprog(norms, A_eq=np.vstack([corners.T, np.ones(2**n)]), b_eq=np.append(z, 1)).fun
    assert cut.violation(np.append(z, envelope)) == pytest.approx([0], abs=1e-8)


@pytest.mark.parametrize("name", MODELS)
def test_lifting_keeps_the_value_of_every_whole_point(name):
    program, rng = presolved(MODELS[name](cp.Variable(6, boolean=True))), np.random.default_rng(0)
    lifted, values = lift(program).program, []
    for _ in range(5):
        whole = rng.random(program.size)[program.integer] < 0.6
        pair = []
        for version in (program, lifted):
            lower, upper = version.lower.copy(), version.upper.copy()
            lower[version.integer] = upper[version.integer] = whole
            pair.append(convex.solve(version, lower, upper).bound)
        values.append(pair)
    before, after = np.array(values).T
    assert np.isfinite(before).any()
    assert after == pytest.approx(before, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", ["perspective", "logistic", "power", "norms"])
def test_the_cuts_from_the_duals_alone_prove_the_conic_bound(name):
    lifting = lift(presolved(MODELS[name](cp.Variable(6, boolean=True))))
    lifted = lifting.program
    conic = convex.solve(lifted, lifted.lower, lifted.upper)
    lp = WarmLp(lifted, Clock())
    lp.add(Separator.of(lifting).from_duals(conic.cone_duals))
    assert lp.solve(lifted.lower, lifted.upper).bound == pytest.approx(conic.bound, rel=1e-4)


def test_slack_cuts_leave_the_lp_and_tight_ones_stay():
    program = free_program(Cones.none(2), integer=True)
    program.cost[:] = 1
    lp = WarmLp(program, Clock())
    lp.add(Rows(sp.csr_array(np.ones((3, 2))), np.array([0.25, 1.5, 0.5])))
    for _ in range(20):
        assert lp.solve(program.lower, program.upper).bound == pytest.approx(1.5)
        lp.purge()
    assert lp.cuts.lower.tolist() == [1.5]


@pytest.mark.parametrize("seed", range(3))
def test_cut_sets_keep_every_design_that_can_carry_the_demand(seed):
    program = presolved(design(cp.Variable(9, boolean=True), seed, delay=False))
    root = convex.solve(program, program.lower, program.upper).x
    cuts = cut_sets(find_network(program), root, 500)
    assert cuts.violation(root).max() > 0.05

    count, refused = int(program.integer.sum()), 0
    for whole in itertools.product((0.0, 1.0), repeat=count):
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[program.integer] = upper[program.integer] = whole
        if cuts.violation(lower).max() > 1e-9 and sum(whole) >= count - 3:
            refused += 1
            assert WarmLp(program, Clock()).solve(lower, upper).bound == np.inf
    assert refused


def test_flows_with_losses_are_not_taken_for_a_network():
    x, z = cp.Variable(6, nonneg=True), cp.Variable(6, boolean=True)
    tail, head = np.array([0, 0, 1, 1, 2, 2]), np.array([1, 2, 0, 2, 0, 1])
    incidence = 0.9 * np.eye(3)[:, head] - np.eye(3)[:, tail]
    rows = [incidence @ x == [-3, 1, 1], x <= 5 * z]
    program = presolved(cp.Problem(cp.Minimize(cp.sum(z + x)), rows))
    assert not len(find_flows(program).column)

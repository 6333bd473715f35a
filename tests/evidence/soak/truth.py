"""The right answer: every whole assignment is tried, with Clarabel for any continuous rest."""

import math
from functools import cached_property

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .atoms import ATOMS
from .model import WIDTH

TIE = 1e-9  # decimal data that come this close are equal
ACCURACY = 1e-6  # the share of 1 + |value| to which a value is known
MOST_SOLVES = 400
MOST_POINTS = 400_000
# A multiplier this large means a set of one point, where a tolerance is worth its square root.
PINCHED = 1e7
NUDGE = 0.5  # how far a rule's side is moved to test its price


class Doubt(Exception):
    """The reference cannot settle this model."""


class Truth:
    """`value` is the minimum, which may be infinite, and `point` attains it. `values` has the
    least value of each assignment that was tried."""

    def __init__(self, model):
        self.model = model
        self.free = model.real & (model.candidates is None)
        points = self._assignments()
        if not len(points):
            self.values, self.point = np.array([math.inf]), None
        elif self.free.any():
            self.values, self.point = self._best_completion(points)
        else:
            self.values = model.value(points)
            self.point = points[self.values.argmin()]
        self.value = float(self.values.min())
        if model.endless and self.point is not None:
            self.value = -math.inf

    def _is_settled(self, rule):
        return not rule.penalty and not (rule.excess.columns() & self.free).any()

    def _assignments(self):
        """The values of the whole columns that the rules on those alone allow."""
        m, points = self.model, self.model.candidates
        settled = [rule for rule in m.rules if self._is_settled(rule)]
        if points is not None:
            return _allowed(points, settled)
        points, known = np.zeros((1, WIDTH)), np.zeros(WIDTH, bool)
        for j in np.flatnonzero(~self.free[: m.size]):
            values = np.arange(m.lower[j], m.upper[j] + 1)
            if len(points) * len(values) > MOST_POINTS:
                raise Doubt("too many assignments")
            points = np.repeat(points, len(values), axis=0)
            points[:, j], known[j] = np.resize(values, len(points)), True
            ready = [rule for rule in settled if known[rule.excess.columns()].all()]
            points, settled = _allowed(points, ready), [r for r in settled if r not in ready]
        return points

    @cached_property
    def _program(self):
        rules = [rule for rule in self.model.rules if not self._is_settled(rule)]
        return _Program(self.model, rules)

    def _best_completion(self, points):
        m, program = self.model, self._program
        if len(points) > MOST_SOLVES:
            raise Doubt("too many assignments")
        solve = program.solver()
        statuses, values, points = zip(*map(solve, points), strict=True)
        best = int(np.argmin(values))
        value, point = values[best], points[best]
        for status, other in zip(statuses, values, strict=True):
            rough = status == "AlmostSolved" and other > value + 1e-2 * (1 + abs(value))
            if status not in ("Solved", "PrimalInfeasible") and not rough:
                raise Doubt(f"Clarabel ended as {status}")
        if value == math.inf:
            return np.array(values), None
        hidden = m.real & m.where(lambda block: block.bounds == "hidden") & (not m.endless)
        if np.any((np.abs(points) > 0.9 * m.upper)[np.isfinite(values)][:, hidden]):
            raise Doubt("a hidden bound is reached")
        if abs(m.value(point) - value) > ACCURACY * (1 + abs(value)):
            raise Doubt("Clarabel's value is not that of its point")
        if not len(_allowed(point[None], [r for r in m.rules if not r.penalty], ACCURACY)):
            raise Doubt("Clarabel's point is not feasible")
        return np.array(values), point

    def pays_no_penalty(self):
        """If so, steeper penalties leave the answer alone."""
        soft = [rule for rule in self.model.rules if rule.penalty]
        return self.point is None or len(_allowed(self.point[None], soft, 10 * TIE)) > 0

    def arbitrage(self, point, prices, steep, unbounded):
        """What is gained by moving the rules' sides and paying these prices for it, with the
        integers of `point` held, as a share of the value. Right prices allow no gain: that is the
        Lagrangian condition, and it holds for each of many where they are not unique.

        None where the reference cannot tell.
        """
        gain = 0.0
        for rule, price in prices.items():
            if self._is_settled(rule) and not rule.equal:
                room = np.clip(-rule.excess.value(point) - TIE, 0, NUDGE)
                gain += np.maximum(price * room, -price * NUDGE).sum()
        if not self.free.any():
            return gain / (1 + abs(self.model.value(point)))
        status, value, _ = self._program.solver(hard=steep)(point)
        moved, least, _ = self._program.solver(prices, steep, unbounded)(point)
        if status != "Solved" or moved not in ("Solved", "AlmostSolved"):
            return None
        paid = sum(np.abs(prices[rule]).sum() for rule in self._program.sides if rule in prices)
        return (gain + value - least) / (1 + abs(value) + 1e-2 * paid)


def _allowed(points, rules, tolerance=TIE):
    for rule in rules:
        excess = rule.excess.value(points)
        points = points[((np.abs(excess) if rule.equal else excess) <= tolerance).all(axis=1)]
    return points


class _Program:
    """The model compiled once, with further columns for each rule's side and each breach."""

    def __init__(self, model, rules):
        self.model, self.sides, self.breaches, size = model, {}, {}, model.size
        for rule in rules:
            for table in (self.sides, self.breaches)[: 2 if rule.penalty else 1]:
                table[rule] = np.arange(size, size := size + len(rule.excess))
        self.v, eye = cp.Variable(size), np.eye(size)
        constraints, fines = [], np.zeros((1, size))
        for rule in rules:
            allowance = eye[self.sides[rule]]
            if rule.penalty:
                allowance = allowance + eye[self.breaches[rule]]
                fines[0, self.breaches[rule]] = rule.penalty
            excess = self._written(rule.excess, -allowance)
            constraints.append(excess == 0 if rule.equal else excess <= 0)
        cost = self._written(model.cost - model.cost.shift, fines)
        data, _, inverse = cp.Problem(cp.Minimize(cost), constraints).get_problem_data("CLARABEL")
        self.constant = model.cost.shift[0] + inverse[-1]["offset"]
        self.a, self.b, self.c = data["A"].toarray(), data["b"], data["c"]
        self.p = data["P"].toarray() if "P" in data else np.zeros((len(self.c),) * 2)
        self.at = data["param_prob"].var_id_to_col[self.v.id] + np.arange(size)
        dims = data["dims"]
        self.cones = [clarabel.ZeroConeT(dims.zero), clarabel.NonnegativeConeT(dims.nonneg)]
        self.cones += [clarabel.SecondOrderConeT(k) for k in dims.soc]
        self.cones += [clarabel.ExponentialConeT() for _ in range(dims.exp)]
        self.cones += [clarabel.PowerConeT(alpha) for alpha in dims.p3d]

    def _written(self, vector, more=0.0):
        matrix = np.zeros((len(vector), self.v.size))
        matrix[:, : self.model.size] = vector.matrix[:, : self.model.size]
        total = (matrix + more) @ self.v + vector.shift
        for term in vector.terms:
            atom = ATOMS[term.atom]
            value = (atom.plain or atom.write)(term.parameter, *map(self._written, term.operands))
            total += term.weights @ value if atom.elementwise else term.weights[:, 0] * value
        return total

    def solver(self, prices=None, hard=False, unbounded=False):
        """A function from whole values to Clarabel's status, the least value and the point.

        The sides of the rules in `prices` may move, at those prices. If `hard`, no rule is broken.
        The bounds of `unbounded` columns give way, so that they cannot take a rule's price.
        """
        m, c = self.model, self.c.copy()
        lower, upper = np.full(len(c), -np.inf), np.full(len(c), np.inf)
        x, real = self.at[: m.size], m.real[: m.size]
        lower[self.at] = upper[self.at] = 0
        lower[x[real]], upper[x[real]] = (
            (m.lower - unbounded)[m.real],
            (m.upper + unbounded)[m.real],
        )
        for at in self.breaches.values():
            upper[self.at[at]] = 0 if hard else np.inf
        for rule, at in self.sides.items():
            if prices and rule in prices:
                lower[self.at[at]], upper[self.at[at]], c[self.at[at]] = -NUDGE, NUDGE, prices[rule]
        free = lower < upper
        eye, ends = np.eye(free.sum()), np.r_[-lower[free], upper[free]]
        box, ends = np.vstack([-eye, eye])[np.isfinite(ends)], ends[np.isfinite(ends)]
        a, cones = sp.csc_array(np.vstack([self.a[:, free], box])), self.cones
        cones = [*cones, clarabel.NonnegativeConeT(len(ends))]
        unit = max(1, np.abs(c).max() / 1e3)
        p = sp.csc_array(np.triu(self.p[free][:, free]) / unit)
        settings = clarabel.DefaultSettings()
        settings.verbose = False

        def solve(point):
            v = np.where(free, 0, lower)
            v[x[~real]] = point[: m.size][~real]
            q, b = (c + self.p @ v)[free] / unit, np.r_[self.b - self.a @ v, ends]
            for settings.max_step_fraction in (0.99, 0.8):
                found = clarabel.DefaultSolver(p, q, a, b, cones, settings).solve()
                if (status := str(found.status)) in ("Solved", "PrimalInfeasible"):
                    break
            v[free] = found.x
            if status == "Solved" and np.abs(found.z).max(initial=0) > PINCHED:
                status = "AlmostSolved"
            value = self.constant + c @ v + v @ self.p @ v / 2 if "Solved" in status else math.inf
            return status, value, np.r_[v[x], np.zeros(WIDTH - m.size)]

        return solve

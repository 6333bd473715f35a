"""A model as a user might write it in CVXPY, under rewrites that must not change the answer."""

import functools
import operator

import cvxpy as cp
import numpy as np

import conicpersp

from .atoms import ATOMS
from .model import WIDTH

# Each rewrite, and its chance.
REWRITES = {
    "units": 0.45,  # one unit for each CVXPY variable, or one for all
    "mixed units": 0.15,  # one for each entry
    "row units": 0.25,
    "objective unit": 0.4,
    "offsets": 0.15,
    "constant": 0.05,
    "steep": 0.7,
    "big-M": 0.3,
    "redundant": 0.2,
    "order": 0.4,
    "collinear": 0.7,
    "compound": 0.7,
}
WIDEST = 18  # decades by which an atom's value may differ from its well-scaled one


def choose_rewrites(model, truth, rng):
    chosen = {name for name, chance in REWRITES.items() if rng.random() < chance}
    if not (any(rule.penalty for rule in model.rules) and truth.pays_no_penalty()):
        chosen.discard("steep")
    if not any(rule.big_m for rule in model.rules):
        chosen.discard("big-M")
    if model.collinear is None:
        chosen.discard("collinear")
    if model.growing is None:
        chosen.discard("compound")
    if chosen & {"steep", "collinear"}:  # either would magnify the rounding of an offset
        chosen.discard("offsets")
    return chosen


class Writing:
    """The user's variables are y, where the model's are x = basis @ (y / unit) - offset.

    The problem's objective is factor * (the model's + constant), and is maximised if factor < 0.
    Each kind of choice has its own random numbers, so one rewrite can be dropped and the rest kept.
    """

    def __init__(self, model, rewrites, seed):
        self.model, self.rewrites = model, rewrites
        streams = np.random.default_rng([1, seed]).spawn(len(REWRITES) + 1)
        self._rng = dict(zip(("spelling", *REWRITES), streams, strict=True))
        self.unit, self.offset = self._units(), self._offsets()
        self.basis = model.collinear if "collinear" in rewrites else np.eye(WIDTH)
        self.factor = self._decades("objective unit") * (-1 if self._spelt(0.35) else 1)
        self.constant = self._decades("constant", 1, 3) * ("constant" in rewrites)
        self.steepness = self._decades("steep", 4, 7)
        self._blocks = self._shuffled(model.blocks)
        self._rows = []  # each rule, a constraint that states it, and that constraint's unit
        self._costs, self._constraints = [], []
        self.unbounded = np.zeros(WIDTH, bool)  # the columns whose bounds are not written

        shorthands = [each for each in model.shorthands if self._spelt(0.4)]
        hulls = any(each.name in ("implies", "disjunction") for each in shorthands)
        self.variables = {block: self._variable(block, hulls) for block in model.blocks}
        for shorthand in shorthands:
            self._constraints += getattr(self, f"_{shorthand.name}")(*shorthand.arguments)
        for rule in model.rules:
            if not any(rule in shorthand.rules for shorthand in shorthands):
                self._state(rule)
        cost = self._sum([self._written(self.factor * (model.cost + self.constant)), *self._costs])
        sense = cp.Maximize if self.factor < 0 else cp.Minimize
        self.problem = cp.Problem(sense(cost), self._shuffled(self._constraints))

    # Back to the model

    def point(self):
        y = np.zeros(WIDTH)
        used = {variable.id for variable in self.problem.variables()}
        for block, variable in self.variables.items():
            y[block.columns] = variable.value if variable.id in used else self._anywhere(block)
        return self.basis @ (y / self.unit) - self.offset

    def _anywhere(self, block):
        """A value for a variable that the problem does not mention."""
        return ((self.model.lower + self.offset) * self.unit)[block.columns]

    def value(self, objective):
        return objective / self.factor - self.constant

    def prices(self):
        """By rule, or None if one is missing. A rule stated twice has the sum of its prices."""
        found = {}
        for rule, constraint, unit in self._rows:
            if constraint.dual_value is None:
                return None
            price = np.ravel(constraint.dual_value) * unit / abs(self.factor)
            found[rule] = found.get(rule, 0) + price
        return found

    # Choices

    def _spelt(self, chance):
        return self._rng["spelling"].random() < chance

    def _decades(self, rewrite, least=-9, most=9, size=None):
        if rewrite not in self.rewrites:
            return 1.0 if size is None else np.ones(size)
        return 10.0 ** self._rng[rewrite].integers(least, most + 1, size)

    def _shuffled(self, items):
        if "order" not in self.rewrites:
            return items
        return [items[k] for k in self._rng["order"].permutation(len(items))]

    def _units(self):
        m, unit = self.model, self._decades("mixed units", size=WIDTH)
        if "units" in self.rewrites and "mixed units" not in self.rewrites:
            rng = self._rng["units"]
            shared, alike = self._decades("units") * rng.choice([1, 1, 0.36]), rng.random() < 0.6
            for block in m.blocks:
                unit[block.columns] = shared if alike else self._decades("units")
        if "compound" in self.rewrites:
            periods = np.linspace(0, 1, m.growing.stop - m.growing.start)
            unit[m.growing] = self._decades("compound", 7, 13) ** periods
        return np.where(m.real, unit, 1)

    def _offsets(self):
        offset = np.zeros(WIDTH)
        for block in self.model.blocks if "offsets" in self.rewrites else ():
            if block.kind != "boolean" and self._rng["offsets"].random() < 0.7:
                offset[block.columns] = 1.7 * self._decades("offsets", 3, 6)
        return np.round(offset)

    # Expressions

    def _sum(self, parts):
        return functools.reduce(operator.add, self._shuffled(parts))

    def _natural(self, vector):
        """For each entry, the unit of its first continuous variable."""
        used = vector.matrix != 0
        for term in vector.terms:
            inner = term.arguments[0].matrix != 0
            inner = inner if ATOMS[term.atom].elementwise else inner.any(axis=0, keepdims=True)
            used = used | ((term.weights != 0) @ inner)
        used = used & self.model.real
        return np.where(used.any(axis=1), self.unit[used.argmax(axis=1)], 1)

    def _parts(self, vector):
        """The CVXPY expressions that a vector sums, and its constant."""
        matrix = vector.matrix @ self.basis / self.unit
        shift, parts = vector.shift - vector.matrix @ self.offset, []
        for block in self._blocks:
            if matrix[:, block.columns].any():
                parts.append(_product(matrix[:, block.columns], self.variables[block]))
        for term in vector.terms:
            atom, unit = ATOMS[term.atom], self._unit_inside(term)
            operands = [self._written(unit * argument) for argument in term.arguments]
            operands += [] if term.on is None else [self._written(term.on)]
            value = atom.write(
                term.parameter * unit if atom.has_unit else term.parameter, *operands
            )
            weights = term.weights / unit ** (atom.degree or 0)
            parts.append(_product(weights, value))
            if atom.degree == 0:
                shift = shift + weights @ np.log(unit)
        return parts, shift

    def _unit_inside(self, term):
        """Mostly an atom takes its argument in the variables' unit, as in log(wealth)."""
        atom, unit = ATOMS[term.atom], self._natural(term.arguments[0])
        if not atom.elementwise or term.atom == "huber":
            unit = unit[:1]
        if self._spelt(0.25) or atom.degree is None:
            return np.ones_like(unit)
        return np.where(np.abs(atom.degree * np.log10(unit)) <= WIDEST, unit, 1)

    def _written(self, vector):
        parts, shift = self._parts(vector)
        return self._sum(parts + [cp.Constant(shift)] * bool(shift.any() or not parts))

    # Variables and constraints

    def _variable(self, block, hulls):
        m, at = self.model, block.columns
        size, whole = at.stop - at.start, {"integer": block.kind == "integer"}
        if block.kind == "boolean":
            return cp.Variable(size, block.name, boolean=True)
        lower, upper = ((ends[at] + self.offset[at]) * self.unit[at] for ends in (m.lower, m.upper))
        stated, declared = self._spelt(0.3), self._spelt(0.4) or hulls
        stated = stated or hulls or "big-M" in self.rewrites or block.bounds == "needed"
        if block.bounds == "hidden" or not stated or not np.isfinite([lower, upper]).any():
            self.unbounded[at] = True
            return cp.Variable(size, block.name, **whole)
        if declared and (lower.any() or np.isfinite(upper).any()):
            return cp.Variable(size, block.name, bounds=[lower, upper], **whole)
        variable = cp.Variable(size, block.name, nonneg=declared, **whole)
        self._constraints += [variable >= lower] if not declared else []
        self._constraints += [variable <= upper] if np.isfinite(upper).all() else []
        return variable

    def _constraint(self, excess, equal=False):
        parts, shift = self._parts(excess)
        left = self._sum(parts or [cp.Constant(0 * shift)])
        return left == -shift if equal else left <= -shift

    def _state(self, rule):
        excess, unit = rule.excess, self._natural(rule.excess)
        if rule.big_m:
            excess = excess - (self._decades("big-M", 2, 9) - 1) * rule.big_m
        if "row units" in self.rewrites:
            unit = self._decades("row units", size=len(excess))
        if rule.penalty:
            fine = self.factor * self.steepness * rule.penalty / unit
            if self._spelt(0.4):
                self._costs.append(fine @ cp.pos(self._written(unit * excess)))
                return
            breach = cp.Variable(len(excess), f"breach{len(self._costs)}", nonneg=True)
            self._costs.append(fine @ breach)
            self._keep(rule, self._written(unit * excess) <= breach, unit)
            return
        self._keep(rule, self._constraint(unit * excess, rule.equal), unit)
        if "redundant" in self.rewrites and (draw := self._rng["redundant"].random()) < 0.6:
            if draw < 0.3:
                self._keep(rule, self._constraint(3 * unit * excess, rule.equal), 3 * unit)
            else:
                room = self._decades("redundant", 0, 9)
                self._constraints.append(self._constraint(unit * (excess - room)))

    def _keep(self, rule, constraint, unit):
        self._constraints.append(constraint)
        self._rows += [(rule, constraint, unit)] * rule.priced

    def _semicontinuous(self, *switch):
        return conicpersp.semicontinuous(*self._switch(*switch))

    def _cardinality(self, x, low, high, on, most):
        x, *rest = self._switch(x, low, high, on)
        return conicpersp.cardinality(x, most, *rest)

    def _switch(self, x, low, high, on):
        unit, loose = self._natural(x), self._decades("big-M", 2, 9)
        low, high = low * np.where(low < 0, loose, 1), high * np.where(high > 0, loose, 1)
        return self._written(unit * x), unit * low, unit * high, self._written(on)

    def _case(self, excess):
        return [self._constraint(self._natural(excess) * excess)]

    def _implies(self, on, excess):
        return conicpersp.implies(self._written(on)[0], self._case(excess))

    def _disjunction(self, on, cases):
        return conicpersp.disjunction([self._case(case) for case in cases], self._written(on))


def _product(matrix, vector):
    """matrix @ vector, as plainly as a user would write it."""
    if not vector.ndim:
        return matrix[:, 0] * vector
    if len(matrix) > 1 or vector.size == 1:
        used = matrix != 0
        if (used.sum(axis=1) == 1).all():
            at, factors = used.argmax(axis=1), matrix[used]
            picked = vector if np.array_equal(at, np.arange(vector.size)) else vector[at]
            return picked if (factors == 1).all() else cp.multiply(factors, picked)
    return matrix @ vector

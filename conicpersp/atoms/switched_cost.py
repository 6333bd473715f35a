"""A cost that is f(x) when on and 0 when off, where f need not be convex."""

from functools import partial
from traceback import walk_stack
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power
from cvxpy.error import SolverError

from conicpersp.atoms.base import CONE_NOISE, LINEAR_NOISE
from conicpersp.atoms.indicators import as_indicator
from conicpersp.atoms.shapes import (
    Operand,
    as_affine,
    as_expression,
    common_shape,
    dense,
    flat,
    spread,
)
from conicpersp.atoms.switches import unit_range
from conicpersp.atoms.tracing import Function, Trace
from conicpersp.curves.formulas import Functions
from conicpersp.curves.pieces import Pieces, Undefined
from conicpersp.program import Floats

SOLVER = "CONICPERSP"
# How far an interior-point solver may leave a sum of variables from the bound that it meets.
END_NOISE = 1e-8


def switched_cost(
    f: Function, x: Operand, z: Operand, lower: Operand, upper: Operand, off: Operand = 0
) -> cp.Expression:
    """Entry by entry: f(x) with lower ≤ x ≤ upper where z is 1, and 0 with x = off where z is 0.

    `f` takes a CVXPY expression and returns one that need not be convex. The result stands wherever
    a convex expression can, and a problem that holds it also holds those conditions on x.
    """
    given = {"x": as_affine("x", x), "z": as_indicator(z)}
    given |= {"lower": _end("lower", lower), "upper": _end("upper", upper), "off": _end("off", off)}
    shape = common_shape(**given)
    trace, arguments = Trace(f, shape), [spread(each, shape) for each in given.values()]
    x, z, lower, upper, off = arguments
    if not (lower.parameters() or upper.parameters()):
        _require_order(dense(lower.value), dense(upper.value))

    if trace.body.is_convex() and _is_defined(trace, lower) and _is_defined(trace, upper):
        # While off, f is held at a point of its domain, and its value there is taken back.
        anchor = off if _is_defined(trace, off) else lower
        y = x if anchor is off else x + cp.multiply(anchor - off, 1 - z)
        rest = trace.applied_to(anchor)
        if rest.parameters():  # as one parameter, which keeps the product below DPP
            rest = cp.CallbackParam(partial(getattr, rest, "value"), rest.shape)
        else:
            rest = cp.Constant(rest.value)
        body = trace.applied_to(y) - cp.multiply(rest, 1 - z)
        return ConvexCost(*arguments, spread(body, shape), trace)

    trace.require_formula()
    atom = NonconvexCost(*arguments, *trace.body.parameters(), trace)
    if not any(each.parameters() for each in atom.args[2:]):
        atom.analysed()
    return atom


class _SwitchedCost(Elementwise):
    """The arguments start x, z, lower, upper, off, all of one shape. The trace of f comes last."""

    def __init__(self, *arguments: Any) -> None:
        self.trace: Trace = arguments[-1]
        super().__init__(*arguments[:-1])

    def get_data(self) -> list[Any]:
        return [self.trace]

    def name(self) -> str:
        names = (each.name() for each in (self.trace.body, *self.args[:5]))
        return f"switched_cost({', '.join(names)})"

    def shape_from_args(self) -> tuple[int, ...]:
        return self.args[0].shape

    def validate_arguments(self) -> None:
        """`switched_cost` has done so."""

    def sign_from_args(self) -> tuple[bool, bool]:
        return self.trace.body.is_nonneg(), False

    def is_atom_convex(self) -> bool:
        return True

    def is_atom_concave(self) -> bool:
        return False

    def is_incr(self, idx: int) -> bool:
        return False

    def is_decr(self, idx: int) -> bool:
        return False

    def numeric(self, values: list[Floats]) -> Floats:
        """Infinite where x and z are further from a state than a solver's noise explains."""
        x, z, lower, upper, off = map(dense, values[:5])
        on, y = z > 0.5, np.clip(x, lower, upper)
        play = CONE_NOISE * np.maximum(np.abs([lower, upper, off]).max(axis=0), CONE_NOISE)
        near = (np.abs(z - on) <= LINEAR_NOISE) & (np.abs(x - np.where(on, y, off)) <= play)
        return np.where(near, np.where(on, self._cost(y, lower, upper), 0.0), np.inf)[()]

    def _cost(self, y: Floats, lower: Floats, upper: Floats) -> Floats:
        return self.trace.at(y)

    def _grad(self, values: list[Floats]) -> list[None]:
        return [None] * len(values)

    def _domain(self) -> list[cp.Constraint]:
        return _states(*self.args[:5])


class ConvexCost(_SwitchedCost):
    """Its sixth argument is an ordinary convex expression, which equals it at every whole z."""

    def is_incr(self, idx: int) -> bool:
        return idx == 5

    def _value_impl(self) -> Floats | None:
        values = [each.value for each in self.args[:5]]
        known = all(each.value is not None for each in self.trace.body.parameters())
        return self.numeric(values) if known and all(v is not None for v in values) else None

    def canonicalise(
        self, arguments: list[cp.Expression], solver_context: Any = None
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        return arguments[5], _states(*arguments[:5])


class NonconvexCost(_SwitchedCost):
    """Its further arguments are the parameters of f, so that a problem knows of them."""

    def sign_from_args(self) -> tuple[bool, bool]:
        """CVXPY calls every power nonnegative. Here an odd one takes negative arguments too."""
        body = self.trace.body
        if not body.is_nonneg() or not _has_signed_power(body):
            return body.is_nonneg(), False
        if any(each.parameters() for each in (body, *self.args[2:])):
            return False, False
        return bool(self.analysed()[1].least.min() >= 0), False

    def analysed(self) -> tuple[Functions, Pieces, Floats]:
        """At the parameters' values: the functions, their pieces, and rows lower, upper and off."""
        ends = np.array([dense(each.value).ravel(order="F") for each in self.args[2:5]])
        for name, values in zip(("lower", "upper", "off"), ends, strict=True):
            _require_finite(name, values)
        _require_order(*ends[:2])
        functions = self.trace.functions()
        try:
            return functions, self.trace.pieces(functions, *ends[:2]), ends
        except Undefined as fault:
            k = fault.term
            place = f" in entry {list(map(int, np.unravel_index(k, self.shape, order='F')))}"
            raise ValueError(
                f"f is undefined or unbounded on [{ends[0, k]:g}, {ends[1, k]:g}]"
                f"{place if self.shape else ''}: {fault.reason} at {fault.y:.6g}. "
                "Narrow the interval."
            ) from None

    def _cost(self, y: Floats, lower: Floats, upper: Floats) -> Floats:
        """A point within rounding of an end may count as that end, where a root is steep."""
        end = np.where(y - lower <= upper - y, lower, upper)
        near = np.abs(y - end) <= END_NOISE * np.minimum(upper - lower, np.maximum(abs(end), 1))
        both = np.column_stack([each.ravel(order="F") for each in (y, np.where(near, end, y))])
        values = self.trace.functions().values(np.arange(self.size), both).min(axis=1)
        return values.reshape(self.shape, order="F")

    def canonicalise(
        self, arguments: list[cp.Expression], solver_context: Any = None
    ) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Only the linear conditions. The bridge finds the columns, and adds t ≥ f(y)."""
        solver = getattr(solver_context, "solver_name", None) or "a conic form"
        # cp.perspective compiles its function apart, under the same solver's name, and keeps rows.
        if any(frame.f_code.co_name == "perspective_canon" for frame, _ in walk_stack(None)):
            solver = "cp.perspective"
        if solver != SOLVER:
            raise SolverError(
                f"The model has a switched_cost that is not convex, which {solver} cannot take. "
                f'Use it directly in a problem, and solve with solver="{SOLVER}".'
            )
        columns, n = Columns(self), self.size
        names = [columns[:n] == flat(arguments[0]), columns[n : 2 * n] == flat(arguments[1])]
        heights = cp.reshape(columns[2 * n :], self.shape, order="F")
        return heights, [*names, *_states(*arguments[:5])]


class Columns(cp.Variable):
    """The arguments, then the indicators, then the heights of a nonconvex cost."""

    def __init__(self, atom: NonconvexCost) -> None:
        super().__init__(3 * atom.size)
        self.atom = atom


def _states(*arguments: cp.Expression) -> list[cp.Constraint]:
    x, z, lower, upper, off = arguments
    above = x - off >= cp.multiply(lower - off, z)
    return [above, x - off <= cp.multiply(upper - off, z), *unit_range(z)]


def _is_defined(trace: Trace, point: cp.Expression) -> bool:
    """Whether f is sure to be finite there, within the domain that CVXPY gives it."""
    if not trace.body.domain:
        return True
    if point.parameters() or any(rule.parameters() for rule in trace.body.domain):
        return False
    return trace.is_finite_at(dense(point.value))


def _end(name: str, operand: Operand) -> cp.Expression:
    end = as_expression(name, operand)
    if end.variables():
        raise ValueError(f"{name} must be a constant or a parameter, but it holds a variable.")
    if not end.parameters():
        _require_finite(name, dense(end.value))
    return end


def _require_finite(name: str, values: Floats) -> None:
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite. Give the tightest bound that you know.")


def _require_order(lower: Floats, upper: Floats) -> None:
    for at in np.flatnonzero(lower > upper)[:1]:
        raise ValueError(
            f"lower must be at most upper, but entry {at} has the bounds "
            f"[{lower.flat[at]:g}, {upper.flat[at]:g}]."
        )


def _has_signed_power(expression: cp.Expression) -> bool:
    if (
        isinstance(expression, Power)
        and not expression.args[0].is_nonneg()
        and expression.p.value % 2 == 1
    ):
        return True
    return any(map(_has_signed_power, expression.args))

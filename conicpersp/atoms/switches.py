"""Constraints that make each entry 0 or bounded, and limit how many are on."""

from collections.abc import Iterable

import cvxpy as cp
import numpy as np

from conicpersp.atoms.shapes import Operand, as_affine, as_expression, dense, fitted


def unit_range(z: cp.Expression) -> list[cp.Constraint]:
    """0 ≤ z ≤ 1, unless its declaration says so. A continuous z thus gives the relaxation."""
    if isinstance(z, cp.Variable) and z.attributes["boolean"] is True:
        return []
    return [z >= 0, z <= 1]


def labelled(
    helper: str, subjects: Iterable[cp.Expression | cp.Constraint], rows: list[cp.Constraint]
) -> list[cp.Constraint]:
    """Name a helper's rows after it and the user's variables, as a conflict will show them."""
    names = dict.fromkeys(v.name() for subject in subjects for v in subject.variables())
    for row in rows:
        row.label = f"{helper} on {', '.join(names)}"
    return rows


def semicontinuous(
    x: Operand, lower: Operand, upper: Operand, z: Operand = None
) -> list[cp.Constraint]:
    """Constraints that hold each entry of x at 0 when z is 0, and in [lower, upper] when z is 1.

    The bounds and z broadcast to the shape of x. Without z, each entry gets a boolean of its own.
    """
    x = as_affine("x", x)
    z = cp.Variable(x.shape, boolean=True) if z is None else as_affine("z", z)
    on = fitted("z", z, "x", x.shape)
    lower, upper = _bound("lower", lower, x), _bound("upper", upper, x)
    if not (lower.parameters() or upper.parameters()):
        low, high = dense(lower.value), dense(upper.value)
        if np.any(low > high):
            at = np.argmax(low > high)
            raise ValueError(
                f"lower must be at most upper, but entry {at} has the bounds "
                f"[{low.flat[at]:g}, {high.flat[at]:g}]."
            )
    rows = [x >= cp.multiply(lower, on), x <= cp.multiply(upper, on), *unit_range(z)]
    return labelled("semicontinuous", [x], rows)


def cardinality(
    x: Operand, at_most: Operand, lower: Operand, upper: Operand, z: Operand = None
) -> list[cp.Constraint]:
    """The constraints of `semicontinuous`, and at most `at_most` entries of z equal to 1."""
    x, limit = as_affine("x", x), as_affine("at_most", at_most)
    if limit.size != 1:
        raise ValueError(f"at_most must be one number, but it has shape {limit.shape}.")
    if isinstance(limit, cp.Constant):
        count = dense(limit.value).item()
        if count < 0 or not count.is_integer():
            raise ValueError(f"at_most must be a whole number of at least 0, not {count:g}.")
    z = cp.Variable(x.shape, boolean=True) if z is None else as_affine("z", z)
    return labelled("cardinality", [x], [*semicontinuous(x, lower, upper, z), cp.sum(z) <= limit])


def _bound(name: str, operand: Operand, x: cp.Expression) -> cp.Expression:
    bound = as_expression(name, operand)
    if bound.variables():
        raise ValueError(f"{name} must be a constant or a parameter, but it holds a variable.")
    if not bound.parameters() and not np.isfinite(dense(bound.value)).all():
        raise ValueError(
            f"{name} must be finite: linear constraints cannot switch off an unbounded entry. "
            "Give the tightest bound that you know."
        )
    return fitted(name, bound, "x", x.shape)

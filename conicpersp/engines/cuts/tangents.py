"""The tangent planes of each cone.

A cut is a vector of the dual cone: its product with the cone's rows is never negative. Each cone
has two functions. `*_normal` gives a cut that any point outside the cone violates, and that touches
the cone at a point on its boundary. `*_contact` turns a solver's dual vector into the boundary
point where it touches, so the cut made from it is valid however inexact the dual was.

The normals take numbers or arrays alike, so the compiled search uses the same formulas.
"""

from typing import Any

import numpy as np

Triple = tuple[Any, Any, Any]

ROTATED, EXPONENTIAL, POWER, NORM = range(4)

# Keeps a quotient or a logarithm finite at the apex of a cone.
TINY = 1e-100
# Slopes stop at exp(±STEEPEST), past which an LP cannot tell a cut from a bound.
STEEPEST = 20.0


def rotated_normal(u: Any, v: Any, square: Any, balance: Any) -> Triple:
    """(p, q, r) for the cut p u + q v + r w'·w ≥ 0, at a point (u, v, w') with ‖w'‖² = square.

    With U = u / balance and V = v balance, the cone is U + V ≥ R = ‖(U - V, 2w)‖, and the cut is
    R's tangent. Every balance gives 4 p q = r² ‖w'‖², so it only decides which side gives way.
    """
    lean = u / balance - v * balance
    radius = np.sqrt(lean * lean + 4 * square) + TINY
    large = 1 + np.abs(lean) / radius
    small = 4 * square / (radius * radius * large)
    p = small * (lean > 0) + large * (lean <= 0)
    q = large * (lean > 0) + small * (lean <= 0)
    return p / balance, q * balance, -4 / radius


def rotated_contact(p: Any, q: Any, r: Any) -> Triple:
    """The normal at (u, v, w) is (v, u, -2w)."""
    return q, p, -r / 2


def exponential_normal(r: Any, s: Any, t: Any) -> Triple:
    """t ≥ exp(ρ) (r + (1 - ρ) s), the tangent at r / s = ρ.

    Every ρ from log(t / s) to r / s separates. The one taken is no steeper than it need be.
    """
    s = np.maximum(s, TINY)
    level = np.log(np.maximum(t, TINY) / np.maximum(s, r / STEEPEST))
    rho = np.minimum(r / s, np.maximum(level, 0.0) + 1)
    rho = np.minimum(np.maximum(rho, -STEEPEST), STEEPEST)
    slope = np.exp(rho)
    return -slope, slope * (rho - 1), 1.0


def exponential_contact(a: Any, c: Any) -> Triple:
    """From the first and last entries of the dual, which fix the slope."""
    rho = np.log(np.maximum(-a, TINY) / np.maximum(c, TINY)).clip(-STEEPEST, STEEPEST)
    return rho, np.ones_like(rho), np.exp(rho)


def power_normal(u: Any, v: Any, w: Any, alpha: Any) -> Triple:
    """α ρ^(1 - α) u + (1 - α) ρ^(-α) v ≥ |w|, the tangent at v / u = ρ.

    It touches where the smaller of u and v has been raised until the point is in the cone.
    """
    size = np.maximum(np.abs(w), TINY)
    excess = np.log(np.maximum(np.maximum(u, v), size) / size)
    log_rho = excess * ((u < v) / alpha - (u >= v) / (1 - alpha))
    log_rho = np.minimum(np.maximum(log_rho, -STEEPEST), STEEPEST)
    a, b = alpha * np.exp((1 - alpha) * log_rho), (1 - alpha) * np.exp(-alpha * log_rho)
    return a, b, -np.sign(w)


def power_contact(a: Any, b: Any, c: Any, alpha: Any) -> Triple:
    u, v = np.maximum(b, TINY) / (1 - alpha), np.maximum(a, TINY) / alpha
    return u, v, -np.sign(c) * u**alpha * v ** (1 - alpha)

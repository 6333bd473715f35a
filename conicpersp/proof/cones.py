"""The geometry of the three kinds of cone: membership and duals."""

import numpy as np

from conicpersp.program import Cones, Floats, Mask


def tail_norms(cones: Cones, values: Floats) -> Floats:
    """For each cone, the norm of the entries after its first two."""
    squares = np.where(cones.position >= 2, values, 0.0) ** 2
    return np.sqrt(np.bincount(cones.owner, squares, len(cones)))


def exponents(cones: Cones) -> Floats:
    """The α of u^α v^(1 - α) ≥ ‖w‖: ½ for a rotated cone, and for an exponential one unused."""
    return np.concatenate([np.full(len(cones) - len(cones.power), 0.5), cones.power])


def is_exponential(cones: Cones) -> Mask:
    mask = np.zeros(len(cones), bool)
    mask[len(cones.rotated) : len(cones.rotated) + cones.exponential] = True
    return mask


def is_rotated(cones: Cones) -> Mask:
    return np.arange(len(cones)) < len(cones.rotated)


def is_signed(cones: Cones) -> Mask:
    """The rows that cannot be negative: u and v, or s and t."""
    return np.where(is_exponential(cones)[cones.owner], cones.position > 0, cones.position < 2)


def harmless_direction(cones: Cones) -> Floats:
    """For each row, +1 or -1 where moving it that way never leaves the cone, and else 0."""
    position = cones.position
    return np.where(is_exponential(cones)[cones.owner], position - 1.0, 1.0 * (position < 2))


def contains(cones: Cones, values: Floats, play: Floats) -> Mask:
    """Which cones hold `values`, once each entry may move by its `play`."""
    first, alpha = cones.starts, exponents(cones)
    u, v = values[first] + play[first], values[first + 1] + play[first + 1]
    w = tail_norms(cones, np.maximum(np.abs(values) - play, 0))
    with np.errstate(all="ignore"):
        inside = (u >= 0) & (v >= 0) & (u**alpha * v ** (1 - alpha) >= w)
        if cones.exponential:
            at = first[is_exponential(cones)]
            r, t = values[at] - play[at], values[at + 2] + play[at + 2]
            s = np.maximum(values[at + 1] + np.array([[-1], [1]]) * play[at + 1], 0)
            holds = np.where(s > 0, r <= s * np.log(t / s), (r <= 0) & (t >= 0)).any(axis=0)
            inside[is_exponential(cones)] = holds & (values[at + 1] + play[at + 1] >= 0)
    return inside


def into_dual(cones: Cones, duals: Floats) -> Floats:
    """A nearby point of the dual cones, so that duals · s ≥ 0 for every s in the cones."""
    first, alpha, out = cones.starts, exponents(cones), duals.copy()
    # (u / α)^α (v / (1 - α))^(1 - α) ≥ ‖w‖
    u, v = np.maximum(duals[first], 0), np.maximum(duals[first + 1], 0)
    room, w = (u / alpha) ** alpha * (v / (1 - alpha)) ** (1 - alpha), tail_norms(cones, duals)
    out *= np.divide(room, w, out=np.ones_like(w), where=w > room)[cones.owner]
    out[first], out[first + 1] = u, v
    if cones.exponential:
        # r ≤ 0, t ≥ 0 and s ≥ r (1 + log(t / -r))
        at = first[is_exponential(cones)]
        t = np.maximum(duals[at + 2], 0)
        r = np.where(t > 0, np.minimum(duals[at], 0), 0)
        with np.errstate(all="ignore"):
            least = np.where(r < 0, r * (1 + np.log(t) - np.log(-r)), 0)
        out[at], out[at + 1], out[at + 2] = r, np.maximum(duals[at + 1], least), t
    return out

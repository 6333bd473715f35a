"""Vectors, and a Cholesky factor stored row by row with reciprocals on its diagonal."""

from conicpersp.engines.projected.active.kernel.layout import compiled
from conicpersp.program import Floats


@compiled
def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@compiled
def add_multiple(target: Floats, factor: float, source: Floats, count: int) -> None:
    for i in range(count):
        target[i] += factor * source[i]


@compiled
def forward(cholesky: Floats, vector: Floats, count: int) -> None:
    """v ← L⁻¹ v."""
    start = 0
    for i in range(count):
        vector[i] = (vector[i] - dot(cholesky[start:], vector, i)) * cholesky[start + i]
        start += i + 1


@compiled
def backward(cholesky: Floats, vector: Floats, count: int) -> None:
    """v ← L⁻ᵀ v."""
    for i in range(count - 1, -1, -1):
        start = i * (i + 1) // 2
        vector[i] *= cholesky[start + i]
        add_multiple(vector, -vector[i], cholesky[start:], i)

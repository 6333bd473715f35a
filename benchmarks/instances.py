"""Descriptions of instances, small enough to send to another process."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cvxpy as cp

import conicpersp
from benchmarks.practice import Practice
from conicpersp import models


@dataclass(frozen=True)
class Generated:
    """A draw from a family of `conicpersp.models`."""

    family: str
    sizes: tuple[int, ...]
    seed: int = 1
    high: dict[str, bool] = field(default_factory=dict)  # the class of costs, where there are some
    tight: bool = False  # for a congested network as its paper draws it

    def __str__(self) -> str:
        costs = "".join("h" if high else "l" for high in self.high.values()) + "t" * self.tight
        return f"{self.family}-{'x'.join(map(str, self.sizes))}{costs}-{self.seed}"

    def data(self) -> Any:
        options = self.high | ({"tight": True} if self.tight else {})
        return getattr(models, self.family).generate(*self.sizes, seed=self.seed, **options)

    def build(self) -> cp.Problem:
        return self.data().build()


@dataclass(frozen=True)
class File:
    path: Path

    def __str__(self) -> str:
        return self.path.name

    def build(self) -> cp.Problem:
        return conicpersp.read(self.path)


Instance = Generated | File | Practice


def sensor(sensors: int, quadratic: str) -> Generated:
    """With high or low quadratic costs: "h" or "l"."""
    return Generated("sensor", (sensors,), high={"high_quadratic": quadratic == "h"})


def network(nodes: int, costs: str) -> Generated:
    """With a letter for the fixed costs, and one for the quadratic costs."""
    high = {"high_fixed": costs[0] == "h", "high_quadratic": costs[1] == "h"}
    return Generated("network", (nodes,), high=high)

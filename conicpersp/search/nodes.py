"""Nodes as short lists of changed bounds, and the order in which they are taken."""

from __future__ import annotations

import heapq
import itertools
import math
from typing import Any

import numpy as np

from conicpersp.program import Floats, Ints

# A box holds every lower bound and then every upper bound negated, so that to tighten is to raise.
CHANGE = np.dtype([("slot", np.int32), ("value", np.float64)])
# What Python spends on an open node, besides its changes.
NODE_BYTES = 400


def box_of(lower: Floats, upper: Floats) -> Floats:
    return np.concatenate([lower, -upper])


def bounds_of(box: Floats) -> tuple[Floats, Floats]:
    half = len(box) // 2
    return box[:half].copy(), 0.0 - box[half:]


def width(box: Floats, column: int) -> float:
    return float(-box[len(box) // 2 + column] - box[column])


def packed(slots: Ints | list[int], values: Floats | list[float]) -> bytes:
    changes = np.empty(len(slots), CHANGE)
    changes["slot"], changes["value"] = slots, values
    return changes.tobytes()


class Node:
    """A node stores only what differs from its parent, so its size is not the model's."""

    __slots__ = ("bound", "changes", "distance", "parent", "start")

    def __init__(self, bound: float, changes: bytes = b"", parent: Node | None = None) -> None:
        self.bound, self.changes, self.parent = bound, changes, parent
        # How far a split moved the parent's point, if at all, and the bound there.
        self.distance, self.start = 0.0, bound

    def path(self) -> bytes:
        parts: list[bytes] = []
        node: Node | None = self
        while node is not None:
            parts.append(node.changes)
            node = node.parent
        return b"".join(parts)

    def box(self, root: Floats) -> Floats:
        box, changes = root.copy(), np.frombuffer(self.path(), CHANGE)
        np.maximum.at(box, changes["slot"], changes["value"])
        return box

    def slot(self) -> int:
        """The bound that this node was branched on."""
        return int(np.frombuffer(self.changes, CHANGE)["slot"][0])

    def __reduce__(self) -> tuple[Any, ...]:
        return Node, (self.bound, self.path())


class OpenNodes:
    """Best bound first. Past the memory limit new nodes go on a stack, which is emptied first:
    the search is then depth-first, and grows no further than the tree is deep."""

    def __init__(self, megabytes: float) -> None:
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[tuple[float, Node]] = []  # each with the least bound at or below it
        self._room, self._order = megabytes * 2**20, itertools.count()

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def push(self, node: Node) -> None:
        if self._room > 0:
            self._room -= NODE_BYTES + len(node.changes)
            heapq.heappush(self._heap, (node.bound, -next(self._order), node))
        else:
            least = self._stack[-1][0] if self._stack else math.inf
            self._stack.append((min(least, node.bound), node))

    def pop(self) -> Node:
        if self._stack:
            return self._stack.pop()[1]
        node = heapq.heappop(self._heap)[2]
        self._room += NODE_BYTES + len(node.changes)
        return node

    def is_full(self) -> bool:
        return self._room <= 0

    def bound(self) -> float:
        on_stack = self._stack[-1][0] if self._stack else math.inf
        return min(on_stack, self._heap[0][0]) if self._heap else on_stack

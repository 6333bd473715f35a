"""A result as text, as JSON, as a solution file and as an exit status."""

from __future__ import annotations

import json
import math
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from conicpersp.result import Result

if TYPE_CHECKING:
    from conicpersp.program import Floats

VERDICT, LIMIT, BAD_INPUT = 0, 1, 2


def exit_status(result: Result) -> int:
    return VERDICT if result.status in ("optimal", "infeasible", "unbounded") else LIMIT


def cells(result: Result) -> dict[str, str]:
    """Each figure under its label, as a person reads it."""
    return {
        "status": result.status,
        "objective": "none" if result.objective is None else f"{result.objective:.9g}",
        "bound": f"{result.bound:.9g}",
        "gap": f"{result.gap:.3%}" if math.isfinite(result.gap) else "inf",
        "root bound": f"{result.root_bound:.9g}",
        "nodes": f"{result.nodes:,}",
        "seconds": f"{result.seconds:.2f}",
        "engine": result.engine,
    }


def summary(result: Result) -> str:
    return "\n".join(line(label, text) for label, text in cells(result).items())


def line(label: str, text: str) -> str:
    return f"{label:<12}{text}"


def as_json(result: Result) -> str:
    """Strict JSON, which has no infinity: an infinite number becomes null."""

    def strict(record: dict[str, Any]) -> dict[str, Any]:
        return {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in record.items()
        }

    record = strict({field.name: getattr(result, field.name) for field in fields(result)})
    record["history"] = [strict(moment._asdict()) for moment in result.history]
    return json.dumps(record, allow_nan=False, default=lambda scalar: scalar.item())


def solution(result: Result, names: list[str] | None, x: Floats) -> str:
    """Two comment lines, then `name value` for each of the file's variables, in full precision."""
    names = names or [f"x[{j}]" for j in range(len(x))]
    values = (repr(value + 0.0).removesuffix(".0") for value in x.tolist())
    lines = [f"# Status = {result.status}", f"# Objective value = {result.objective}"]
    lines += [f"{name} {value}" for name, value in zip(names, values, strict=True)]
    return "\n".join(lines) + "\n"

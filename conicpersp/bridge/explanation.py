"""What presolve found in a model, told by the user's own variable names."""

import html
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from conicpersp.bridge.clashes import Clash, clash
from conicpersp.bridge.compiled import compile_problem, with_a_variable
from conicpersp.bridge.naming import Names, printable
from conicpersp.bridge.sources import Sources
from conicpersp.bridge.translation import translate
from conicpersp.clock import Clock
from conicpersp.convex.restriction import Infeasible
from conicpersp.options import Options
from conicpersp.presolve import Presolved, presolve
from conicpersp.presolve.bounds import implied_bounds
from conicpersp.search.policy import choose, plan

# The seconds allowed for telling whether the model is feasible, and then for narrowing a clash.
FIRST_LOOK, NARROWING = 2.0, 20.0


class Switch(NamedTuple):
    variables: str
    indicators: str
    off_when: int
    off_value: str
    entries: int


class Term(NamedTuple):
    kind: str
    variables: str
    number: int
    reason: str  # empty where the terms are in perspective


class Obstacle(NamedTuple):
    """Why an engine that is faster where it fits was passed over."""

    engine: str
    reason: str
    source: str  # the user's constraints, terms or variables in its way, where they are known


@dataclass(frozen=True, repr=False)
class Explanation:
    switches: tuple[Switch, ...]
    terms: tuple[Term, ...]  # those in perspective
    left_alone: tuple[Term, ...]
    bound_before: float  # of the relaxation as written
    bound_after: float
    engine: str
    passed_over: tuple[Obstacle, ...] = ()
    conflict: Clash | None = None  # where the model has proved infeasible

    def _tables(self) -> Iterator[tuple[str, tuple[str, ...], list[tuple[Any, ...]]]]:
        header = ("variables", "indicators", "off when", "off value", "entries")
        yield "Switches", header, list(self.switches)
        yield "Terms in perspective", ("kind", "variables", "number"), [t[:3] for t in self.terms]
        yield "Terms left alone", ("kind", "variables", "number", "why"), list(self.left_alone)
        bounds = (f"{self.bound_before:.8g}", f"{self.bound_after:.8g}", self.engine)
        yield "Relaxation", ("bound before", "bound after", "engine"), [bounds]
        if self.passed_over:
            yield "Engines passed over", ("engine", "why", "in the way"), list(self.passed_over)

    def _diagnosis(self) -> list[str]:
        return [f"Infeasible. These cannot hold together: {self.conflict}"] if self.conflict else []

    def __repr__(self) -> str:
        parts = [printable(line) for line in self._diagnosis()]
        for title, header, rows in self._tables():
            cells = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
            widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
            lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
            parts.append("\n".join([title, *lines]) if rows else f"{title}: none")
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        def line(tag: str, row: tuple[Any, ...]) -> str:
            cells = (f'<{tag} style="text-align:left">{html.escape(str(c))}</{tag}>' for c in row)
            return f"<tr>{''.join(cells)}</tr>"

        parts = [f"<p>{html.escape(line)}</p>" for line in self._diagnosis()]
        for title, header, rows in self._tables():
            body = "".join([line("th", header), *(line("td", row) for row in rows)])
            parts.append(
                f"<p><b>{title}</b></p>" + (f"<table>{body}</table>" if rows else "<p>none</p>")
            )
        # The classes keep Jupyter from reading a name with dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def explain(problem: cp.Problem) -> Explanation:
    """The switches and terms found, those left alone and why, what that does to the bound, and
    the engine that will run, with what stood in the way of faster ones.

    Solves two relaxations, and looks briefly for a solution. Where there is none, it shows the
    constraints that clash. It changes nothing in the problem.
    """

    padded = with_a_variable(problem)
    data, *_ = compiled = compile_problem(padded)
    program = translate(data).program
    conflict = clash(problem, FIRST_LOOK, NARROWING)
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
    try:
        plain = presolve(program, Options(perspective=False), Clock())
        strong = presolve(program, Options(), Clock())
    except Infeasible:
        return Explanation((), (), (), sign * math.inf, sign * math.inf, "presolve", (), conflict)
    names = Names(padded, data, program)
    terms = tuple(_terms(strong, names))
    engine, passed = plan(strong.program, Options(), Clock())
    sources = Sources(padded, compiled, program, names)
    # Of several engines with one name, the last takes the most.
    obstacles = tuple(
        Obstacle(name, str(why), sources.describe(strong, why.rows, why.cones, why.columns))
        for name, why in dict(passed).items()
        if name != engine.name
    )
    return Explanation(
        tuple(_switches(strong, names)),
        tuple(term for term in terms if not term.reason),
        tuple(term for term in terms if term.reason),
        sign * _relaxed(plain, perspective=False),
        sign * _relaxed(strong, perspective=True),
        engine.name,
        obstacles,
        conflict,
    )


def _relaxed(presolved: Presolved, perspective: bool) -> float:
    """The relaxation's bound, by a conic solve, which compiles nothing, unless it has curves."""

    program = presolved.program
    options = Options(perspective=perspective, engine="auto" if program.curves else "conic")
    engine = choose(program, options, Clock())
    found = engine.relax(program.lower, program.upper, math.inf)
    if found.bound == -math.inf:  # over ranges that end, any duals prove something
        found = engine.relax(*implied_bounds(program), math.inf)
    return presolved.postsolve.reported(found.bound)


def _switches(presolved: Presolved, names: Names) -> Iterator[Switch]:
    off_values = presolved.off_values
    assert off_values is not None
    keys = np.column_stack(
        [names.owner[off_values.variable], names.owner[off_values.indicator], off_values.off]
    )
    for key in np.unique(keys[(keys >= 0).all(axis=1)], axis=0):
        group = (keys == key).all(axis=1)
        low, high = off_values.value[group].min(), off_values.value[group].max()
        yield Switch(
            names.describe(off_values.variable[group]),
            names.describe(off_values.indicator[group]),
            int(key[2]),
            f"{low:g}" if low == high else f"{low:g} to {high:g}",
            len(np.unique(off_values.variable[group])),
        )


def _terms(presolved: Presolved, names: Names) -> Iterator[Term]:
    notes = presolved.postsolve.notes
    for kind, reason in dict.fromkeys((note.kind, note.reason) for note in notes):
        alike = [note for note in notes if (note.kind, note.reason) == (kind, reason)]
        columns = names.users(np.concatenate([note.column for note in alike]))
        number = sum(len(np.unique(note.term)) for note in alike)
        yield Term(kind, names.describe(columns), number, reason)

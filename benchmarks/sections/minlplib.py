"""The study of Bestuzheva, Gleixner and Vigerske, on a folder of MINLPLib's .nl files."""

import math
import re
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import conicpersp
from benchmarks import peers
from benchmarks.answers import Run, sense
from benchmarks.isolation import isolated
from benchmarks.solving import solve_once
from benchmarks.tables import WRONG, Table, figure, percent

# The paper's shifts, for geometric means of seconds and of nodes.
SECONDS_SHIFT, NODES_SHIFT = 1, 100
# A smaller share of the optimum between it and a bound is no gap to close.
NO_GAP = 1e-4
SETTINGS = ("Perspective", "No perspective", "SCIP")


@dataclass(frozen=True)
class Study:
    """Of one instance, with bounds on its minimised form."""

    name: str
    switched: bool  # whether a binary switches some variable off
    terms: int  # in perspective
    before: float
    after: float
    runs: dict[str, Run]  # by setting, and only where there are such terms

    @property
    def family(self) -> str:
        """MINLPLib names an instance by its family, its size and then its formulation."""
        return re.sub(r"(?<=[a-z])[\dA-Z_].*?(persp|hfsg)?$", r"\1", self.name)

    @property
    def closed(self) -> float | None:
        """The share of the way from the bound as written to the best known value."""
        best = min(run.claimed for run in self.runs.values())
        if not NO_GAP * abs(best) < best - self.before < math.inf:
            return None
        return (self.after - self.before) / (best - self.before)


def tables(folder: Path, limit: float = 10) -> Iterator[Table]:
    paths = sorted(p for p in folder.iterdir() if p.name.endswith((".nl", ".nl.gz")))
    read = [study for path in paths if (study := _study(path, limit))]
    found = [study for study in read if study.terms]
    counts = [len(paths), len(read), sum(study.switched for study in read), len(found)]
    header = ["Files", "Read", "With a switched variable", "With a term in perspective"]
    yield Table("minlplib-structure", "Instances.", header, [counts])

    families: dict[str, list[Study]] = {}
    for study in found:
        families.setdefault(study.family, []).append(study)
    caption = "Instances with a term in perspective. The gap closed is a median."
    header = ["Family", "Instances", "Terms", "Root gap closed"]
    yield Table("minlplib-bounds", caption, header, map(_bounds_row, families.items()))

    settings = [name for name in SETTINGS if found and name in found[0].runs]
    caption = (
        f"The {len(found)} instances with a term in perspective, for at most {limit:g} s each. "
        "Means are shifted geometric ones, over the instances that some setting solves."
    )
    header = ["Setting", "Solved", "Seconds", "Relative", "Nodes", "Relative"]
    yield Table("minlplib-times", caption, header, (_times_row(s, found, limit) for s in settings))


def _study(path: Path, limit: float) -> Study | None:
    try:
        problem = conicpersp.read(path)
    except ValueError:
        return None
    told, runs = conicpersp.explain(problem), {}
    if told.terms:
        for setting, perspective in zip(SETTINGS, (True, False), strict=False):
            solve_once(conicpersp.read(path), limit, perspective=perspective, node_limit=3)
            runs[setting] = solve_once(conicpersp.read(path), limit, perspective=perspective)
        if peers.SCIP in peers.installed():
            from benchmarks.peers import scip

            runs["SCIP"] = isolated(partial(scip.solve_file, path, limit), limit)
    bounds = sense(problem) * told.bound_before, sense(problem) * told.bound_after
    terms = sum(term.number for term in told.terms)
    return Study(path.name.partition(".nl")[0], bool(told.switches), terms, *bounds, runs)


def _bounds_row(family: tuple[str, list[Study]]) -> list[object]:
    name, studies = family
    terms = sorted({study.terms for study in studies})
    shares = [share for study in studies if (share := study.closed) is not None]
    span = " to ".join(f"{count:,}" for count in dict.fromkeys((terms[0], terms[-1])))
    closed = percent(round(statistics.median(shares), 3) + 0.0) if shares else "-"
    return [name, len(studies), span, closed]


def _times_row(setting: str, studies: Sequence[Study], limit: float) -> list[object]:
    ours = setting != "SCIP"
    if ours and not all(s.runs[setting].is_sound(list(s.runs.values())) for s in studies):
        return [setting, WRONG]
    some = [study for study in studies if any(run.solved for run in study.runs.values())]
    cells: list[object] = [setting, sum(study.runs[setting].solved for study in studies)]
    for shift, measure in (
        (SECONDS_SHIFT, lambda run: min(run.seconds, limit) if run.solved else limit),
        (NODES_SHIFT, lambda run: run.nodes),
    ):
        own, plain = (
            _shifted_mean([measure(study.runs[name]) for study in some], shift)
            for name in (setting, "No perspective")
        )
        cells += [figure(own), figure(own / plain) if plain else "-"]
    return cells


def _shifted_mean(values: list[float], shift: float) -> float:
    return statistics.geometric_mean([value + shift for value in values or [0]]) - shift

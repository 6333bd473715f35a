"""Our bounds and times beside the published ones. docs/papers.md gives the sources."""

import math
from collections.abc import Iterator

import numpy as np

import conicpersp
from benchmarks.answers import UNDERCUT
from benchmarks.instances import Generated, network, sensor
from benchmarks.solving import side_by_side, solve_once
from benchmarks.tables import WRONG, Table, figure, percent
from conicpersp import models

# Günlük and Linderoth, Table 1: the mean natural bound, perspective bound and optimum.
FACILITY = {
    (10, 30): (105.8, 196.5, 197.9),
    (10, 200): (470.7, 733.6, 737.0),
    (20, 30): (81.7, 185.3, 185.6),
    (20, 100): (166.3, 412.7, 414.5),
    (30, 50): (82.1, 241.6, 243.3),
    (30, 200): (200.7, 545.8, 547.4),
    (40, 100): (109.6, 309.8, 311.2),
}
# A family, our size and number of draws, and the paper's natural and perspective root gaps.
ROOT_GAPS = (
    ("congestion", 8, 5, "[1] Table 4, 20 nodes", 179.3 / 80.6 - 1, 179.3 / 165.3 - 1),
    ("portfolio", 200, 10, "[1] Table 5", 6.678, 0.070),
    ("portfolio", 300, 10, "[2] Table 2", 12.6642, 0.1409),
    ("commitment", 10, 10, "[2] Table 1", 0.0189, 0.0040),
    ("commitment", 20, 10, "[2] Table 1", 0.0177, 0.0028),
)
# Frangioni, Gentile, Grande and Pacifici, Tables 1 and 2: mean seconds, in the order of METHODS.
METHODS = ("projected", "cuts", "conic", "No perspective")
PROJECTED = (
    (sensor(2000, "h"), (0.39, 47.74, 1066.02, 1020.51)),
    (sensor(2000, "l"), (0.09, 17.02, 49.32, 101.58)),
    (network(1000, "hh"), (0.05, 17.03, 967.30, 108.80)),
    (network(1000, "lh"), (0.05, 8.89, 620.77, 163.67)),
    (network(1000, "hl"), (0.31, 5.89, 79.17, 1037.63)),
    (network(1000, "ll"), (0.32, 4.68, 30.46, 1046.89)),
)
DRAWS = 10
# Günlük and Linderoth, Table 4, 20 nodes: the mean natural, perspective and final bounds, and the
# best solution. Our draws each get so many seconds.
CONGESTION, CONGESTION_DRAWS, CONGESTION_LIMIT = (80.6, 165.3, 178.4, 179.3), 8, 60


def tables(limit: float = 3) -> Iterator[Table]:
    """The limit is for the timed table. The others need optima, and take none."""
    header = ["Sites × customers", "Natural", "Perspective", "Optimum", "Closed"]
    caption = f"Means of {DRAWS} draws, with the paper's in brackets."
    yield Table("facility-bounds", caption, header, map(_facility_row, FACILITY))

    header = ["Family", "Draws", "Natural gap", "Perspective gap", "Closed", "Root gap", "Paper"]
    caption = "Mean gaps as a share of the bound, with the paper's in brackets."
    yield Table("root-gaps", caption, header, (_gaps_row(*each) for each in ROOT_GAPS))

    yield congestion_table()

    caption = f"Seconds (nodes), or the gap after {limit:g} s. The paper's seconds are in brackets."
    rows = (_methods_row(*each, limit) for each in PROJECTED)
    yield Table("projected", caption, ["Instance", *METHODS], rows)


def congestion_table() -> Table:
    header = ["Draw", "Natural", "Perspective", "Final bound", "Best", "Closed", "Nodes", "Seconds"]
    caption = f"Networks of 20 nodes, each searched for at most {CONGESTION_LIMIT} s."

    def rows() -> Iterator[list[object]]:
        yield from map(_congestion_row, range(1, CONGESTION_DRAWS + 1))
        closed = _closed(*CONGESTION[:2], CONGESTION[3])
        yield ["The paper's mean", *CONGESTION, f"{closed:.1%}", "11,347", "-"]

    return Table("congestion", caption, header, rows())


def _congestion_row(seed: int) -> list[object]:
    problem = models.congestion.generate(20, seed, tight=True).build(cut_sets=False)
    told, run = conicpersp.explain(problem), solve_once(problem, CONGESTION_LIMIT)
    if not run.is_sound():
        return [seed, WRONG]
    values = told.bound_before, told.bound_after, run.bound, run.checked
    closed = _closed(told.bound_before, told.bound_after, run.checked)
    effort = run.nodes, figure(run.seconds)
    return [seed, *(f"{value:.1f}" for value in values), f"{closed:.1%}", *effort]


def _bounds(family: str, sizes: tuple[int, ...], draws: int) -> np.ndarray | None:
    """For each draw: the natural, perspective and root bounds, and the optimum. None if an answer
    fails its check."""
    rows = []
    for seed in range(1, draws + 1):
        problem = Generated(family, sizes, seed).build()
        told, run = conicpersp.explain(problem), solve_once(problem, math.inf)
        root = problem.solver_stats.extra_stats.root_bound
        bounds = [told.bound_before, told.bound_after, root]
        if not (run.solved and run.is_sound() and max(bounds) <= run.checked * (1 + UNDERCUT)):
            return None
        rows.append([*bounds, run.checked])
    return np.array(rows)


def _closed(natural: float, perspective: float, optimum: float) -> float:
    return (perspective - natural) / (optimum - natural)


def _facility_row(sizes: tuple[int, int]) -> list[object]:
    name, paper = " × ".join(map(str, sizes)), FACILITY[sizes]
    if (found := _bounds("facility", sizes, DRAWS)) is None:
        return [name, WRONG]
    means = found.mean(axis=0)[[0, 1, 3]]
    cells = [f"{our:.1f} [{their:.1f}]" for our, their in zip(means, paper, strict=True)]
    return [name, *cells, f"{_closed(*means):.1%} [{_closed(*paper):.1%}]"]


def _gaps_row(family: str, size: int, draws: int, source: str, *paper: float) -> list[object]:
    def closed(natural: float, perspective: float) -> float:
        return _closed(1 / (1 + natural), 1 / (1 + perspective), 1)

    if (found := _bounds(family, (size,), draws)) is None:
        return [f"{family}-{size}", WRONG]
    *gaps, root = np.mean(found[:, 3:] / found[:, :3] - 1, axis=0)
    cells = [f"{percent(our)} [{percent(their)}]" for our, their in zip(gaps, paper, strict=True)]
    cells.append(f"{closed(*gaps):.1%} [{closed(*paper):.1%}]")
    return [f"{family}-{size}", draws, *cells, percent(root), source]


def _methods_row(instance: Generated, paper: tuple[float, ...], limit: float) -> list[object]:
    cells = zip(side_by_side(instance, METHODS, limit), paper, strict=True)
    return [instance, *(f"{our} [{figure(their, 1)}]" for our, their in cells)]

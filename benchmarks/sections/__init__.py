"""Each section yields tables. It takes a limit for each solve, with a default of its own."""

from benchmarks.sections import (
    cold,
    engines,
    families,
    growth,
    minlplib,
    nodes,
    nonconvex,
    papers,
    parallel,
    practice,
)

SECTIONS = {
    module.__name__.rpartition(".")[2]: module.tables
    for module in (
        families,
        practice,
        cold,
        growth,
        nodes,
        engines,
        parallel,
        papers,
        nonconvex,
        minlplib,
    )
}
TAKE_FILES = ("families", "nodes", "engines", "parallel")
TAKES_FOLDER = "minlplib"  # and runs only with one

"""The benchmark that studies a folder of .nl files."""

from nl_files import INF, Formulas, as_text

from benchmarks import peers
from benchmarks.sections import minlplib


def test_the_study_counts_what_it_finds_and_the_gap_that_is_closed(tmp_path, monkeypatch):
    """The perspective of one switched square is its convex hull, and so closes the whole gap."""
    monkeypatch.setattr(peers, "installed", list)
    bounds = {"x": (0, INF), "y": (0, INF), "z": (0, 1)}
    for name, objective, rows in [
        ("plant10m", "min x ** 2 - 4 * x + 3 * z", ("x <= 10 * z",)),
        ("plain", "min x ** 2 - 4 * x", ()),
        ("saddle", "min x * y", ()),
    ]:
        (tmp_path / f"{name}.nl").write_text(as_text(Formulas(objective, rows, bounds)))
    structure, gaps, times = (list(table.rows) for table in minlplib.tables(tmp_path, 60))
    assert structure == [[3, 2, 1, 1]]
    assert gaps == [["plant", 1, "1", "100%"]]
    assert [row[:2] for row in times] == [["Perspective", 1], ["No perspective", 1]]

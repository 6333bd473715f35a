import gzip
import tracemalloc

import pytest
from model_files import OPTIMUM, fingerprint, read_text, values
from nl_files import INF, RICH, Formulas, as_binary, as_text, header, saved

import conicpersp
from conicpersp.formats import load
from conicpersp.formats.algebra import expressions

TEXT = as_text(RICH)


def test_the_sample_has_its_known_optimum_under_the_names_beside_it(tmp_path):
    problem = conicpersp.read(saved(tmp_path, RICH))
    assert conicpersp.solve(problem).objective == pytest.approx(OPTIMUM, 1e-6)
    assert values(problem) == pytest.approx({"x": 2, "y": 0, "zu": 1, "zv": 0}, abs=1e-5)
    assert "zu" in str(conicpersp.explain(problem))


@pytest.mark.parametrize(
    ("suffix", "content"),
    [
        ("nl", as_binary(RICH)),
        ("nl", as_binary(RICH, ">")),
        ("nl.gz", gzip.compress(as_binary(RICH))),
        ("NL.GZ", gzip.compress(TEXT.encode())),
        ("nl", TEXT.replace("\n", " # a remark\r\n\r\n")),
        ("nl", TEXT.encode("utf-16")),
    ],
    ids=["binary", "big-endian", "gzipped binary", "gzipped text", "remarks", "utf-16"],
)
def test_every_form_of_the_file_is_the_same_model(tmp_path, suffix, content):
    clean = fingerprint(read_text(tmp_path, "nl", TEXT))
    assert fingerprint(read_text(tmp_path, suffix, content)) == clean


def test_a_variables_place_says_that_it_is_whole(tmp_path):
    lines = header(Formulas("", (), {f"x{j}": () for j in range(11)}), "g").split("\n")
    lines[4], lines[6] = "5 7 2", "1 2 1 2 1"
    text = "\n".join(lines) + "O0 0\nn0\nb\n" + "3\n" * 11
    (path := tmp_path / "model.nl").write_text(text)
    program = load(path).program
    assert program.integer.nonzero()[0].tolist() == [1, 3, 4, 6, 8, 9, 10]
    assert program.binary.nonzero()[0].tolist() == [8]


def test_there_may_be_no_objective_and_a_row_with_no_variable(tmp_path):
    for row, status in [("2 + 0 >= 1", "optimal"), ("2 + 0 >= 3", "infeasible")]:
        text = as_text(Formulas("min 0", (row,), {"x": (1, 2)}))
        text = text.replace("1 1 1 0 0", "1 1 0 0 0").replace("O0 0\nn0.0\n", "")
        assert conicpersp.solve(read_text(tmp_path, "nl", text)).status == status


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g3", "x3", "line 1: An .nl file starts with"),
        ("4 5 1 0 0", "4 5 1 0 0 2", "line 2: Logical constraints"),
        ("4 5 1 0 0", "4 5 1 0 2", "ranges and equalities"),
        ("4 5 1 0 0", "4000000 5 1 0 0", "line 2: .* too short"),
        ("4 5 1 0 0", "4 50000000 1 0 0", "line 2: .* limit of 20,000,000"),
        ("\n 5 1\n", "\n 5 1 1 0\n", "line 3: Complementarity"),
        ("0 0 0 1\n", "0 1 0 1\n", "line 6: Imported functions"),
        ("0 0 2 0 0", "0 0 5 0 0", "line 7: .* contradict"),
        ("C1\nv0\n", "", "declares 5 C segments, but there are 4"),
        ("C1\n", "C2\n", "C segment is given twice"),
        ("C1\nv0", "C1\nv5", "There is no variable 5"),
        ("o43", "o41", "Row 4 uses sin"),
        ("o43", "o99", "Row 4 uses the operator 99"),
        ("n2.0", "n2,0", "'2,0' is not a number"),
        ("n2.0", "n2.0 3", "wrong number of entries"),
        ("J1 1\n2 -2.0\n", "", "declares 2 entries in J segments, but there are 1"),
        ("J1 1\n2 ", "J1 1\n1 ", "do not match the k segment"),
        ("\nb\n", "\nq\n", "'q' does not begin a segment"),
        ("4 2.0", "5 2 1", "Expected a kind of limit"),
        ("3 4.0\n", "3 4", "no line end"),
    ],
)
def test_a_fault_is_reported_with_its_line(tmp_path, old, new, message):
    assert old in TEXT
    with pytest.raises(ValueError, match=rf"model\.nl, (line \d+: .*)?{message}"):
        read_text(tmp_path, "nl", TEXT.replace(old, new))


def test_names_from_another_model_are_refused(tmp_path):
    saved(tmp_path, RICH).with_suffix(".col").write_text("a\nb\n")
    with pytest.raises(ValueError, match=r"model\.col, beside it, has 2 names where 4"):
        load(tmp_path / "model.nl")


def with_objective(folder, lines, named=0):
    head = header(Formulas("", (), {"x": (), "y": ()}, named=("",) * named), "g")
    (path := folder / "model.nl").write_text(f"{head}{lines}b\n0 1 2\n0 1 2\n")
    return path


@pytest.mark.parametrize(
    ("opening", "closing", "cost"),
    [("o0\n", "v1\n", [1, 20_000]), ("o1\nv1\n", "", [1, 0]), ("o2\nn-1\n", "", [1, 0])],
)
def test_sums_and_multiples_may_nest_without_limit(tmp_path, opening, closing, cost):
    model = load(with_objective(tmp_path, f"O0 0\n{opening * 20_000}v0\n{closing * 20_000}"))
    assert model.program.cost.tolist() == cost
    assert model.original.fault(model.program.lower, sum(cost)) is None


def test_a_named_expression_is_expanded_once_however_often_it_is_used(tmp_path):
    doublings = "".join(f"V{k + 2} 0 0\no0\nv{k + 1}\nv{k + 1}\n" for k in range(200))
    model = load(with_objective(tmp_path, f"{doublings}O0 0\nv201\n", named=200))
    assert model.program.cost.tolist() == [0, 2.0**200]
    assert model.original.fault(model.program.lower, 2.0**200) is None


def test_functions_nest_up_to_the_stated_limit(tmp_path):
    def nested(depth):
        return load(with_objective(tmp_path, "O0 1\n" + "o43\no0\nn1\n" * depth + "v0\n"))

    assert nested(expressions.MAX_DEPTH).program.cones.exponential == expressions.MAX_DEPTH
    for depth in (expressions.MAX_DEPTH + 1, 20_000):
        with pytest.raises(ValueError, match=r"line 11: The objective nests .* limit of 100 deep"):
            nested(depth)


def test_a_small_file_that_stands_for_a_huge_model_is_refused_before_memory_is_taken(tmp_path):
    names = [f"x{j}" for j in range(3000)]
    total = f"total({', '.join(names)})"
    model = Formulas("min e0 * (e0 + x0)", (), dict.fromkeys(names, (0, INF)), named=(total,))
    path = saved(tmp_path, model)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="past the limit of 5,000,000 terms"):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()

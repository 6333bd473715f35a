import re

import highspy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model_files import SAMPLES, optimum, read_text
from nl_files import RICH, as_binary, as_text

from conicpersp.formats import load

QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)

WORDS = ["", "\n", "0", "-1", "7", "1e99", "1e999", "1e-13", "1e-320", "nan", "inf", "9" * 30, "é"]
WORDS += ["[", "]", "^", "*", "/", "-", "=", ">=", ":", "\\", "#", "\0", "\ue000", "x", "free"]
WORDS += ["semi", "RHS", "RANGES", "SC", "QMATRIX", "EXP*", "@0:POW", "GMEANABS", "Q", "CON"]
WORDS += ["->", "S1::", "S2", "IF", "SOS", "end", "gen", "o2", "o3", "o5", "o43", "o54", "v0", "n0"]

CONDITIONS_LP = SAMPLES["lp"].replace("Bounds", " u = 0 -> x + w <= 1\nBounds\n w >= 1")
CONDITIONS_LP = CONDITIONS_LP.replace("End", "Semis\n w\nSOS\n s: S2:: x:1 y:2 w:3\nEnd")
CONDITIONS_MPS = SAMPLES["mps"].replace(
    "ENDATA",
    "SOS\n S1 s\n x 1\n y 2\nINDICATORS\n IF first v 0\nCSECTION k 0.3 PPOW\n x\n y\n u\nENDATA",
)
TEXTS = [*SAMPLES.items(), ("lp", CONDITIONS_LP), ("mps", CONDITIONS_MPS), ("nl", as_text(RICH))]
each_text = pytest.mark.parametrize(("suffix", "text"), TEXTS, ids=[pair[0] for pair in TEXTS])


@st.composite
def damaged(draw, text):
    pieces = re.split(r"(\s+)", text)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(pieces) - 1))
        word = draw(st.sampled_from(WORDS) | st.sampled_from(pieces) | st.text(max_size=2))
        pieces[start : start + draw(st.sampled_from([0, 1, 1, 1, 2, 6]))] = [word]
    return "".join(pieces)


@pytest.mark.filterwarnings("error")
@each_text
@QUICK
@given(data=st.data())
def test_a_damaged_file_gives_a_sound_model_or_a_located_error(
    tmp_path_factory, suffix, text, data
):
    text = data.draw(damaged(text))
    try:
        problem = read_text(tmp_path_factory.getbasetemp(), suffix, text)
    except ValueError as error:
        assert re.search(rf"model\.{suffix}, line \d+: \S", str(error))
    else:
        program = load(tmp_path_factory.getbasetemp() / f"model.{suffix}").program
        numbers = [program.cost, program.quadratic.data, program.matrix.data, program.cones.shift]
        assert problem.is_dcp()
        assert np.isfinite(np.hstack([*numbers, program.cones.matrix.data, program.constant])).all()


@each_text
def test_a_file_cut_short_anywhere_is_refused(tmp_path, suffix, text):
    for length in range(len(text.rstrip())):
        with pytest.raises(ValueError, match=r", line \d+: "):
            read_text(tmp_path, suffix, text[:length])


def test_a_binary_file_cut_short_anywhere_is_refused(tmp_path):
    data = as_binary(RICH)
    for length in range(len(data)):
        with pytest.raises(ValueError, match=r"model\.nl, (line|byte) \d+: "):
            read_text(tmp_path, "nl", data[:length])


@pytest.mark.filterwarnings("error")
def test_a_binary_file_with_damaged_bytes_gives_a_model_or_an_error(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(300):
        data = np.frombuffer(as_binary(RICH), np.uint8).copy()
        data[rng.integers(len(data), size=rng.integers(1, 3))] = rng.choice([0, 1, 2, 127, 255])
        try:
            assert read_text(tmp_path, "nl", data.tobytes()).is_dcp()
        except ValueError as error:
            assert re.search(r"model\.nl(, (line|byte) \d+)?: \S", str(error))
            refused += 1
    assert refused > 100


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("seed", range(8))
def test_a_model_that_highs_wrote_has_the_optimum_that_highs_finds(tmp_path, suffix, seed):
    rng, highs = np.random.default_rng(seed), highspy.Highs()
    highs.silent()
    kinds = rng.integers(0, 4, 8)  # continuous, integer, semi-continuous, semi-integer
    lower = np.where(kinds < 2, rng.integers(-4, 1, 8), rng.integers(2, 4, 8))
    for j in range(8):
        highs.addVariable(lower[j], lower[j] + 5, rng.normal(), highspy.HighsVarType(kinds[j]))
    for _ in range(5):
        low, high = rng.choice([-np.inf, -3.5]), rng.choice([np.inf, 4.5])
        highs.addRow(low, high, 8, np.arange(8), rng.normal(size=8).round(2))
    highs.changeObjectiveOffset(2.5)
    highs.changeObjectiveSense(highspy.ObjSense(int(rng.choice([-1, 1]))))
    highs.writeModel(str(path := tmp_path / f"written.{suffix}"))
    highs.run()
    problem = read_text(tmp_path, suffix, path.read_text())
    assert optimum(problem) == pytest.approx(highs.getObjectiveValue(), rel=1e-3)

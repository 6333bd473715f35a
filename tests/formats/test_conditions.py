"""Indicators, ordered sets, cones, semi-continuous variables and products of binaries."""

import itertools
import math

import numpy as np
import pytest
from model_files import read_text

import conicpersp


def best(folder, suffix, text):
    result = conicpersp.solve(read_text(folder, suffix, text))
    assert result.status == "optimal"
    return result.objective


CURVE = "min\n 5 b + 6 c + 2 d\nst\n b + 3 c + 4 d = 2\n a + b + c + d = 1\nsos\n {}"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "min\n 2 z - 6 x + [ 2 x^2 ] / 2\nst\n z = 1 -> x >= 4\n"
            " c: z = 0 -> x <= 1\n x <= 9\nbin\n z",
            -6,
        ),
        ("min\n 5 z - 4 x + [ 2e-7 x^2 ] / 2\nst\n z = 0 -> x <= 1\nbin\n z", 5 - 4e7),
        ("min\n 9 z - 4 x + [ 2 x^2 ] / 2\nst\n z = 0 -> x <= 1\nbin\n z", -3),
        ("min\n - 20 z + [ 2 x^2 ] / 2\nst\n z = 1 -> x = -4\nbounds\n x free\nbin\n z", -4),
        ("max\n x - 9 z\nst\n z = 0 -> [ x^2 ] <= 4\n x <= 5\nbin\n z", 2),
        (
            "max\n 2 a + 3 b - 2 c\nst\n a + b <= 3\nbounds\n -5 <= c <= 1\nsos\n S1:: a:1 b:2 c:3",
            10,
        ),
        ("min\n 4 a - 6 b + [ 2 a^2 + 2 b^2 ] / 2\nbounds\n a free\nsos\n s: S1:: a:1 b:2", -9),
        (CURVE.format("curve: S2:: a:1 d:4 b:2 c:3"), 5.5),
        (CURVE.format("one: S1:: a:1 d:2\n two: S1:: a:-1\n c:5"), 4),
        ("min\n x + 4 y + 5 s\nst\n x >= 1\n y + s >= 1\nbounds\n x >= 3\n y >= 2\nsemi\n x y", 8),
        ("min\n x\nst\n x >= 5e7\nbounds\n x >= 2\nsemi\n x", 5e7),
        ("max\n x\nst\n x <= -1\nbounds\n -inf <= x <= -2\nsemi\n x", -2),
        ("max\n x\nst\n x <= 1\nbounds\n x >= 2\nsemi\n x", 0),
        ("max\n a + b + 2 c\nst\n [ a * b + b * c + a * c ] <= 1\nbin\n a b c", 3),
    ],
)
def test_a_condition_in_an_lp_file_has_its_worked_optimum(tmp_path, text, expected):
    assert best(tmp_path, "lp", f"{text}\nend") == pytest.approx(expected, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_an_indefinite_form_in_binaries_has_the_optimum_of_enumeration(tmp_path, seed):
    q = np.triu(np.random.default_rng(seed).integers(-9, 10, (5, 5)))
    terms = " ".join(f"{2 * q[i, j]:+} z{i} * z{j}" for i, j in zip(*q.nonzero(), strict=True))
    text = f"min\n [ {terms} ] / 2\nst\n z0 + z1 + z2 >= 2\nbinary\n z0 z1 z2 z3 z4\nend"
    points = np.array([z for z in itertools.product((0, 1), repeat=5) if sum(z[:3]) >= 2])
    assert best(tmp_path, "lp", text) == pytest.approx(min(z @ q @ z for z in points), abs=1e-6)


def mps(bounds, rest):
    """Least t, where t + u ≥ 1."""
    columns = " t cost 1 row 1\n u row 1\n v cost 0\n z cost 0.25"
    head = f"ROWS\n N cost\n G row\nCOLUMNS\n{columns}\nRHS\n r row 1"
    return f"{head}\nBOUNDS\n BV b z\n {bounds}\n{rest}\nENDATA"


@pytest.mark.parametrize(
    ("cone", "u", "v", "least"),
    [
        ("0 QUAD", 3, -4, 5),
        ("RQUAD", 2, 6, 9),
        ("0 PEXP", 2, 3, 2 * math.exp(1.5)),
        ("0 DEXP", 3, -2, 2 * math.exp(-2.5)),
        ("0.25 PPOW", 2, -3, 3**4 / 2**3),
        ("0.25 DPOW", 3, 2, 2**4 / 4**3 / 4),
    ],
)
def test_each_cone_section_has_its_defined_boundary(tmp_path, cone, u, v, least):
    text = mps(f"FX b u {u}\n FX b v {v}", f"CSECTION k {cone}\n t\n u\n v")
    assert best(tmp_path, "mps", text) == pytest.approx(least, 1e-5)


@pytest.mark.parametrize(
    ("bounds", "rest", "least"),
    [
        ("UP b u 0.5", "INDICATORS\n IF row z 0", 0.25),
        ("UP b u 0.5", "INDICATORS\n IF row z 1", 0),
        ("UP b u 0.5", "SOS\n S1 s\n t 1\n u 2", 1),
        ("UP b u 0.5", "SOS\n S1 SOS s 1\n s t 1\n s u 2", 1),
        ("UP b u 0.5", "SOS\n S1\n t:1\n u:2", 1),
        ("UP b u 0.5", "SOS\n S2 s\n t 1\n u 3\n v 2", 1),
        ("UP b u 0.5", "SOS\n S2 s\n t 1\n u 2\n v 3", 0.5),
        ("UP b u 0.5\n LO b t 3\n SC b t 1e30", "", 3),
        ("UP b u 0.5\n LO b t 3\n SC b t 1e18", "", 3),
        ("UP b u 0.5\n LO b t 3\n SC b t", "", 3),
    ],
)
def test_a_condition_in_an_mps_file_has_its_worked_optimum(tmp_path, bounds, rest, least):
    assert best(tmp_path, "mps", mps(bounds, rest)) == pytest.approx(least, abs=1e-6)

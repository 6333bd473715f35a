import math

import numpy as np
import pytest
from model_files import CBF, optimum, read_text


def cone_file(cone, point, *, in_rows, weights=()):
    """Least first entry of a vector in the cone whose other entries are `point`."""
    size = len(point) + 1
    parts = ["VER\n4"]
    if weights:
        keyword = "POW*CONES" if cone.endswith("*") else "POWCONES"
        listed = "\n".join(map(str, weights))
        parts.append(f"{keyword}\n2 {len(weights) + 1}\n1\n7\n{len(weights)}\n{listed}")
    parts.append("OBJSENSE\nMIN")
    if in_rows:
        parts += ["VAR\n1 1\nF 1", f"CON\n{size} 1\n{cone} {size}", "ACOORD\n1\n0 0 1"]
        parts += [f"BCOORD\n{len(point)}", *(f"{i + 1} {v}" for i, v in enumerate(point))]
    else:
        parts += [f"VAR\n{size} 1\n{cone} {size}", f"CON\n{len(point)} 1\nL= {len(point)}"]
        parts += [f"ACOORD\n{len(point)}", *(f"{i} {i + 1} -1" for i in range(len(point)))]
        parts += [f"BCOORD\n{len(point)}", *(f"{i} {v}" for i, v in enumerate(point))]
    return "\n".join([*parts, "OBJACOORD\n1\n0 1"])


@pytest.mark.parametrize("in_rows", [False, True])
@pytest.mark.parametrize(
    ("cone", "weights", "point", "least"),
    [
        ("F", (), [1], -math.inf),
        ("L+", (), [1], 0),
        ("L-", (), [-1], -math.inf),
        ("L-", (), [1], math.inf),
        ("L=", (), [0], 0),
        ("Q", (), [], 0),
        ("Q", (), [-3], 3),
        ("Q", (), [3, 4], 5),
        ("QR", (), [3], 0),
        ("QR", (), [2, 3, 4], 25 / 4),
        ("EXP", (), [2, 3], 2 * math.exp(1.5)),
        ("EXP*", (), [3, -2], 2 * math.exp(-1.5 - 1)),
        ("@1:POW", (1, 3), [2, -3], 3**4 / 2**3),
        ("@1:POW", (1, 1), [2, 3, 4], 25 / 2),
        ("@1:POW", (2, 1, 1), [2, 8, 3, 4], 25 / 4),
        ("@1:POW", (5,), [3, 4], 5),
        ("@1:POW", (1, 2), [3], 0),
        ("@1:POW*", (1, 3), [3, 2], 2**4 / 4**3 / 4),
        ("@1:POW*", (2, 1, 1), [2, 8, 3, 4], 25 / 16 / 2),
        ("GMEANABS", (), [2, 4, -4], 8),
        ("GMEANABS*", (), [2, 4, -6], 1),
    ],
)
def test_each_cone_has_its_defined_boundary(tmp_path, cone, weights, point, least, in_rows):
    text = cone_file(cone, point, in_rows=in_rows, weights=weights)
    assert optimum(read_text(tmp_path, "cbf", text)) == pytest.approx(least, rel=1e-6, abs=1e-6)


def test_many_cones_of_mixed_kinds_make_one_constraint_per_kind_and_size(tmp_path):
    rng = np.random.default_rng(0)
    kinds = rng.choice(["Q 3", "QR 3", "Q 4", "EXP 3"], 200)
    a, b, row, least = [], [], 0, 0.0
    for j, kind in enumerate(kinds):
        tail = rng.uniform(1, 2, int(kind[-1]) - 1)
        a.append(f"{row} {j} 1")
        b += [f"{row + 1 + i} {value}" for i, value in enumerate(tail)]
        row += len(tail) + 1
        if kind == "EXP 3":
            least += tail[0] * math.exp(tail[1] / tail[0])
        else:
            least += tail[1] ** 2 / (2 * tail[0]) if kind == "QR 3" else np.linalg.norm(tail)
    lines = ["VER", 2, "OBJSENSE", "MAX", "VAR", "200 1", "F 200", "CON", f"{row} 200", *kinds]
    lines += ["OBJACOORD", 200, *(f"{j} -1" for j in range(200)), "OBJBCOORD", 3]
    lines += ["ACOORD", 200, *a, "BCOORD", len(b), *b]
    problem = read_text(tmp_path, "cbf", "\n".join(map(str, lines)))
    assert len(problem.constraints) == 4
    assert optimum(problem) == pytest.approx(3 - least, 1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("VER\n2", "VER\n5", "line 3: CBF version 5"),
        ("VER\n2\n", "", "line 3: A CBF file starts with VER"),
        ("MIN", "LEAST", "line 6: OBJSENSE must be"),
        ("OBJSENSE\nMIN", "", "no OBJSENSE block"),
        ("5 2\n", "6 2\n", "line 9: VAR declares 6 variables, but its cones hold 5"),
        ("F 1", "SVECPSD 1", "line 11: SVECPSD: semidefinite"),
        ("F 1", "ONENORM 1", "line 11: The cone 'ONENORM' is not supported"),
        ("INT", "PSDVAR\n1\n3\nINT", "line 13: PSDVAR: semidefinite"),
        ("INT", "PSDCON\n1\n3\nINT", "line 13: PSDCON: semidefinite"),
        ("INT", "POWCONES\n1 2\n2\n1\n0\nINT", "line 17: .* all positive"),
        ("QR 4", "EXP 4", "line 22: This EXP cone needs 3 entries"),
        ("QR 4", "@0:POW 4", "line 22: No POWCONES block"),
        ("3 4\n", "5 4\n", "line 27: The variable index 5 is out of range"),
        ("3 4\n", "-1 4\n", "line 27: Expected a count or an index"),
        ("3 4\n", "2.5 4\n", "line 27: Expected a count or an index"),
        ("3 4\n", "3 nan\n", "line 27: 'NAN' is not a number"),
        ("3 4\n", "3 4,5\n", "line 27: .* Use a decimal point"),
        ("3 4\n", "3 1e999\n", "line 27: .* must be finite"),
        ("3 4\n", "2 4\n", "line 27: Line 26 has already set this entry"),
        ("6 1 1", "7 1 1", "line 48: The row index 7 is out of range"),
        ("6 1 1", "6 1", "line 48: .* truncated"),
        ("6 1 1", "", "line 47: The file is truncated: it ends inside ACOORD"),
        ("ACOORD\n9", "ACOORD\n8", "line 48: .* count of ACOORD too small"),
        ("6 1 1", "6 1 1\nINT\n0", "line 49: This is a second INT block"),
        ("6 1 1", "6 1 1\nCHANGE", "line 49: CHANGE is not supported"),
    ],
)
def test_a_fault_is_reported_with_file_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=rf"model\.cbf, .*{message}"):
        read_text(tmp_path, "cbf", CBF.replace(old, new))

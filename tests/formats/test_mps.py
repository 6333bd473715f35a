import math

import pytest
from model_files import MPS, optimum, read_text, values


def extremes(folder, kind="N", rest="", marked=False):
    """The least and the greatest x under one row `x kind ...` and the given sections."""
    column = " x cost 1 row 1"
    if marked:
        column = f" M 'MARKER' 'INTORG'\n{column}\n M 'MARKER' 'INTEND'"
    body = f"ROWS\n N cost\n {kind} row\nCOLUMNS\n{column}\n{rest}\nENDATA"
    return [optimum(read_text(folder, "mps", f"OBJSENSE {s}\n{body}")) for s in ("MIN", "MAX")]


@pytest.mark.parametrize(
    ("kind", "width", "expected"),
    [("G", -2, [5, 7]), ("L", -2, [3, 5]), ("E", 2, [5, 7]), ("E", -2, [3, 5]), ("E", 0, [5, 5])],
)
def test_a_range_widens_a_row_as_the_format_defines(tmp_path, kind, width, expected):
    rest = f"RHS\n row 5\nRANGES\n set row {width}"
    assert extremes(tmp_path, kind, rest) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [
        ("", [0, math.inf]),
        ("UP b x -2", [-math.inf, -2]),
        ("UP b x -2\n LO b x -4", [-4, -2]),
        ("MI b x", [-math.inf, math.inf]),
        ("FR b x\n UP b x 3", [-math.inf, 3]),
        ("FX x 2.5D0", [2.5, 2.5]),
        ("LO b x -1e30\n UP b x Infinity", [-math.inf, math.inf]),
        ("BV b x 1", [0, 1]),
        ("FX b x 0\n BV b x", [0, 0]),
        ("LI b x -3\n UP b x 2.5", [-3, 2]),
        ("LO b x 2\n SC b x 4.5", [0, 4.5]),
        ("LO b x 2\n SI b x 4.5", [0, 4]),
    ],
)
def test_each_type_of_bound_has_its_meaning(tmp_path, bounds, expected):
    assert extremes(tmp_path, rest=f"BOUNDS\n {bounds}") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [("", [1, 1]), ("UP b x 7.5", [1, 7]), ("LO b x 2.5\n SC b x 4.5", [3, 4])],
)
def test_a_marked_column_is_integer_and_binary_until_bounded(tmp_path, bounds, expected):
    rest = f"RHS\n r row 0.5\nBOUNDS\n {bounds}"
    assert extremes(tmp_path, "G", rest, marked=True) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("head", "best"),
    [
        ("", 3),
        ("OBJSENSE\n    MAXIMIZE\n", 5),
        ("*SENSE:Maximize\n", 5),
        ("OBJNAME\n other\n", -109),
    ],
)
def test_the_sense_the_objective_row_and_its_constant_are_honoured(tmp_path, head, best):
    body = "ROWS\n N cost\n N other\nCOLUMNS\n x cost 1 other -5\nRHS\n r cost -3 other 99\n"
    problem = read_text(tmp_path, "mps", f"{head}{body}BOUNDS\n UP b x 2\nENDATA")
    assert optimum(problem) == pytest.approx(best, abs=1e-6)


TRIANGLE, WHOLE = " x x 2\n x y 1\n y y 2", " x x 2\n x y 1\n y x 1\n y y 2"


@pytest.mark.parametrize(
    ("section", "best"),
    [  # with x + y = 2, x'Qx is least at (1, 1), where it is 6
        (f"QUADOBJ\n{TRIANGLE}", 3),
        (f"QSECTION cost\n{TRIANGLE}", 3),
        (f"QMATRIX\n{WHOLE}", 3),
        (f"QCMATRIX risk\n{WHOLE}", 6),
        ("QCMATRIX risk\n" + WHOLE.replace("x x 2", "x x 1\n x x 1"), 6),
        (f"QSECTION risk\n{TRIANGLE}", 3),
    ],
)
def test_each_quadratic_section_has_its_own_scale(tmp_path, section, best):
    columns = " x sum 1\n y sum 1\n t cost 1 risk -1"
    text = f"ROWS\n N cost\n E sum\n L risk\nCOLUMNS\n{columns}\nRHS\n r sum 2\n{section}\nENDATA"
    assert optimum(read_text(tmp_path, "qps", text)) == pytest.approx(best, abs=1e-6)


def test_the_fixed_format_may_have_spaces_in_names(tmp_path):
    text = """NAME          MY MODEL
ROWS
 N  COST
 G  MY ROW
COLUMNS
    MY X      COST               1.0   MY ROW             2.0
RHS
              MY ROW             3.0
ENDATA"""
    problem = read_text(tmp_path, "mps", text)
    optimum(problem)
    assert values(problem) == pytest.approx({"MY X": 1.5})


@pytest.mark.parametrize(
    ("rest", "least"),
    [
        ("RHS\n *RHS* row 3", 3),
        (" * what is needed: 4\n *so it was in 1999 or in 2000\nRHS\n r row 3", 3),
        ("RHS\n r row 3\nENDATA\nIMPORTANCES\n x 2", 3),
        ("RHS\n r row 3\nENDATA\nNAME again\nQMATRIX\n x x 2", 12),
    ],
)
def test_stars_and_what_follows_the_end_are_read_as_meant(tmp_path, rest, least):
    text = f"ROWS\n N cost\n G row\nCOLUMNS\n x cost 1 row 1\n{rest}\nENDATA"
    assert optimum(read_text(tmp_path, "mps", text)) == pytest.approx(least)


def test_a_tiny_coefficient_is_kept(tmp_path):
    text = "ROWS\n N cost\n E row\nCOLUMNS\n RHS row 1e-15\nRHS\n RHS row 1e-15\nENDATA"
    problem = read_text(tmp_path, "mps", text)
    problem.var_dict["x"].value = [1.0]
    assert [side.value for side in problem.constraints[0].args] == [1e-15, 1e-15]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDATA", "", "line 26: The file is truncated"),
        (" L first", " X first", "line 6: The type of a row"),
        (" L first", " L demand", "line 6: The row 'demand' is declared twice"),
        ("first 1", "first nan", "line 10: 'nan' is not a number"),
        ("first 1", "first 1,5", "line 10: '1,5' is not a number"),
        ("first 1", "first inf", "line 10: .* must be finite"),
        ("first 1", "first", "line 10: Expected 'column row value"),
        ("first 1", "frist 1", "line 10: The row 'frist' is not declared"),
        ("first 1", "demand 1", "line 10: .* second entry in 'demand'"),
        (" v cost", " x cost", "line 14: .* 'x' must follow one another"),
        ("demand 2", "demand 1e30", "line 17: .* infinite limit"),
        ("rhs disc", "rhs demand", "line 18: .* second entry in RHS"),
        ("rhs disc", "other disc", "line 18: 'other' is a second set of RHS"),
        ("bnd x", "bnd w", "line 20: The column 'w' is not declared"),
        ("UP bnd x 5", "LO bnd x 1\n SC bnd x 0", "line 21: .* Write 1e30"),
        ("UP bnd", "XX bnd", "line 20: 'XX' is not a type of bound"),
        ("y y 2", "x y -3", "line 21: The objective is nonconvex"),
        ("y y 2", "x y 1\n y x 1", "line 24: .* QUADOBJ lists one triangle"),
        ("y y 1", "y y 1\n x y 0.5", "line 27: QCMATRIX lists a whole symmetric matrix"),
        ("y y 1", "x y 1\n y x 1", "line 24: The row 'disc' is nonconvex"),
        ("QCMATRIX disc", "QMATRIX", "line 24: Line 21 has already given"),
        ("ENDATA", "SOS\n x 1\nENDATA", "line 28: Expected '.set. column weight' in SOS"),
        ("ENDATA", "SOS\n S1 s\n x 1\n x 2\nENDATA", "line 28: A variable stands twice"),
        ("ENDATA", "INDICATORS\n IF first x 1\nENDATA", "line 28: .* 'x' must be a binary"),
        ("ENDATA", "INDICATORS\n IF cost u 1\nENDATA", "line 28: .* is an N row"),
        ("ENDATA", "CSECTION k 0 RQUAD\n x\nENDATA", "line 27: .* cannot have 1 columns"),
        ("ENDATA", "CSECTION k 0 CUBIC\nENDATA", "line 27: Expected a cone's name"),
        ("ENDATA", "ENDATA\nBOUNDS\n UP bnd y 1\nENDATA", "line 28: BOUNDS comes after ENDATA"),
        ("ENDATA", "GENCONS\nENDATA", "line 27: General constraints"),
        (" rhs disc", " * disc", "line 18: This `.` may be a name or a remark"),
        ("ENDATA", "EXTRAS\nENDATA", "line 27: 'EXTRAS' is not a section"),
    ],
)
def test_a_fault_is_reported_with_file_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=rf"model\.mps, {message}"):
        read_text(tmp_path, "mps", MPS.replace(old, new))

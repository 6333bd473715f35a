import math

import pytest
from model_files import LP, optimum, read_text, values


def lp(objective, rows, rest=""):
    sense, expression = objective.split(" ", 1)
    return f"{sense}\n obj: {expression}\nsubject to\n {rows}\n{rest}\nend\n"


FREE = "bounds\n x free\n y free"
SEMI = "bounds\n 2.5 <= x <= 5\n{}semi-continuous\n x"


@pytest.mark.parametrize(
    ("objective", "rows", "rest", "best"),
    [
        ("max 3 + x - 1", "x <= 2", "", 4),
        ("max 4 x - [ 2 x^2 ] / 2", "x <= 9", "", 4),
        ("max 4 x + [ - x * x - x x ]/2", "x <= 9", "", 4),
        ("min [ 2 x^2 + 2 x*y + 2 y^2 ] / 2", "x + y = 2", "", 3),
        ("min x + x + y", "x + x + y - 3 y >= 2", "", 2),
        ("min x", "x >= -9", "bounds\n -inf <= x <= -1", -9),
        ("min x", "x >= -9", "bounds\n x <= -1", math.inf),
        ("min x", "x >= -9", "bounds\n x free\nbinaries\n x", 0),
        ("max x", "2 x <= 9", "generals\n x", 4),
        ("min x", "x >= 1\nlazy constraints\n x >= 3", "", 3),
        ("min x", "1e+1 + x - 2.5 >= 9\n -1 + x <= 7", "", 1.5),
        ("min y", "0.1 x + 0.2 x - 0.3 x + y >= 1", "", 1),
        ("min in/out", "2 in/out >= 2", "", 1),
        ("min inflow + nancy", "inflow + 2 nancy >= 2", "", 1),
        ("min x", "x >= 1", SEMI.format(""), 2.5),
        ("max x", "x <= 2", SEMI.format(""), 0),
        ("min x", "x >= 1", SEMI.format("general\n x\n"), 3),
        ("max x", "x <= -1", "bounds\n -5 <= x <= -2\nsemi\n x", -2),
        # Words that are headers too
        ("max x", "2 x <= 9", "int\n x", 4),
        ("max x + y", "2 x <= 9\n y <= 2.5", "binary\n x\n gen\n y", 3),
        ("max x + gen", "x + gen <= 9", "binary\n gen\n x", 2),
        ("max gen", "gen <= 9", "bounds\n gen <= 2.5", 2.5),
        ("max end + st", "end <= 2\n st + end <= 3", "", 3),
        ("max x", "2 x <= 9", "binary\nspare\nx", 1),
        ("min x", "x >= 1", "bounds\n 2.5 <= x <= 8\nsemi integer\n x", 3),
        ("min y - x", "x + y >= -9", "bounds\n -3 <= x <= 3 -0.5 <= y <= 2.5", -3.5),
        # Convex rows
        ("max x + y", "[ x^2 + y^2 ] <= 2", "", 2),
        ("max x + y", "- [ x^2 + y^2 ] >= -2", "", 2),
        ("max x + y", "[ 2 x^2 ] / 2 + [ y^2 ] <= 2", "", 2),
        ("max x + y", "[ x^2 + x * y + y^2 ] <= 3", FREE, 2),
        ("max x - y", "[ x^2 - 2 x * y + y^2 ] <= 9", FREE, 3),
        ("min y - 2 x", "- y + [ x^2 ] <= 1", FREE, -2),
        ("max x", "x + [ hidden^2 ] <= 4", "", 4),
        ("max x", "[ x^2 ] <= -1", "", math.inf * -1),
        ("max x", "x + [ y^2 - y^2 ] = 4", "", 4),
        # Cones
        ("min t", "[ 4 x^2 + y^2 - 4 t^2 ] <= 0\n x = 3\n y = 8", "", 5),
        ("max t", "[ x^2 - t^2 ] <= -16\n x = 3", "bounds\n -inf <= t <= 0", -5),
        ("min t", "[ x^2 - 2 t * z ] <= 0\n x = 3\n z = 0.5", "", 9),
        ("min x + y", "[ x * y ] >= 4", "", 4),
        ("min t", "- 2 x + [ x^2 - t^2 ] <= -1\n x = 4", "", 3),
        # Equalities that define the objective
        ("min v", "v + 4 x - [ x^2 ] = 0", "bounds\n v free", -4),
        ("max v", "v - 4 x + [ x^2 ] = 0", "", 4),
        ("min v - 4 x", "- v + [ x^2 ] = -1", "", -3),
        ("min t - 4 x", "t - v - w = 0\n v - [ x^2 ] = 0\n w - [ x^2 ] = 1", "", -1),
    ],
)
def test_a_model_has_its_closed_form_optimum(tmp_path, objective, rows, rest, best):
    problem = read_text(tmp_path, "lp", lp(objective, rows, rest))
    assert optimum(problem) == pytest.approx(best, abs=1e-6)


def test_a_long_row_with_products_is_the_same_set_as_its_cone(tmp_path):
    # The matrix is I + 11', so equal entries with the sum s give it the value 61 s² / 60.
    squares = " ".join(f"+ 2 x{i}^2" for i in range(60))
    products = " ".join(f"+ 2 x{i} * x{j}" for i in range(60) for j in range(i))
    total = " + ".join(f"x{i}" for i in range(60))
    problem = read_text(tmp_path, "lp", lp(f"max {total}", f"[ {squares} {products} ] <= 61"))
    assert optimum(problem) == pytest.approx(math.sqrt(60), 1e-6)


def test_a_file_may_have_no_objective(tmp_path):
    assert optimum(read_text(tmp_path, "lp", "subject to\n x >= 1\nend")) == 0


def test_names_are_kept_with_their_subscripts(tmp_path):
    text = lp("min x[1,-2] + [ 2 é(3)^2 + 2 z[0]^2 ] / 2", "c[0]: x[1,-2] + é(3) + z[0] >= 3")
    problem = read_text(tmp_path, "lp", text)
    optimum(problem)
    assert values(problem) == pytest.approx({"x[1,-2]": 2, "é(3)": 0.5, "z[0]": 0.5}, abs=1e-6)


def test_tiny_and_huge_coefficients_are_kept(tmp_path):
    text = lp("min 1e25 x + 1e-14 y + 1e-15", "- 1e-13 x + 1e18 y + 0.0000000000002 z >= 1e-13")
    problem = read_text(tmp_path, "lp", text)
    x = problem.var_dict["x"]
    assert sorted(x.entry_names) == ["x", "y", "z"]
    for name, cost, entry in [("x", 1e25, -1e-13), ("y", 1e-14, 1e18), ("z", 0, 2e-13)]:
        x.value = [float(other == name) for other in x.entry_names]
        assert problem.objective.value == cost + 1e-15
        assert problem.constraints[0].args[1].value == entry


@pytest.mark.parametrize(
    ("objective", "rows", "rest", "message"),
    [
        ("min [ - x^2 ] / 2", "x >= 1", "", r"line 2: The objective is nonconvex.* '-0.5 x\^2'"),
        ("max [ x^2 ] / 2", "x >= 1", "", "line 2: .* to be concave. With finite bounds"),
        ("min [ x^2 + 2.001 x * y + y^2 ] / 2", "x <= 1", "", "line 2: .* nonconvex"),
        ("min x", "ring: [ x^2 + y^2 ] >= 1", "", "line 4: The row 'ring' is nonconvex"),
        ("min x", "[ x^2 + y^2 ] = 1", "", "line 4: .* equality"),
        ("min x", "[ x * y ] <= 1", "", "line 4: .* nonconvex"),
        ("min x", "[ x^2 - t^2 ] <= 1", "", "line 4: .* nonconvex"),
        ("min x", "- y + [ x^2 - t^2 ] <= 0", "", "line 4: .* nonconvex"),
        ("min x", "[ t^2 + w^2 - y^2 ] <= 0", FREE, "line 4: .* right signs"),
        ("min x", "[ t^2 - y * z ] <= 0", FREE, "line 4: .* right signs"),
        ("min x", "[ t^2 + y * z ] <= 0", "", "line 4: .* nonconvex"),
        ("min v + x", "v - [ x^2 ] = 0", "bounds\n v >= 1", "line 4: .* equality"),
        ("min v + x", "v - [ x^2 ] = 0\n v >= 1", "", "line 4: .* equality"),
        ("min v - x", "v - [ x^2 ] = 0", "general\n v", "line 4: .* equality"),
        ("max v", "v - [ x^2 ] = 0", "", "line 4: .* nonconvex"),
        ("min x", "x = 1 -> y >= 1", "", "line 4: The indicator 'x' must be a binary"),
        ("min x", "z = 2 -> x >= 1", "binary\n z", "line 4: .* must be 0 or 1"),
        ("min x", "z = 1 <-> x >= 1", "binary\n z", "line 4: Expected a new line"),
        ("min x", "x >= 1", "sos\n s: S2:: x:1 y:1 w:2", "line 6: .* equal weights"),
        ("min x", "x >= 1", "sos\n s: S3:: x:1 y:2", "line 6: Expected a set"),
        ("min x", "x/2 >= 1", "", "line 4: 'x/2' would be a variable's name"),
        ("min x", "1 <= x + y <= 2", "", "line 4: Expected a number"),
        ("min x", "x >= 1 + y\n - w <= 2", "", "line 4: Expected a new line"),
        ("min x", "x >= 1", "general\n x\n Binarys\n y", "line 7: 'Binarys' is neither"),
        ("min x", "x >= 1", "general\n x\nPriorities\n y", "line 7: 'Priorities' is neither"),
        ("min x", "x >= 1", "bounds\n x <= 3\nBinarys\n x", "line 7: 'Binarys' is neither"),
        ("min x", "x >= 1", "bounds\n 1 <= x >= 3", "line 6: .* a lower and an upper"),
        ("min x", "x >= 1", "maximize\n x", "line 5: .* one objective"),
        ("min x", "x >= 1", "end\nbounds\n x >= 2", "line 6: Expected nothing after `End`"),
        ("min x + gen", "x >= 1", "binary\nx\ngen\nk", "line 7: 'gen' may be a header or a"),
        ("min x", "x >= 1", "General Constraints\n g: x = ABS ( y )", "line 5: .*'General Cons"),
        ("min x", "[ x^2 ] <= 1", "general\n [ y^2 ]", "line 6: Expected a variable"),
    ],
)
def test_what_is_not_convex_or_not_supported_is_refused(tmp_path, objective, rows, rest, message):
    with pytest.raises(ValueError, match=message):
        read_text(tmp_path, "lp", lp(objective, rows, rest))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("End", "", "line 13: The file is truncated"),
        (LP[LP.index("+ y ^2") :], "", "line 8: The file is truncated"),
        ("y ^2 ]", "y ^2", "line 9: .* for the `.` of line 8"),
        ("y ^2", "y ^3", "line 9: Expected the power 2"),
        ("+ y ^2", "+ 1e999 y ^2", "line 9: .* must be finite"),
        ("] / 2", "]", "line 3: Write the objective's quadratic terms as"),
        ("4 v", "NaN v", "line 3: 'NaN' is not a number"),
        ("+ 1\n", "+ nan\n", "line 3: 'nan' is not a number"),
        ("+ 1\n", "+ inf\n", "line 3: .* must be finite"),
        ("2 u", "1e999 u", "line 6: .* must be finite"),
        ("y = 2", "y = inf", "line 5: "),
        ("x <= 5", "x >= 1e30", "line 11: "),
        ("x <= 5", "x <= 5,5", "line 11: .* decimal point"),
        ("x + y", "x y", "line 5: Expected `.`, `-`, .* not 'y'"),
    ],
)
def test_a_fault_is_reported_with_file_line_and_cause(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=rf"model\.lp, {message}"):
        read_text(tmp_path, "lp", LP.replace(old, new))

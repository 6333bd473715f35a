"""Small .nl files, in text and binary, from formulas in Python's notation."""

import ast
import math
import struct
from typing import NamedTuple

INF = math.inf
CODES = {ast.Add: 0, ast.Sub: 1, ast.Mult: 2, ast.Div: 3, ast.Pow: 5, "abs": 15, "sqrt": 39}
CODES |= {"sin": 41, "log10": 42, "log": 43, "exp": 44, "min": 11, "max": 12, "total": 54}


class Formulas(NamedTuple):
    """`bounds` has each variable's, and those whose names start with z or k are whole."""

    objective: str  # "min ..." or "max ..."
    rows: tuple[str, ...]  # such as "x * y >= 1" or "1 <= x + y <= 2"
    bounds: dict[str, tuple[float, float]]
    named: tuple[str, ...] = ()  # expressions, which are called e0, e1 and so on
    linear: tuple[
        tuple[int, str, float], ...
    ] = ()  # further terms, by row, with -1 for the objective
    extra: tuple[tuple, ...] = ()  # records that come first

    @property
    def names(self):
        return sorted(self.bounds, key=lambda name: name[0] in "zk")


# Least x² + y² + 2.5 zu + 4 zv + 1 as in model_files.py, with one of every kind of segment.
RICH = Formulas(
    "min e0 + 1",
    ("x + y == 2", "x <= 0", "y <= 0", "-1 <= log(1 + total(x, y, 1)) + 0 * x", "0 <= x <= 9"),
    {"x": (0, 5), "y": (0, INF), "zu": (0, 1), "zv": (0, 1)},
    named=("x ** 2 + y * y",),
    linear=((1, "zu", -2), (2, "zv", -2), (-1, "zu", 2.5), (-1, "zv", 4)),
    extra=(("S", 0, 1, "priority"), ("", 2, 7), ("x", 1), ("", 0, 1.5), ("d", 1), ("", 0, 0.5)),
)


def _prefix(node, index):
    if isinstance(node, ast.Constant):
        return [("n", float(node.value))]
    if isinstance(node, ast.Name):
        return [("v", index[node.id])]
    if isinstance(node, ast.UnaryOp):
        head, parts = [("o", 16)], [node.operand]
    elif isinstance(node, ast.BinOp):
        head, parts = [("o", CODES[type(node.op)])], [node.left, node.right]
    else:
        listed = node.func.id in ("min", "max", "total")
        head, parts = [("o", CODES[node.func.id])] + [("", len(node.args))] * listed, node.args
    return head + [record for part in parts for record in _prefix(part, index)]


def _limits(low, high):
    if low == high:
        return ("4", float(low))
    finite = [float(end) for end in (low, high) if math.isfinite(end)]
    return ("0" if len(finite) == 2 else "1" if high < INF else "2" if finite else "3", *finite)


def _row(text):
    """The row's expression and limits. A limit that is no number moves into the expression."""
    node = ast.parse(text, mode="eval").body
    left, right = node.left, node.comparators[-1]
    if len(node.ops) == 2:
        return node.comparators[0], ast.literal_eval(left), ast.literal_eval(right)
    try:
        limit = ast.literal_eval(right)
    except ValueError:
        left, limit = ast.BinOp(left, ast.Sub(), right), 0
    kind = type(node.ops[0])
    return left, -INF if kind is ast.LtE else limit, INF if kind is ast.GtE else limit


def records(model):
    names, rows = model.names, [_row(text) for text in model.rows]
    index = {
        name: j for j, name in enumerate([*names, *(f"e{k}" for k in range(len(model.named)))])
    }
    out = list(model.extra)
    for k, text in enumerate(model.named):
        out += [("V", len(names) + k, 0, 0), *_prefix(ast.parse(text, mode="eval").body, index)]
    for i, (node, _, _) in enumerate(rows):
        out += [("C", i), *_prefix(node, index)]
    sense, text = model.objective.split(" ", 1)
    out += [("O", 0, int(sense == "max")), *_prefix(ast.parse(text, mode="eval").body, index)]
    out += [("r",), *(_limits(*row[1:]) for row in rows)] if rows else []
    out += [("b",), *(_limits(*model.bounds[name]) for name in names), ("k", len(names) - 1)]
    in_rows = [index[name] for row, name, _ in model.linear if row >= 0]
    out += [("", sum(j < end for j in in_rows)) for end in range(1, len(names))]
    for row in dict.fromkeys(row for row, _, _ in model.linear):
        pairs = [("", index[name], float(value)) for i, name, value in model.linear if i == row]
        out += [("J", row, len(pairs)) if row >= 0 else ("G", 0, len(pairs)), *pairs]
    return out


def header(model, letter, arithmetic=0):
    n, m, whole = len(model.bounds), len(model.rows), sum(v[0] in "zk" for v in model.bounds)
    in_rows = sum(row >= 0 for row, _, _ in model.linear)
    lines = [f"{letter}3 1 1 0", f"{n} {m} 1 0 0", f"{m} 1", "0 0", f"{n} {n} {n}"]
    lines += [f"0 0 {arithmetic} 1", f"0 0 {whole} 0 0", f"{in_rows} {len(model.linear) - in_rows}"]
    return "\n ".join([*lines, "0 0", f"{len(model.named)} 0 0 0 0"]) + "\t# the last\n"


def as_text(model):
    lines = (
        letter + " " * letter.isdigit() + " ".join(map(str, fields))
        for letter, *fields in records(model)
    )
    return header(model, "g") + "\n".join(lines) + "\n"


def as_binary(model, order="<"):
    def packed(field):
        if isinstance(field, str):
            return packed(len(field)) + field.encode()
        return struct.pack(order + ("d" if isinstance(field, float) else "i"), field)

    parts = (letter.encode() + b"".join(map(packed, rest)) for letter, *rest in records(model))
    return header(model, "b", 1 if order == "<" else 2).encode() + b"".join(parts)


def saved(folder, model):
    """With its names beside it."""
    (path := folder / "model.nl").write_text(as_text(model))
    path.with_suffix(".col").write_text("\n".join(model.names))
    path.with_suffix(".row").write_text(
        "\n".join([*(f"r{i}" for i in range(len(model.rows))), "o"])
    )
    return path

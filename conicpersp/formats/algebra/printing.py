"""An expression in normal form as text, for a message."""

from collections.abc import Callable, Iterator

from conicpersp.formats.algebra.expressions import ONE, Sum, factors_of, sole_term

_SHOWN = 150  # characters


def shown(total: Sum, name: Callable[[int], str]) -> str:
    """Only its start, if it is long."""
    text = ""
    for piece in _pieces(total, name):
        if len(text := text + piece) > _SHOWN:
            return text[:_SHOWN] + "..."
    return text


def _pieces(total: Sum, name: Callable[[int], str]) -> Iterator[str]:
    for place, (key, value) in enumerate(total.items()):
        yield (" - " if value < 0 else " + ") if place else "-" * (value < 0)
        if key == ONE or abs(value) != 1:
            yield f"{abs(value):g}" + " " * (key != ONE)
        if type(key) is int:
            yield "" if key == ONE else name(key)
        elif key.kind != "*":
            for k, base in enumerate(key.bases):
                yield ", " if k else f"{key.kind}("
                yield from _pieces(base.terms, name)
            yield ")"
        else:
            for k, (base, power) in enumerate(factors_of(key)):
                bare = list(base.terms.values()) == [1] and not sole_term(base.terms, "*")
                yield " * " * (k > 0) + "(" * (not bare)
                yield from _pieces(base.terms, name)
                yield ")" * (not bare) + f"^{power:g}" * (power != 1)

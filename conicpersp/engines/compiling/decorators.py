"""The marks on functions that are compiled. Only `kernel` imports Numba."""

from collections.abc import Callable
from functools import singledispatch
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Flags = dict[str, Any]

# What Numba has yet to be told: a function, its flags, and its body for given types, if any.
_pending: list[tuple[Callable[..., Any], Flags, Callable[..., Any]]] = []


def kernel(**flags: Any) -> Callable[[Function], Function]:
    """Numba's njit, without the GIL, and cached."""
    import numba

    from conicpersp.engines.compiling.references import by_reference

    def decorate(function: Function) -> Function:
        compiled = numba.njit(nogil=True, **_cached(flags))(function)
        typeof = compiled.typeof_pyval
        compiled.typeof_pyval = lambda value: by_reference(typeof(value))
        return cast(Function, compiled)

    return decorate


def inner(**flags: Any) -> Callable[[Function], Function]:
    """A function for kernels to call. It stays plain Python for others, and so compiles faster."""

    def decorate(function: Function) -> Function:
        vars(function)["flags"] = flags  # for the digest
        _pending.append((function, flags, lambda *types, **named: function))
        return function

    return decorate


def by_class(**shared: Any) -> Callable[[Callable[..., Any]], Any]:
    """An `inner` function that is a `singledispatch`, on the NamedTuple class of its first
    argument. Its `register` also takes flags, which go over the shared ones."""

    def decorate(default: Callable[..., Any]) -> Any:
        generic: Any = singledispatch(default)
        generic.bodies, add = {}, generic.register  # by class, each with its flags

        def register(kind: type, body: Any = None, **own: Any) -> Any:
            if body is None:
                return lambda body: register(kind, body, **own)

            def chosen(first: Any, *types: Any, **named: Any) -> Any:
                given = getattr(first, "instance_class", object)
                return body if next(k for k in given.mro() if k in generic.bodies) is kind else None

            generic.bodies[kind] = (body, shared | own)
            _pending.append((generic, shared | own, chosen))
            return add(kind, body)

        generic.register = register
        register(object, default)
        return generic

    return decorate


def introduce_to_numba() -> None:
    from numba.extending import overload

    while _pending:
        function, flags, chosen = _pending.pop(0)
        options = _cached(flags)
        inline = options.pop("inline", "never")
        overload(function, jit_options=options, inline=inline, strict=False)(chosen)


def _cached(flags: Flags) -> Flags:
    from conicpersp.engines.compiling.compiler import Caching

    return flags | {"no_cfunc_wrapper": True, "pipeline_class": Caching}

"""A NamedTuple of arrays reaches a kernel as a pointer.

Numba would pass it on as seven words for each array, in every call of every helper, and most of
the code that it compiled would do nothing else. Compiled code reads the fields by name alone.
"""

import zlib
from functools import cache
from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

WORD = 8  # bytes, to which the fields are aligned


class Reference(types.Type):
    def __init__(self, plain: Any) -> None:
        self.plain, self.instance_class = plain, plain.instance_class
        self.fields = dict(zip(plain.fields, map(by_reference, plain.types), strict=True))
        super().__init__(f"&{plain.instance_class.__module__}.{plain}")

    @property
    def mangling_args(self) -> tuple[str, tuple[Any, ...]]:
        return f"{self.instance_class.__name__}{zlib.crc32(self.name.encode()):08x}", ()


@cache
def by_reference(given: Any) -> Any:
    """The type as which an argument of this type is passed."""
    if isinstance(given, types.BaseNamedTuple) and any(
        isinstance(by_reference(field), types.Array | Reference) for field in given.types
    ):
        return Reference(given)
    return given


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        whole = manager.lookup(types.Tuple(tuple(kind.fields.values()))).get_value_type()
        super().__init__(manager, kind, whole.as_pointer())
        self.bytes = whole.get_abi_size(llvmlite.binding.create_target_data("i64:64"))

    def from_argument(self, builder: Any, pointer: Any) -> Any:
        if isinstance(pointer, ir.Argument):
            pointer.attributes.dereferenceable, pointer.attributes.align = self.bytes, WORD
        return pointer


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.fields.get(name)


@lower_getattr_generic(Reference)
def load_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    """LLVM is told that a field never changes and can be read at any time. A loop then loads it
    once, even if it writes to arrays or reads the field under a condition."""
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, list(kind.fields).index(name)))
    field, facts = kind.fields[name], {"invariant.load": list[int]()}
    if isinstance(field, Reference):
        facts |= {"dereferenceable": [context.data_model_manager[field].bytes], "align": [WORD]}
    for fact, numbers in facts.items():
        value.set_metadata(fact, builder.module.add_metadata([ir.IntType(64)(n) for n in numbers]))
    return impl_ret_borrowed(context, builder, field, value)


@unbox(Reference)
def unbox_fields(kind: Reference, given: Any, c: Any) -> Any:
    """The fields stay on the stack of the wrapper that calls the kernel."""
    whole = types.Tuple(tuple(kind.fields.values()))
    native = c.unbox(whole, given)

    def release() -> None:
        if native.cleanup is not None:
            native.cleanup()
        if c.context.enable_nrt:
            c.context.nrt.decref(c.builder, whole, native.value)

    pointer = cgutils.alloca_once_value(c.builder, native.value)
    pointer.align = WORD
    return NativeValue(pointer, native.is_error, release)

"""Numba's compiler, with the cache in front of it.

Helpers are cached as well as kernels, so a compilation that is cut short goes on from the function
that it had reached.
"""

import pickle
import re
import sys
from contextlib import suppress
from typing import Any

import llvmlite
import llvmlite.binding
import llvmlite.ir
import numba
import numpy as np
from numba.core import cgutils, codegen, compiler, serialize

from conicpersp.engines.compiling import store
from conicpersp.engines.compiling.decorators import introduce_to_numba
from conicpersp.engines.compiling.digest import digest
from conicpersp.engines.compiling.jobs import require_leave_to_compile

VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)


class _Helper(codegen.JITCodeLibrary):
    """The code of a function that only compiled code calls.

    Numba would optimise it and make machine code of it, with all that it calls, and do so again for
    each caller on the way up. Here that is left to the kernel.
    """

    _final_module: Any

    def _optimize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True
        self._get_module_for_linking()  # which is kept, and is what callers take
        self._finalized = False
        # Numba goes on to write to the variables that hold the functions' environments.
        bare = self.create_ir_module(self.name)
        for variable in self._final_module.global_variables:
            if "NumbaEnv" in variable.name:
                slot = llvmlite.ir.GlobalVariable(bare, cgutils.voidptr_t, variable.name)
                slot.linkage, slot.initializer = "common", cgutils.voidptr_t(None)
        self._final_module = llvmlite.binding.parse_assembly(str(bare))


class Caching(compiler.Compiler):
    def __init__(self, *arguments: Any) -> None:
        introduce_to_numba()
        super().__init__(*arguments)

    def compile_extra(self, function: Any) -> Any:
        name = self._name(function)
        if (code := store.read(name)) is not None:
            with suppress(Exception):
                return self._loaded(code)
        require_leave_to_compile()
        if self.state.flags.no_cpython_wrapper:
            self.state.library = _Helper(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        result = super().compile_extra(function)
        if not result.library.has_dynamic_globals:  # addresses hold in this process alone
            store.write(name, serialize.dumps(result._reduce()))
        return result

    def _name(self, function: Any) -> str:
        state = self.state
        machine = state.targetctx.codegen().magic_tuple()
        flags = state.flags.copy()
        fastmath, flags.fastmath = (
            flags.fastmath.flags,
            False,
        )  # a set, which Numba spells at random
        settings = (flags.get_mangle_string(), fastmath, numba.config.BOUNDSCHECK, numba.config.OPT)
        version = digest(function, tuple(state.args), settings, machine, VERSIONS)
        stem = re.sub(r"\W", "", function.__name__)
        return f"{function.__module__.rpartition('.')[2]}.{stem}-{version}"

    def _loaded(self, code: bytes) -> Any:
        target = self.state.targetctx
        result = compiler.CompileResult._rebuild(target, *pickle.loads(code))
        target.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result

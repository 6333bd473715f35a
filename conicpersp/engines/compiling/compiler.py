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
import numba
import numpy as np
from numba.core import compiler, serialize

from conicpersp.engines.compiling import store
from conicpersp.engines.compiling.decorators import introduce_to_numba
from conicpersp.engines.compiling.digest import digest
from conicpersp.engines.compiling.jobs import require_leave_to_compile

VERSIONS = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)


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
        result = super().compile_extra(function)
        if not result.library.has_dynamic_globals:  # addresses hold in this process alone
            store.write(name, serialize.dumps(result._reduce()))
        return result

    def _name(self, function: Any) -> str:
        state = self.state
        machine = state.targetctx.codegen().magic_tuple()
        settings = (state.flags.get_mangle_string(), numba.config.BOUNDSCHECK, numba.config.OPT)
        version = digest(function, tuple(state.args), settings, machine, VERSIONS)
        stem = re.sub(r"\W", "", function.__name__)
        return f"{function.__module__.rpartition('.')[2]}.{stem}-{version}"

    def _loaded(self, code: bytes) -> Any:
        target = self.state.targetctx
        result = compiler.CompileResult._rebuild(target, *pickle.loads(code))
        target.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result

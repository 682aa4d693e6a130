"""Compiling a kernel as one unit.

numba optimises each function that a kernel calls and makes machine code of it, and then does both again in every
caller, into which it copies the function. Only the kernel's copy ever runs, so here the others stay as they are.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.codegen import JITCodeLibrary


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


@contextmanager
def as_one_unit(name: str, codegen: Any) -> Iterator[None]:
    """While the kernel of this qualified name compiles. The caller holds numba's compiler lock."""
    kind, before, collecting = type(codegen), dict(vars(codegen)), gc.isenabled()
    whole = {name}

    def create_library(function: str) -> Any:
        return (JITCodeLibrary if function in whole else _LinkOnlyLibrary)(codegen, function)

    def unserialize_library(stored: Any) -> Any:
        whole.add(stored[0])  # another kernel, which Python may call later
        return kind.unserialize_library(codegen, stored)

    def set_env(symbol: str, environment: Any) -> None:
        if codegen._engine.get_global_value_address(symbol):
            kind.set_env(codegen, symbol, environment)

    codegen.create_library, codegen.unserialize_library, codegen.set_env = create_library, unserialize_library, set_env
    gc.disable()  # the compiler makes millions of objects, and frees few
    try:
        yield
    finally:
        vars(codegen).clear()
        vars(codegen).update(before)
        if collecting:
            gc.enable()

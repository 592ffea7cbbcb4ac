"""Optimise a kernel and all that it calls once, as one program.

Left to itself, numba optimises each function together with all its callees, and makes machine code of them,
although only the outermost is ever run. A subroutine six calls deep is then compiled seven times.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba.core.codegen import JITCodeLibrary

# This module replaces private steps of numba, so any other release compiles in its own, slower way.
_TESTED_NUMBA = (0, 68)
_MANGLED = "_Z"  # The name of each symbol that numba generates from Python begins with this.


def _leave_wrappers_unoptimised(module: ir.Module) -> None:
    """Skip the wrapper that unpacks Python's arguments. It runs once a call, and is often the longer part."""
    for function in module.functions:
        if function.blocks and function.name.startswith(_MANGLED):
            function.attributes.add("noinline")
            function.attributes.add("optnone")


def _leave_open_loops_rolled(module: ir.Module) -> None:
    """Forbid unrolling loops of unknown length, which makes many times the code and runs no faster."""
    hint = module.add_metadata(["llvm.loop.unroll.runtime.disable"])
    loop = ir.MDValue(module, [hint], name=str(len(module.metadata)))
    loop.operands = (loop, hint)  # LLVM wants a loop's hints to begin with themselves.
    for function in module.functions:
        earlier = set()  # A jump to one of these blocks closes a loop.
        for block in function.blocks:
            earlier.add(block.name)
            if any(isinstance(to, ir.Block) and to.name in earlier for to in block.terminator.operands):
                block.terminator.set_metadata("llvm.loop", loop)


class _Library(JITCodeLibrary):
    """The code of one function. Unless Python can call it, it is only kept for its callers to link."""

    _is_entry = False  # Whether Python can call the function.

    @property
    def codegen(self) -> Any:
        """numba asks this for a place to note the function's environment, and only machine code has one."""
        return self._codegen if self._is_entry else SimpleNamespace(set_env=lambda *_: None)

    def add_ir_module(self, ir_module: ir.Module) -> None:
        if ir_module.name.endswith("wrapper"):
            self._is_entry = True
            _leave_wrappers_unoptimised(ir_module)
        _leave_open_loops_rolled(ir_module)
        super().add_ir_module(ir_module)

    def _set_compiled_object(self, value: bytes) -> None:
        self._is_entry = True  # It is being loaded from the cache.
        super()._set_compiled_object(value)

    def _run_passes(self, module: Any, *names: str) -> None:
        passes = llvm.create_new_module_pass_manager()
        for name in names:
            getattr(passes, f"add_{name}_pass")()
        passes.run(module, self._codegen._pass_builder())

    def _optimize_functions(self, ll_module: Any) -> None:
        """Only tidy the functions, so that there is less to copy into each caller."""
        ll_module.data_layout = self._codegen._data_layout
        self._run_passes(ll_module, "sroa", "simplify_cfg")

    def _generated_symbols(self) -> list[Any]:
        symbols = (*self._final_module.functions, *self._final_module.global_variables)
        return [
            symbol for symbol in symbols if not symbol.is_declaration and symbol.name.startswith(_MANGLED)
        ]

    def finalize(self) -> None:
        self._names_before_linking = {symbol.name for symbol in self._generated_symbols()}
        super().finalize()

    def _optimize_final_module(self) -> None:
        if not self._is_entry:
            return
        # Callees are made private, so that LLVM may drop their unused arguments and constant error codes.
        # They are renamed too, or the loader would give the altered functions to other kernels.
        for symbol in self._generated_symbols():
            if symbol.name not in self._names_before_linking:
                symbol.linkage, symbol.name = "internal", f"{symbol.name}.private"
        # Reference counts go first, or they would keep loops from being vectorised.
        first = "ipsccp", "always_inliner", "global_dead_code_eliminate", "sroa", "instruction_combine"
        self._run_passes(self._final_module, *first, "simplify_cfg", "refprune")
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if self._is_entry:
            super()._finalize_final_module()
        self._finalized = True


@contextmanager
def as_one_program(codegen: Any) -> Iterator[None]:
    """Within this context, have numba's ``codegen`` optimise only whole kernels.

    The caller holds numba's lock, so no other code is affected.
    """
    usual_class = codegen._library_class
    if numba.version_info.short == _TESTED_NUMBA:
        codegen._library_class = _Library
    try:
        yield
    finally:
        codegen._library_class = usual_class

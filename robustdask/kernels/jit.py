"""The two decorators that compile a function, and the one place that sets numba's options.

``kernel`` is for a function that Python calls, and ``subroutine`` for one that only compiled code calls.
"""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
from llvmlite import binding as llvm
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from robustdask.garbage_collection import collecting_rarely
from robustdask.kernels.caching import KernelCache
from robustdask.kernels.linking import as_one_program

F = TypeVar("F", bound=Callable[..., Any])

# LLVM may fuse and reorder operations. It may not assume that values are finite ("nnan", "ninf"), because NaN
# marks a missing day, or multiply by a reciprocal ("arcp"), because x / x must stay exactly 1.
_FAST_MATH = {"contract", "nsz", "reassoc"}


class Kernel(CPUDispatcher):
    """A function that is loaded from the cache, or else compiled by one process while others wait for it."""

    def enable_caching(self) -> None:
        self._cache = KernelCache(self.py_func)

    @global_compiler_lock
    def compile(self, sig: Any) -> Any:
        if (
            not isinstance(self._cache, KernelCache)
            or sig in self.overloads
            or self._cache.has(sig, self.targetctx)
        ):
            return super().compile(sig)
        context: Any = self.targetctx
        rtsys.initialize(context)
        with self._cache.compile_lock(), collecting_rarely(), as_one_program(context.codegen()):
            return super().compile(sig)


class _Subroutine(CPUDispatcher):
    """A function that is compiled once for each set of argument types.

    ``register_jitable`` would compile it again for each set of its callers' options, and ``njit`` for each
    constant that it is given.
    """

    inline = False

    def get_call_template(self, args: Any, kws: Any) -> Any:
        keyword_types = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), keyword_types)

    def add_overload(self, cres: Any) -> None:
        # numba's own option for this would compile a second copy of each built-in that the function calls.
        if self.inline and _can_mark_for_inlining():
            cres.library.get_function(cres.fndesc.llvm_func_name).add_function_attribute("alwaysinline")
        super().add_overload(cres)


@cache
def _can_mark_for_inlining() -> bool:
    """llvmlite 0.44 puts a function's attribute on its return value. There, LLVM chooses what to inline."""
    module = llvm.parse_assembly("define i32 @probe() { ret i32 0 }")
    module.get_function("probe").add_function_attribute("alwaysinline")
    try:
        module.verify()
    except RuntimeError:
        return False
    return True


def _options(exact: bool, allocates: bool) -> dict[str, Any]:
    fastmath = False if exact else _FAST_MATH
    # `_nrt` is private to numba. In a release without it, kernels count references, and are only slower.
    reference_counting = {"_nrt": allocates} if hasattr(CPUTargetOptions, "_nrt") else {}
    return reference_counting | {
        "nopython": True,
        "error_model": "numpy",
        "fastmath": fastmath,
        "no_cfunc_wrapper": True,
    }


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, allocates: bool = ..., inline: bool = ..., exact: bool = ...) -> Callable[[F], F]: ...
def kernel(
    function: Any = None, /, *, allocates: bool = True, inline: bool = False, exact: bool = False
) -> Any:
    """Compile a serial kernel that releases the GIL.

    ``allocates=False`` drops reference counting, which costs more than the work in small hot functions;
    such a kernel cannot create arrays. ``inline`` folds it into its compiled callers. ``exact`` forbids
    reordering and fusing floating-point operations.
    """
    if function is None:
        return partial(kernel, allocates=allocates, inline=inline, exact=exact)
    if numba.config.DISABLE_JIT:
        return function
    options = {"nogil": True, "forceinline": inline, **_options(exact, allocates)}
    compiled = Kernel(function, targetoptions=options)
    if Path(function.__code__.co_filename).is_file():
        compiled.enable_caching()
    return compiled


@overload
def subroutine(function: F, /) -> F: ...
@overload
def subroutine(*, inline: bool = ..., exact: bool = ...) -> Callable[[F], F]: ...
def subroutine(function: Any = None, /, *, inline: bool = False, exact: bool = False) -> Any:
    """Compile a function that only kernels call, and that creates no arrays. The options are ``kernel``'s.

    It compiles sooner than a kernel, because it needs no wrapper to unpack Python's arguments.
    """
    if function is None:
        return partial(subroutine, inline=inline, exact=exact)
    options = {"no_cpython_wrapper": True, **_options(exact, allocates=False)}
    compiled = function.compiled = _Subroutine(function, targetoptions=options)
    compiled.inline = inline
    compiled.typingctx.insert_global(function, types.Dispatcher(compiled))
    return function

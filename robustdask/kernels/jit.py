"""The one place that sets numba's options and decides where compiled code is kept."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, overload

import numba
import platformdirs
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# No "nnan" or "ninf": NaN marks a missing day. No "arcp": x / x must stay 1.
_FAST_MATH = {"contract", "nsz", "reassoc"}
_KERNEL_IMPORT = re.compile(r"^from robustdask\.kernels([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _with_imports(source: Path, seen: set[Path]) -> set[Path]:
    """A kernel file, and every kernel file that it imports, directly or not."""
    if source.is_file() and source not in seen:
        seen.add(source)
        for module, names in _KERNEL_IMPORT.findall(source.read_text(encoding="utf-8")):
            path = Path(__file__).parent.joinpath(*module.split("."))
            for candidate in (path, *(path / name for name in re.findall(r"\w+", names))):
                _with_imports(candidate.with_suffix(".py"), seen)
                _with_imports(candidate / "__init__.py", seen)
    return seen


@cache
def cache_folder(source: str) -> Path | None:
    """A writable folder for the compiled kernels of one file, or None if there is none.

    numba notices edits only to a function's own file, not to what it calls, so the folder is named
    after the text of the file and of the kernels that it imports.
    """
    files = sorted(_with_imports(Path(source), set()))
    if not files:
        return None
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for file in files:
        digest.update(file.read_bytes())
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("robustdask")
    folder = Path(root) / f"{Path(source).stem}-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _options(inline: bool, exact: bool) -> dict[str, Any]:
    fastmath = False if exact else _FAST_MATH
    return {"error_model": "numpy", "fastmath": fastmath, "forceinline": inline, "no_cfunc_wrapper": True}


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, allocates: bool = ..., inline: bool = ..., exact: bool = ...) -> Callable[[F], F]: ...
def kernel(
    function: Any = None, /, *, allocates: bool = True, inline: bool = False, exact: bool = False
) -> Any:
    """Compile a serial kernel that releases the GIL.

    ``allocates=False`` drops reference counting, which costs more than the work in small hot functions;
    such a kernel cannot create arrays. ``inline`` folds it into its callers. ``exact`` forbids
    reordering and fusing floating-point operations.
    """
    if function is None:
        return partial(kernel, allocates=allocates, inline=inline, exact=exact)
    njit: Any = numba.njit  # its stubs leave out some of these options
    compiled = njit(nogil=True, _nrt=allocates, **_options(inline, exact))(function)
    folder = cache_folder(function.__code__.co_filename)
    if folder is not None and not numba.config.DISABLE_JIT:
        # numba reads the folder once, here. Putting it back leaves other packages' caches alone.
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            numba.config.CACHE_DIR = previous
    return compiled


@overload
def subroutine(function: F, /) -> F: ...
@overload
def subroutine(*, inline: bool = ..., exact: bool = ...) -> Callable[[F], F]: ...
def subroutine(function: Any = None, /, *, inline: bool = False, exact: bool = False) -> Any:
    """A part of kernels that creates no arrays. It compiles sooner, because Python gets no entry to it."""
    register = register_jitable(_nrt=False, **_options(inline, exact))
    return register if function is None else register(function)

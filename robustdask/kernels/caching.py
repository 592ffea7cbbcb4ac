"""Where compiled kernels are kept, and how one is loaded without starting numba's compiler."""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

_KERNEL_IMPORT = re.compile(r"^from robustdask\.kernels([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# No kernel takes this long to compile, so a process that holds the lock for longer has been suspended.
_LONGEST_WAIT_SECONDS = 120

# Levels of the x86-64 psABI, best first, with LLVM's names for the instructions that each needs. Code that
# was compiled for a level, as a container image's is, runs on every processor that has those.
_V3 = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
LEVELS = {"x86-64-v4": f"{_V3} avx512bw avx512cd avx512dq avx512f avx512vl", "x86-64-v3": _V3}


@cache
def _text_and_imports(source: Path) -> tuple[bytes, list[Path]]:
    """A file's text, and the kernel files that it imports directly."""
    text, imported = source.read_bytes(), []
    for module, names in _KERNEL_IMPORT.findall(text.decode()):
        path = Path(__file__).parent.joinpath(*module.split("."))
        for candidate in (path, *(path / name for name in re.findall(r"\w+", names))):
            imported += [candidate.with_suffix(".py"), candidate / "__init__.py"]
    return text, [file for file in imported if file.is_file()]


def with_imports(source: Path, seen: set[Path]) -> set[Path]:
    """A kernel file, and every kernel file that it imports, directly or not."""
    if source not in seen:
        seen.add(source)
        for file in _text_and_imports(source)[1]:
            with_imports(file, seen)
    return seen


@cache
def cache_folder(source: str) -> Path:
    """The folder for the compiled kernels of one file.

    It is named after the text of the file and of the kernels that it imports. numba's own rule misses edits
    to what a function calls, and does not survive a move of the installation.
    """
    digest = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for file in sorted(with_imports(Path(source), set())):
        digest.update(_text_and_imports(file)[0])
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("robustdask")
    return Path(root) / f"{Path(source).stem}-{digest.hexdigest()[:16]}"


def usable_targets(triple: str, processor: str, features: str) -> list[tuple[str, str, str]]:
    """The targets whose code a processor can run, best first, as numba describes them."""
    available = {feature[1:] for feature in features.split(",") if feature.startswith("+")}
    levels = [(triple, level, "") for level, needs in LEVELS.items() if available >= set(needs.split())]
    return [(triple, processor, features), *levels]


class KernelCache(NullCache):
    """One kernel's machine code, by argument types and processor. A read-only folder is still read."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source, self._name = function.__code__.co_filename, function.__qualname__

    @property
    def cache_path(self) -> str:
        return str(cache_folder(self._source))

    def _files(self) -> Any:
        return IndexDataCacheFile(self.cache_path, self._name, source_stamp=None)

    def _key(self, sig: Any, target_context: Any) -> Any:
        """The key of the best cached code that this processor can run, or None."""
        with suppress(OSError):
            index = self._files()._load_index()
            for target in usable_targets(*target_context.codegen().magic_tuple()):
                if (sig, target) in index:
                    return sig, target
        return None

    def has(self, sig: Any, target_context: Any) -> bool:
        """Whether code for these argument types is cached."""
        return self._key(sig, target_context) is not None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load cached code. numba's own cache would first import its whole compiler, and SciPy with it."""
        key = self._key(sig, target_context)
        if key is None or (stored := self._files().load(key)) is None:
            return None
        rtsys.initialize(target_context)
        return CompileResult._rebuild(target_context, *stored)

    def save_overload(self, sig: Any, cres: Any) -> None:
        if not cres.library.has_dynamic_globals:  # Those are addresses within this process.
            with suppress(OSError):
                self._files().save((sig, cres.codegen.magic_tuple()), cres._reduce())

    @contextmanager
    def compile_lock(self) -> Iterator[None]:
        """Let one process at a time compile this kernel. There is no lock if the folder cannot hold one."""
        from filelock import FileLock

        with ExitStack() as stack:
            with suppress(OSError, NotImplementedError):
                Path(self.cache_path).mkdir(parents=True, exist_ok=True)
                lock = FileLock(Path(self.cache_path, f"{self._name}.lock"), timeout=_LONGEST_WAIT_SECONDS)
                stack.enter_context(lock)
            yield

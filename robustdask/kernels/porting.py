"""Compile the cached kernels again for each level of x86-64, so that the cache serves other processors too.

python -m robustdask.kernels.porting

Nothing that it compiles is run, so this machine need not have a level itself.
"""

import os
import pkgutil
import platform
import subprocess
import sys
from collections.abc import Iterator
from importlib import import_module

from robustdask.kernels.caching import LEVELS, KernelCache
from robustdask.kernels.jit import Kernel

_PACKAGES = ("robustdask.kernels", "robustdask.readers.kernels")


def _kernels() -> Iterator[Kernel]:
    for package in map(import_module, _PACKAGES):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            members = vars(import_module(module.name)).values()
            yield from (member for member in members if isinstance(member, Kernel))


def compile_cached() -> int:
    """Compile for this process's target each kernel that is cached for any. Returns how many there are."""
    forms = {
        (kernel, signature)
        for kernel in _kernels()
        for signature, _ in KernelCache(kernel.py_func)._files()._load_index()
    }
    for kernel, signature in forms:
        kernel.compile(signature)
    return len(forms)


def main() -> None:
    """Port the cache to every level, each in its own process, because numba fixes its target at import."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        print(f"{platform.machine()} has no levels: the cache serves only this kind of processor.")
        return
    for level in LEVELS:
        program = f"import {__package__}.porting as p; print('{level}:', p.compile_cached(), 'kernels')"
        target = {"NUMBA_CPU_NAME": level, "NUMBA_CPU_FEATURES": ""}
        subprocess.run([sys.executable, "-c", program], env=os.environ | target, check=True)


if __name__ == "__main__":
    main()

import os
import re
import subprocess
import sys
from pathlib import Path

import numba

from robustdask import execution
from robustdask.kernels import caching, jit

PROGRAM = """
import sys, numpy as np
from robustdask.kernels.typology import deviations
value = deviations(np.array([[1.0, 3.0, 5.0]]))[0]
print(value, sum(deviations.stats.cache_hits.values()), "scipy.linalg" in sys.modules)
"""
COMPILED, LOADED = "2.0 0 True\n", "2.0 1 False\n"


def start(cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM], env=environment, stdout=subprocess.PIPE, text=True
    )


def test_of_processes_that_start_cold_together_one_compiles_and_the_others_load(tmp_path):
    said = [process.communicate()[0] for process in [start(tmp_path) for _ in range(3)]]
    assert sorted(said) == [COMPILED, LOADED, LOADED]


def double(x):
    return 2 * x


def loads(folder, monkeypatch):
    """Whether a new kernel finds itself in a cache."""
    monkeypatch.setattr(caching, "cache_folder", lambda _: folder)
    kernel = jit.kernel(double)
    assert kernel(1.5) == 3
    return bool(kernel.stats.cache_hits)


def test_kernels_run_without_a_cache_folder(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    assert [loads(tmp_path / "file" / "cache", monkeypatch) for _ in range(2)] == [False, False]


def test_a_cache_can_be_moved(tmp_path, monkeypatch):
    assert not loads(tmp_path / "here", monkeypatch)
    assert loads((tmp_path / "here").rename(tmp_path / "there"), monkeypatch)


def test_a_processor_takes_code_only_for_the_levels_that_it_has():
    def levels(features):
        return [name for _, name, _ in caching.usable_targets("x86_64", "own", features)]

    everything = ",".join(f"+{name}" for name in caching.LEVELS["x86-64-v4"].split())
    assert levels(everything) == ["own", "x86-64-v4", "x86-64-v3"]
    assert levels(everything.replace("+avx512vl", "-avx512vl")) == ["own", "x86-64-v3"]
    assert levels(everything.replace("+fma", "-fma")) == ["own"]


def test_a_subroutine_is_compiled_once_whatever_calls_it():
    @jit.subroutine(inline=True)
    def add(x, step):
        return x + step

    @jit.subroutine(exact=True)
    def add_three(x):
        return add(add(x, 1), 2)

    assert numba.njit(lambda x: add(add_three(x), 4))(0.5) == 7.5
    assert len(add.compiled.signatures) == 1


def test_compilation_is_announced_once_with_its_time(capsys, monkeypatch):
    monkeypatch.setattr("robustdask.execution.compiling._UNNOTICED_SECONDS", 0)
    double = numba.njit(lambda x: 2 * x)
    for expected in (1, 0):
        with execution.using(), execution.using():
            assert (double(1), double(1.5)) == (2, 3)
        told = capsys.readouterr().err
        assert told.count("Compiling") == len(re.findall(r"Compilation took \d+\.\d s", told)) == expected
    with execution.using(progress=False):
        double(1j)
    assert capsys.readouterr().err == ""


def test_the_cache_key_covers_what_a_kernel_calls():
    here = Path(jit.__file__).parent
    names = {path.stem for path in caching.with_imports(here / "har.py", set())}
    assert {"har", "trend", "lts", "concentration", "simd", "jit", "linking"} <= names
    assert "echoes" not in names

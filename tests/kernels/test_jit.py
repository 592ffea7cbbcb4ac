import os
import platform
import re
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

import numba
import numpy as np
import pytest

import robustdask as rd
from robustdask import execution
from robustdask.kernels import caching, jit, linking, porting, simd
from robustdask.methods import catalog

PROGRAM = """
import sys, numpy as np
from robustdask.kernels.typology import _fill_deviations, deviations
value = deviations(np.array([[1.0, 3.0, 5.0]]))[0]
print(value, sum(_fill_deviations.stats.cache_hits.values()), "scipy.linalg" in sys.modules)
"""
COMPILED, LOADED = "2.0 0 True\n", "2.0 1 False\n"


def start(cache, program=PROGRAM, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
    return subprocess.Popen(
        [sys.executable, "-c", program], env=environment, stdout=subprocess.PIPE, text=True
    )


@pytest.mark.slow
def test_of_processes_that_start_cold_together_one_compiles_and_the_others_load(tmp_path):
    said = [process.communicate()[0] for process in [start(tmp_path) for _ in range(3)]]
    assert sorted(said) == [COMPILED, LOADED, LOADED]


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="only x86-64 has levels")
def test_a_ported_cache_serves_another_kind_of_processor(tmp_path):
    assert start(tmp_path).communicate()[0] == COMPILED
    said = start(tmp_path, "from robustdask.kernels.porting import main; main()").communicate()[0]
    assert said == "x86-64-v4: 1 kernels\nx86-64-v3: 1 kernels\n"
    features = ",".join(f"+{name}" for name in caching.LEVELS["x86-64-v3"].split())
    assert start(tmp_path, NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES=features).communicate()[0] == LOADED


AHEAD = """
import os, pathlib, time, dask, numpy as np
from robustdask.methods.precompiling import compiling_ahead
from robustdask.kernels import activity, echoes, precompile_calls, scores
pathlib.Path(activity._count.stats.cache_path).mkdir()  # This is not a first run.
with dask.config.set(num_workers=2), compiling_ahead(["robustdask.kernels.precompile_calls:_tally"]):
    echoes.moves_on(np.ones((1, 2)), np.array([0]), np.array([1]))
    while not list(pathlib.Path(os.environ["NUMBA_CACHE_DIR"]).glob("*/_tally.lock")):
        time.sleep(0.05)
    precompile_calls._tally()
print(len(scores._tally.stats.cache_hits), len(scores._tally.stats.cache_misses))
"""


@pytest.mark.slow
def test_a_job_that_has_to_compile_gets_its_later_kernels_from_another_process(tmp_path):
    assert start(tmp_path, AHEAD).communicate()[0] == "1 0\n"


@pytest.mark.slow
@pytest.mark.parametrize("method", ["har", "monitor"])
@pytest.mark.usefixtures("short_training")
def test_calls_ahead_compile_only_what_the_job_needs(method):
    def compiled():
        return {(kernel, signature) for kernel in porting._kernels() for signature in kernel.signatures}

    assert len(rd.detect(rd.simulate(40, 200), method, top=3).events)
    before = compiled()
    for name in catalog.precompile_targets(method):
        resolve_name(name)()
    assert compiled() == before


FIRST_RUN = """
import os, pathlib, time, dask
from robustdask.methods.precompiling import compiling_ahead
cache, deadline = pathlib.Path(os.environ["NUMBA_CACHE_DIR"]), time.monotonic() + 120
with dask.config.set(num_workers=2), compiling_ahead(["robustdask.kernels.precompile_calls:_tally"]):
    while not list(cache.glob("*/_tally.lock")) and time.monotonic() < deadline:
        time.sleep(0.05)
print(time.monotonic() < deadline)
"""


@pytest.mark.slow
def test_a_first_run_compiles_ahead_before_it_needs_any_kernel(tmp_path):
    assert start(tmp_path, FIRST_RUN).communicate()[0] == "True\n"


@pytest.mark.parametrize("tested_release", [numba.version_info.short, (0, 0)], ids=["tested", "other"])
def test_kernels_compile_with_the_tested_release_of_numba_and_with_any_other(
    tmp_path, monkeypatch, tested_release
):
    monkeypatch.setattr(linking, "_TESTED_NUMBA", tested_release)
    monkeypatch.setattr(caching, "cache_folder", lambda _: tmp_path)

    @jit.subroutine(inline=True)
    def total(memory):
        simd.store(memory.values, 0, simd.load(memory.values, 0) * simd.splat(2.0))
        return simd.total(simd.load(memory.values, 0))

    @jit.kernel(allocates=False)
    def twice_the_sum(memory):
        return total(simd.pointers(memory))

    assert twice_the_sum(Memory(np.arange(8.0))) == 56
    [compiled] = twice_the_sum.overloads.values()
    assert isinstance(compiled.library, linking._Library) == (tested_release != (0, 0))


class Memory(NamedTuple):
    values: np.ndarray


def double(x):
    return 2 * x


def loads(folder, monkeypatch):
    """Whether a new kernel finds itself in a cache."""
    monkeypatch.setattr(caching, "cache_folder", lambda _: folder)
    kernel = jit.kernel(double)
    assert kernel(1.5) == 3
    return bool(kernel.stats.cache_hits)


@pytest.mark.slow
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


@pytest.mark.slow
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
    assert {"har", "contest", "residual_streams", "sums", "simd", "jit", "linking"} <= names
    assert "echoes" not in names


def test_the_tested_llvmlite_can_mark_a_subroutine_for_inlining():
    """Where it cannot, kernels are right but slower. `make release-check` runs such a release."""
    assert jit._can_mark_for_inlining()

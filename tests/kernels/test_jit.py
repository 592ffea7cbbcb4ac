import os
import re
import subprocess
import sys

import numba

from robustdask import execution
from robustdask.kernels import jit

PROGRAM = """
import numpy as np
from robustdask.kernels.typology import deviations
print(deviations(np.array([[1.0, 3.0, 5.0]]))[0], sum(deviations.stats.cache_hits.values()))
"""


def start(cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.Popen(
        [sys.executable, "-c", PROGRAM], env=environment, stdout=subprocess.PIPE, text=True
    )


def test_processes_that_start_cold_together_leave_a_usable_cache(tmp_path):
    assert {process.communicate()[0].split()[0] for process in [start(tmp_path) for _ in range(3)]} == {"2.0"}
    assert start(tmp_path).communicate()[0] == "2.0 1\n"


def test_kernels_run_without_a_cache_folder(tmp_path):
    (tmp_path / "file").touch()
    assert start(tmp_path / "file" / "cache").communicate()[0] == "2.0 0\n"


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
    here = jit.Path(jit.__file__).parent
    names = {path.stem for path in jit._with_imports(here / "har.py", set())}
    assert {"har", "trend", "lts", "concentration", "simd", "jit"} <= names
    assert "echoes" not in names

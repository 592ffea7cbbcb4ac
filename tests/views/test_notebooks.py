"""Every notebook runs from top to bottom, in an empty folder and an empty namespace."""

import ast
import inspect
import os
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

from tests import short_training

pytestmark = pytest.mark.slow

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("[0-9]*.ipynb"))
_LOGIC = (ast.FunctionDef, ast.ClassDef, ast.Lambda, ast.For, ast.While, ast.If, ast.Try, ast.comprehension)
_SLOW_STEP = """
import time, dask
from robustdask import execution
execution.compute([dask.delayed(time.sleep)(0.7)], "A slow step");
"""


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """The notebooks share one, since its imports would take longer than most of them do."""
    ipython = tmp_path_factory.mktemp("ipython")
    (startup := ipython / "profile_default/startup").mkdir(parents=True)
    (startup / "short_training.py").write_text(inspect.getsource(short_training) + "shorten_training()")
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    manager = AsyncKernelManager()
    run_sync(manager.start_kernel)(env=environment | {"IPYTHONDIR": str(ipython)})
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_holds_only_calls_and_runs_cleanly(path, kernel, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    cells = code_cells(notebook)
    assert not any(cell.outputs for cell in cells), "Clear the outputs before committing."
    assert sum("your-data" in cell.metadata.get("tags", ()) for cell in cells) == 1
    assert not any(isinstance(node, _LOGIC) for cell in cells for node in ast.walk(ast.parse(cell.source)))
    if path == NOTEBOOKS[0]:
        notebook.cells.append(nbformat.v4.new_code_cell(_SLOW_STEP))

    # The reset also removes ``__spec__``, which multiprocessing expects of the main module.
    notebook.cells.insert(0, nbformat.v4.new_code_cell(f"%cd {tmp_path}\n%reset -f\n__spec__ = None"))
    client = NotebookClient(notebook, km=kernel)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()

    for cell in code_cells(notebook):
        assert not [one.text for one in cell.outputs if "Warning:" in one.get("text", "")], cell.source
        shown = {kind: value for one in cell.outputs for kind, value in one.get("data", {}).items()}
        assert ".plot" not in cell.source or "image/png" in shown, cell.source
        if "rd.explore" in cell.source or cell.source == _SLOW_STEP:
            assert "application/vnd.jupyter.widget-view+json" in shown, cell.source

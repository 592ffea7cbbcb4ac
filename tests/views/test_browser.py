"""The explorer in JupyterLab, and the report, in Chromium. Screenshots go to each test's ``tmp_path``."""

import json
import os
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path

import nbformat
import psutil
import pytest
from selenium.common.exceptions import StaleElementReferenceException, WebDriverException
from selenium.webdriver import Keys
from selenium.webdriver.support.ui import Select, WebDriverWait

import robustdask as rd
from tests.views import planted

_PATIENCE = 90
_FOLDERS = (
    "JUPYTER_RUNTIME_DIR",
    "JUPYTER_DATA_DIR",
    "JUPYTERLAB_SETTINGS_DIR",
    "JUPYTERLAB_WORKSPACES_DIR",
    "IPYTHONDIR",
)
# JupyterLab would otherwise draw only the cells in view.
_SETTINGS = {"@jupyterlab/notebook-extension/tracker": {"windowingMode": "none"}}


@pytest.fixture
def lab(browser, tmp_path):
    """The server that ``make lab`` starts, on a scratch folder and a free port."""
    for name, settings in _SETTINGS.items():
        file = tmp_path / "JUPYTERLAB_SETTINGS_DIR" / f"{name}.jupyterlab-settings"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(settings))
    command = ["make", "lab", "--old-file=.venv/installed-lab", f"BIN={Path(sys.executable).parent}"]
    command += [f"NOTEBOOKS={tmp_path}", "LAB_OPTIONS=--no-browser --port=0 --expose-app-in-browser"]
    scratch = {name: str(tmp_path / name) for name in _FOLDERS}
    environment = os.environ | scratch | {"JUPYTER_TOKEN": ""}
    make = psutil.Popen(command, cwd=Path(__file__).parents[2], env=environment, stdin=subprocess.DEVNULL)
    try:
        yield _started(make, Path(scratch["JUPYTER_RUNTIME_DIR"]))
    finally:
        with suppress(WebDriverException):
            browser.save_screenshot(tmp_path / "last.png")
            browser.get("about:blank")
        started = make.children(recursive=True) if make.poll() is None else []
        for process in started:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(signal.SIGKILL)
        make.wait(_PATIENCE)


def _started(make, runtime):
    deadline = time.monotonic() + _PATIENCE
    while make.poll() is None and time.monotonic() < deadline:
        with suppress(StopIteration, ValueError):
            server = json.loads(next(runtime.glob("jpserver-*.json")).read_text())
            sockets = psutil.Process(server["pid"]).net_connections()
            if listening := {one.laddr for one in sockets if one.status == psutil.CONN_LISTEN}:
                return listening, server["token"]
        time.sleep(0.1)
    pytest.fail("make lab did not start a server.")


def wait(browser, condition):
    waiting = WebDriverWait(browser, _PATIENCE, 0.2, ignored_exceptions=[StaleElementReferenceException])
    return waiting.until(lambda _: condition())


def test_the_explorer_in_jupyterlab(browser, lab, run, awkward_run, tmp_path):
    def find(selector):
        return browser.find_element("css selector", selector)

    def chart():
        return find("img.rd-chart").screenshot_as_png

    [(host, port)], token = lab
    assert host == "127.0.0.1" and len(token) >= 32
    with pytest.raises(urllib.error.HTTPError, match="403"):
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://{host}:{port}/api/contents"
        )

    sources = [
        f"import robustdask as rd\nrd.open_run({str(awkward_run.path)!r})",
        f"rd.explore({str(run.path)!r})",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, sources)))
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, tmp_path / "test.ipynb")
    browser.get(f"http://{host}:{port}/lab/tree/test.ipynb?token={token}")
    wait(browser, lambda: "Python 3 (ipykernel) | Idle" in find("#jp-main-statusbar").text)
    browser.execute_script("jupyterapp.commands.execute('notebook:run-all-cells')")
    wait(browser, lambda: "14 alerts" in find(".rd-count").text)
    summary = find(".robustdask-summary").text
    assert planted.MATH in summary and planted.MARKUP in summary

    Select(find(".rd-type select")).select_by_index(1)
    wait(browser, lambda: "7 alerts" in find(".rd-count").text and "spike" in find(".rd-caption").text)
    rows = {row.text.split()[0]: row for row in Select(find(".rd-table select")).options}
    assert set(rows) == set(planted.EVENTS.query("type == 'AO'")["series"])
    rows["a4"].click()
    wait(browser, lambda: "Account a4:" in find(".rd-caption").text)
    before = chart()
    rows[planted.MARKUP].click()
    wait(browser, lambda: "Account <b>x</b>: spike up on 2022-04-11" in find(".rd-caption").text)
    wait(browser, lambda: chart() != before)
    browser.save_screenshot(tmp_path / "explorer.png")

    Select(find(".rd-type select")).select_by_index(0)
    find(".rd-account input").send_keys(planted.MATH, Keys.ENTER)
    wait(browser, lambda: "Account $a_b$: level shift down" in find(".rd-caption").text)
    assert find(".rd-table option").text.startswith(planted.MATH)
    assert Select(find(".rd-type select")).first_selected_option.text == "all"
    assert not browser.find_elements("css selector", "mjx-container")


def test_the_report_shows_ids_as_typed_and_loads_nothing(browser, awkward_run, tmp_path):
    address = rd.report(awkward_run, tmp_path / "report.html").as_uri()
    browser.get("about:blank")
    for log in ("browser", "performance"):
        browser.get_log(log)
    browser.get(address)
    browser.save_screenshot(tmp_path / "report.png")

    links = browser.find_elements("css selector", "a .id")
    assert {link.text for link in links} == {planted.MARKUP, planted.MATH}
    links[1].click()
    assert f"Account {links[1].text}:" in browser.find_element("css selector", ":target h3").text
    assert "not fraud" in browser.find_element("css selector", ".caution").text
    assert browser.execute_script("return [...document.images].map(one => one.naturalWidth > 0)") == [True]
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    asked = {
        one["params"]["request"]["url"] for one in events if one["method"] == "Network.requestWillBeSent"
    }
    assert {url for url in asked if not url.startswith("data:")} == {address}
    assert browser.get_log("browser") == []

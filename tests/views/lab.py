"""JupyterLab in Chromium, on a laptop's screen: for the tests, the benchmark and the README's picture."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import nbformat
import psutil
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException, WebDriverException
from selenium.webdriver.support.ui import WebDriverWait

SCREEN = {"width": 1366, "height": 768}
_PATIENCE = 90
# No name but the loopback address resolves, so nothing that a page asks for can leave the machine.
_BROWSER_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1400,1500",
)
_FOLDERS = (
    "JUPYTER_RUNTIME_DIR",
    "JUPYTER_DATA_DIR",
    "JUPYTERLAB_SETTINGS_DIR",
    "JUPYTERLAB_WORKSPACES_DIR",
    "IPYTHONDIR",
)
_IS_SETTLED = """
const root = document.querySelector(".robustdask-explorer");
return root?.dataset.waiting === "0" && Boolean(root.querySelector(".rd-as-of")?.textContent)
  && !root.querySelector("[aria-busy=true], .rd-pending");
"""


def browser_programs():
    """Chromium and its driver on the PATH, or None."""
    programs = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    return programs if all(programs) else None


def chromium(profile):
    """Headless Chromium, which is a context manager."""
    programs = browser_programs()
    if programs is None:
        raise SystemExit("This needs chromium and chromedriver on the PATH.")
    options = webdriver.ChromeOptions()
    options.binary_location = programs[0]
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    for flag in (*_BROWSER_FLAGS, f"--user-data-dir={profile}"):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    return webdriver.Chrome(options, webdriver.ChromeService(programs[1]))


@dataclass
class Lab:
    """A server, and the browser that shows it."""

    browser: webdriver.Chrome
    folder: Path
    listening: set
    token: str

    @property
    def address(self):
        [(host, port)] = self.listening
        return f"http://{host}:{port}"

    def open(self, name="Morning.ipynb"):
        """Show a new notebook with one cell, once its kernel is ready."""
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell()])
        notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3"}
        nbformat.write(notebook, self.folder / name)
        self.browser.get(f"{self.address}/lab/tree/{name}?token={self.token}")
        self.wait(lambda: "Python 3 (ipykernel) | Idle" in self.text("#jp-main-statusbar"))

    def command(self, name, **arguments):
        self.browser.execute_script("jupyterapp.commands.execute(...arguments)", name, arguments)

    def write(self, source):
        """Make this the one cell, after the import."""
        script = "jupyterapp.shell.currentWidget.model.cells.get(0).sharedModel.setSource(arguments[0])"
        self.browser.execute_script(script, f"import robustdask as rd\n{source}")

    def run(self, source):
        self.write(source)
        self.command("notebook:clear-all-cell-outputs")
        self.wait(lambda: not self.texts(".robustdask-explorer"))
        self.command("notebook:run-cell")

    def explore(self, run, by=None):
        """Open the explorer, and give it the keyboard."""
        self.run(f"rd.explore({str(run)!r}, by={by!r})")
        self.settle()
        self.bring_into_view()

    def bring_into_view(self):
        script = "arguments[0].scrollIntoView({block: 'end'}); arguments[0].focus({preventScroll: true})"
        self.browser.execute_script(script, self.find(".robustdask-explorer"))

    def restart_kernel(self):
        self.browser.execute_async_script(
            "jupyterapp.shell.currentWidget.sessionContext.restartKernel().then(arguments[0])"
        )
        self.wait(lambda: "| Idle" in self.text("#jp-main-statusbar"))

    def set_theme(self, name):
        self.command("apputils:change-theme", theme=name)
        self.wait(lambda: self.find("body").get_attribute("data-jp-theme-name") == name)
        self.wait(lambda: not self.browser.find_elements("id", "jupyterlab-splash"))

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def text(self, selector):
        return self.find(selector).text

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(one => one.innerText)"
        return self.browser.execute_script(script, selector)

    def box(self, selector):
        return self.browser.execute_script("return arguments[0].getBoundingClientRect()", self.find(selector))

    def wait(self, condition):
        waiting = WebDriverWait(self.browser, _PATIENCE, 0.05, [StaleElementReferenceException])
        return waiting.until(lambda _: condition())

    def settle(self):
        """Wait until the explorer has every answer that it asked for."""
        self.wait(lambda: self.browser.execute_script(_IS_SETTLED))

    def type(self, *keys):
        """Press keys, wherever the focus is."""
        webdriver.ActionChains(self.browser).send_keys(*keys).perform()

    def press(self, *keys):
        self.type(*keys)
        self.settle()

    def click(self, selector):
        self.find(selector).click()
        self.settle()


@contextmanager
def started(browser, folder):
    """The server that ``make lab`` starts, on a scratch folder and a free port, with a notebook open."""
    notebooks = folder / "notebooks"
    notebooks.mkdir()
    command = ["make", "lab", "--old-file=.venv/installed-lab", f"BIN={Path(sys.executable).parent}"]
    command += [f"NOTEBOOKS={notebooks}", "LAB_OPTIONS=--no-browser --port=0 --expose-app-in-browser"]
    scratch = {name: str(folder / name) for name in _FOLDERS}
    environment = os.environ | scratch | {"JUPYTER_TOKEN": ""}
    with (folder / "server.log").open("w") as log:
        make = psutil.Popen(
            command,
            cwd=Path(__file__).parents[2],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
    try:
        browser.execute_cdp_cmd(
            "Emulation.setDeviceMetricsOverride", SCREEN | {"deviceScaleFactor": 1, "mobile": False}
        )
        page = Lab(browser, notebooks, *_listening(make, Path(scratch["JUPYTER_RUNTIME_DIR"])))
        page.open()
        yield page
    finally:
        with suppress(WebDriverException):
            browser.save_screenshot(folder / "last.png")
            browser.get("about:blank")
        for process in make.children(recursive=True) if make.poll() is None else []:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        make.wait(_PATIENCE)


def _listening(make, runtime):
    deadline = time.monotonic() + _PATIENCE
    while make.poll() is None and time.monotonic() < deadline:
        with suppress(StopIteration, ValueError):
            server = json.loads(next(runtime.glob("jpserver-*.json")).read_text())
            sockets = psutil.Process(server["pid"]).net_connections()
            if listening := {one.laddr for one in sockets if one.status == psutil.CONN_LISTEN}:
                return listening, server["token"]
        time.sleep(0.1)
    raise RuntimeError(f"make lab did not start a server. See {runtime.with_name('server.log')}.")

"""Check that the last commit builds, installs into new environments and runs its demo there.

Each case runs on each interpreter:
  wheel     pip installs the wheel. A user who cannot write to it runs the demo, and a second job that must
            compile nothing. What needs an extra must name it.
  no-cache  The same user has no writable home either, so the kernels cannot be kept.
  git       pip installs from git+file://.
  lowest    The lowest versions that pyproject.toml allows.
"""

import argparse
import os
import pwd
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
UV = (sys.executable, "-m", "uv", "--quiet", "--no-config")
EXTRAS_MODULES = ("torch", "jupyterlab", "jupyter_core", "IPython", "ipywidgets", "s3fs")
DEMO_FILES = ("events.csv", "events.png", "report.html")
COMPILING = "Compiling kernels"


class CheckError(Exception):
    """The release is not as it should be."""


def require(condition: object, problem: str) -> None:
    if not condition:
        raise CheckError(problem)


def run(*command: object, code: int = 0, **options: Any) -> subprocess.CompletedProcess[str]:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, stdin=subprocess.DEVNULL, **options)
    require(done.returncode == code, f"{' '.join(words)} exited with {done.returncode}:\n{done.stderr}")
    return done


@dataclass(frozen=True)
class Release:
    clone: Path
    wheel: Path
    version: str


def build(scratch: Path) -> Release:
    """Build the sdist from a clone and the wheel from the sdist. Each must hold exactly what git does."""
    clone, dist = scratch / "clone", scratch / "dist"
    run("git", "clone", "--quiet", ROOT, clone)
    tracked = set(run("git", "ls-files", cwd=clone).stdout.splitlines())
    for stray in ("balances.csv", "robustdask/__pycache__/stale.pyc"):  # as a used checkout has
        (clone / stray).parent.mkdir(exist_ok=True)
        (clone / stray).touch()
    run(*UV, "build", "--python", sys.executable, "--out-dir", dist, clone)
    (wheel,), (sdist,) = dist.glob("*.whl"), dist.glob("*.tar.gz")

    with zipfile.ZipFile(wheel) as archive:
        found = {name for name in archive.namelist() if ".dist-info/" not in name}
    differing = found ^ {name for name in tracked if name.startswith("robustdask/")}
    require(not differing, f"The wheel and the package differ in {sorted(differing)}")
    require("robustdask/py.typed" in found, "The wheel has no py.typed")
    with tarfile.open(sdist) as source:
        found = {name.split("/", 1)[1] for name in source.getnames()} - {"PKG-INFO"}
    differing = found ^ {name for name in tracked if not name.startswith((".ci/", ".github/"))}
    require(not differing, f"The sdist and the commit differ in {sorted(differing)}")
    return Release(clone, wheel, version=wheel.name.split("-")[1])


@dataclass
class Installation:
    """A new environment in ``folder``, with a user who has an empty home and works in an empty folder."""

    folder: Path
    interpreter: Path
    user: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.home, self.work, self.venv = (self.folder / name for name in ("home", "work", "venv"))
        self.python = self.venv / "bin/python"
        self.home.mkdir(parents=True)
        self.work.mkdir()

    def drop_privileges(self) -> None:
        """Root can write anywhere, so the user becomes nobody, who may need a copy of the interpreter."""
        if os.geteuid() != 0:
            return
        nobody = pwd.getpwnam("nobody")
        self.user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        for folder in (self.home, self.work):
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
        if subprocess.run(["test", "-x", self.interpreter], **self.user).returncode:
            prefix, copy = self.interpreter.parents[1], self.folder / "python"
            shutil.copytree(
                prefix, copy, symlinks=True, ignore=shutil.ignore_patterns("site-packages", "test")
            )
            self.interpreter = copy / self.interpreter.relative_to(prefix)
            self.variables["LD_LIBRARY_PATH"] = str(copy / "lib")

    def install(self, *requirement: object, pip: bool) -> None:
        """Install with pip, as users do, or with uv, which is quicker."""
        options = {"env": os.environ | self.variables, "cwd": self.work}
        run(self.interpreter, "-m", "venv", *([] if pip else ["--without-pip"]), self.venv, **options)
        if pip:
            run(self.python, "-m", "pip", "install", "--no-compile", *requirement, **options)
        else:
            # Copies, since links would share their permissions with uv's cache.
            run(*UV, "pip", "install", "--link-mode=copy", "--python", self.python, *requirement, **options)

    def call(self, program: str, *arguments: str, code: int = 0) -> subprocess.CompletedProcess[str]:
        """Run a program as the user, with none of this process's settings."""
        variables = {
            "HOME": str(self.home),
            "TMPDIR": str(self.work),
            "PATH": f"{self.venv}/bin:{os.defpath}",
        }
        return run(program, *arguments, code=code, cwd=self.work, env=variables | self.variables, **self.user)

    def make_read_only(self, folder: Path) -> None:
        run("chmod", "-R", "a+rX,a-w", folder)
        writable = self.call("find", str(folder), "-writable", "!", "-type", "l").stdout
        require(not writable, f"The user can still write to {writable}")

    def demo(self, version: str) -> None:
        probe = f"from importlib.util import find_spec; print(*filter(find_spec, {EXTRAS_MODULES}), end='')"
        extras = self.call("python", "-c", probe).stdout
        require(not extras, f"A plain install brought {extras}")
        said = self.call("robustdask", "--version").stdout
        require(said.split()[-1] == version, f"The wheel is {version}, but the command says: {said}")
        progress = self.call("robustdask", "demo", "--workers", "1").stderr
        require(COMPILING in progress, f"Compilation was not announced:\n{progress}")
        require("Warning:" not in progress, f"The demo gave a warning:\n{progress}")
        for file in (self.work / "demo" / name for name in DEMO_FILES):
            require(file.is_file() and file.read_bytes().count(b"\n") > 1, f"The demo left no {file.name}")

    def ask_for_extras(self) -> None:
        explore = (
            "import robustdask as rd\n"
            "try: rd.explore('demo/run.zarr')\n"
            "except rd.RobustDaskError as error: raise SystemExit(str(error))"
        )
        commands = {
            "nhar": ("robustdask", "detect", "demo/bank.zarr", "--out", "nhar.zarr", "--method", "nhar"),
            "notebook": ("python", "-c", explore),
            "cluster": ("robustdask", "info", "s3://bucket/bank.zarr"),  # With no s3fs, nothing is contacted.
        }
        for extra, command in commands.items():
            said = self.call(*command, code=1).stderr
            require(f"[{extra}]" in said and "Traceback" not in said, f"Without [{extra}], it says:\n{said}")


def from_wheel(place: Installation, release: Release) -> None:
    place.drop_privileges()
    place.install(release.wheel, pip=True)
    place.make_read_only(place.venv)
    place.demo(release.version)
    again = place.call("robustdask", "refit", "demo/run.zarr", "--workers", "1")
    require(COMPILING not in again.stderr, "The second job compiled the kernels again")
    place.ask_for_extras()


def with_no_cache(place: Installation, release: Release) -> None:
    place.drop_privileges()
    place.install(release.wheel, pip=False)
    place.make_read_only(place.venv)
    place.make_read_only(place.home)
    place.demo(release.version)


def from_git(place: Installation, release: Release) -> None:
    place.install(f"git+{release.clone.as_uri()}", pip=True)
    place.demo(release.version)


def at_lowest_versions(place: Installation, release: Release) -> None:
    # Only wheels: the oldest releases have none for the newest Python, and would be built from source.
    requirements = ("--requirements", release.clone / "pyproject.toml", release.wheel)
    place.install("--resolution=lowest-direct", "--only-binary=:all:", *requirements, pip=False)
    place.demo(release.version)


CASES = {"wheel": from_wheel, "no-cache": with_no_cache, "git": from_git, "lowest": at_lowest_versions}


def passes(case: str, python: str, release: Release, folder: Path) -> bool:
    started, problem = time.monotonic(), ""
    probe = "import platform, sys; print(platform.python_version(), sys._base_executable)"
    version, interpreter = run(python, "-c", probe).stdout.strip().split(" ", 1)
    try:
        CASES[case](Installation(folder, Path(interpreter).resolve()), release)
    except CheckError as error:
        problem = f"\n{error}"
    verdict = "FAILED" if problem else "passed"
    print(f"{case:9} Python {version:8} {verdict} in {time.monotonic() - started:.0f} s{problem}", flush=True)
    return not problem


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "pythons", nargs="*", default=[sys.executable], help="interpreters (default: this one)"
    )
    parser.add_argument("--case", action="append", choices=CASES, help="may be repeated (default: all)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="cases at once (default: the cores)")
    options = parser.parse_args()
    for python in options.pythons:
        require(shutil.which(python), f"There is no interpreter {python}")

    os.umask(0o022)
    with tempfile.TemporaryDirectory(prefix="robustdask-release-") as name:
        scratch = Path(name)
        scratch.chmod(0o755)
        release = build(scratch)
        commit = run("git", "rev-parse", "--short", "HEAD", cwd=release.clone).stdout.strip()
        print(f"The sdist and the wheel of {release.version} hold what commit {commit} does.", flush=True)
        work = [(case, python) for case in options.case or CASES for python in options.pythons]
        with ThreadPoolExecutor(options.jobs) as pool:
            futures = [pool.submit(passes, *one, release, scratch / str(i)) for i, one in enumerate(work)]
        results = [future.result() for future in futures]
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    sys.exit(not all(results))


if __name__ == "__main__":
    try:
        main()
    except CheckError as error:
        sys.exit(str(error))

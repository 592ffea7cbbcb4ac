# On Windows, run make from Git Bash: the recipes are written for sh.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
# The tests read and write their own files as UTF-8, which is not the default there.
export PYTHONUTF8 := 1
else
PYTHON ?= python3
BIN := .venv/bin
endif
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
NOTEBOOKS ?= notebooks
WORKERS ?= 2
# A file's tests share a worker, and so their fixtures. Files go in order, so that the short doctests come last
# and the workers end together.
IN_PARALLEL := --numprocesses $(WORKERS) --dist loadfile --no-loadscope-reorder
# Many tests start a process, and each would otherwise compile all the modules that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo lab docs picture check test pytest coverage test-systems release-check
.PHONY: lint lint-style lint-types lint-imports format hooks

demo: .venv/installed
	$(BIN)/robustdask demo demo --overwrite

# JupyterLab gets its own configuration folder, so that no personal setting switches the token off.
lab: .venv/installed-lab
	env -u JUPYTER_TOKEN -u JUPYTER_TOKEN_FILE JUPYTER_CONFIG_DIR="$(CURDIR)/notebooks/.jupyter" \
		$(BIN)/jupyter-lab --ip=127.0.0.1 --ServerApp.root_dir="$(NOTEBOOKS)" \
		$(if $(filter 0,$(shell id -u)),--allow-root) $(LAB_OPTIONS)

# Any warning fails it. Every page is read afresh, since a change to one can break the links of another.
docs: .venv/installed-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs/sphinx . site

picture: .venv/installed-dev
	$(BIN)/python docs/img/picture.py
	PYTHONPATH=. $(BIN)/python docs/img/queue_picture.py

# The linters and the quick tests. A test in its list of durations that takes over 0.5 s should be marked slow.
check: lint
	$(BIN)/pytest $(IN_PARALLEL) -m 'not slow and not systems' --durations 5 tests

# The tests often wait, for a server or for each other's kernels, so the linters and the manual run beside them.
test: .venv/installed-dev
	$(MAKE) --no-print-directory --jobs 2 pytest lint docs

pytest: .venv/installed-dev
	$(BIN)/pytest $(IN_PARALLEL)

# The table leaves out what numba compiles, which cannot be traced. The last figure counts that as missed.
coverage: .venv/installed-dev
	$(BIN)/coverage erase
	$(BIN)/coverage run -m pytest $(IN_PARALLEL)
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage html
	$(BIN)/coverage report
	$(BIN)/coverage report --rcfile=/dev/null --format=total --precision=1

# These need PostgreSQL, SLURM and munge. On Debian: apt-get install postgresql slurmctld slurmd munge
test-systems: .venv/installed-systems
	ROBUSTDASK_TEST_S3=seaweedfs ROBUSTDASK_REQUIRE_POSTGRES=1 $(BIN)/pytest -m '' tests/cluster

lint: lint-style lint-types lint-imports

lint-style: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

lint-types: .venv/installed-dev
	$(BIN)/mypy

lint-imports: .venv/installed-dev
	$(BIN)/lint-imports
	$(BIN)/deptry robustdask

format: .venv/installed-dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

hooks: .venv/installed-dev
	$(BIN)/pre-commit install

# PYTHONS and CASES are lists; CONTRIBUTING.md has the cases.
release-check: .venv/installed-uv
	$(BIN)/python .ci/release_check.py $(addprefix --case=,$(CASES)) $(PYTHONS)

.venv/pyvenv.cfg:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) --editable .
	touch $@

.venv/installed-lab: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) --editable '.[nhar,notebook]'
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) --editable '.[docs]'
	touch $@ .venv/installed

# The tests import few of these packages' modules, so compiling them all ahead would take longer.
.venv/installed-dev: pyproject.toml constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) --no-compile --editable '.[cluster,delta,dev,docs,netcdf,nhar,notebook,postgres]'
	touch $@ .venv/installed .venv/installed-docs .venv/installed-lab

.venv/installed-systems: .venv/installed-dev
	$(INSTALL) --editable '.[systems]'
	touch $@

.venv/installed-uv: constraints.txt | .venv/pyvenv.cfg
	$(INSTALL) uv
	touch $@

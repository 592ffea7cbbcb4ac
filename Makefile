PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
NOTEBOOKS ?= notebooks

.PHONY: demo lab picture test test-systems lint release-check

demo: .venv/installed
	$(BIN)/robustdask demo demo --overwrite

# JupyterLab gets its own configuration folder, so that no personal setting switches the token off.
lab: .venv/installed-lab
	env -u JUPYTER_TOKEN -u JUPYTER_TOKEN_FILE JUPYTER_CONFIG_DIR="$(CURDIR)/notebooks/.jupyter" \
		$(BIN)/jupyter-lab --ip=127.0.0.1 --ServerApp.root_dir="$(NOTEBOOKS)" \
		$(if $(filter 0,$(shell id -u)),--allow-root) $(LAB_OPTIONS)

picture: .venv/installed-dev
	$(BIN)/python docs/img/picture.py
	PYTHONPATH=. $(BIN)/python docs/img/queue_picture.py

# Many tests start a process, which would compile the package again where Python may not write bytecode.
# Files go in order, so that the many short doctests come last; xdist would leave slow files of few tests for then.
test: lint
	$(BIN)/python -m compileall -q robustdask
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# These need PostgreSQL, SLURM and munge. On Debian: apt-get install postgresql slurmctld slurmd munge
test-systems: .venv/installed-systems
	$(BIN)/python -m compileall -q robustdask
	ROBUSTDASK_TEST_S3=seaweedfs ROBUSTDASK_REQUIRE_POSTGRES=1 $(BIN)/pytest -m '' tests/cluster

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/deptry robustdask

# PYTHONS and CASES are lists; docs/getting-started/install.md has the cases.
release-check: .venv/installed-uv
	$(BIN)/python .ci/release_check.py $(addprefix --case=,$(CASES)) $(PYTHONS)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	touch $@

.venv/installed-lab: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[nhar,notebook]'
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[cluster,delta,dev,netcdf,nhar,notebook,postgres]'
	touch $@ .venv/installed .venv/installed-lab

.venv/installed-systems: .venv/installed-dev
	$(INSTALL) --editable '.[systems]'
	touch $@

.venv/installed-uv: constraints.txt | $(BIN)/python
	$(INSTALL) uv
	touch $@

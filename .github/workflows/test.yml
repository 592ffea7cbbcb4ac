# This workflow has not yet run on GitHub, and the tests have not yet run on macOS or Windows.
name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash # On Windows this is Git Bash, whose sh the Makefile needs.

jobs:
  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, macos-latest, windows-latest]
        python: ["3.11", "3.12", "3.13"]
    env:
      PYTHON: python
    steps:
      - uses: actions/checkout@08c6903cd8c0fde910a37f88322edcfb5dd907a8 # v5.0.0
        with:
          persist-credentials: false

      - uses: actions/setup-python@e797f83bcb11b83ae66e0230d6156d7c80228e7c # v6.0.0
        with:
          python-version: ${{ matrix.python }}
          cache: pip
          cache-dependency-path: constraints.txt

      - name: Install make
        if: runner.os == 'Windows'
        run: command -v make || choco install make --no-progress

      # On macOS and Windows, the build on PyPI has no CUDA libraries anyway.
      - name: Install the CPU build of torch
        if: runner.os == 'Linux'
        run: |
          make .venv/pyvenv.cfg
          .venv/bin/python -m pip install --constraint constraints.txt --no-deps \
            --index-url https://download.pytorch.org/whl/cpu torch

      # The Linux image has Chromium and PostgreSQL, so their tests must not be skipped there.
      # Chromium's sandbox needs the user namespaces that Ubuntu restricts by default.
      - name: Require the browser and the database
        if: runner.os == 'Linux'
        run: |
          sudo sysctl --write kernel.apparmor_restrict_unprivileged_userns=0
          echo ROBUSTDASK_REQUIRE_BROWSER=1 >>"$GITHUB_ENV"
          echo ROBUSTDASK_REQUIRE_POSTGRES=1 >>"$GITHUB_ENV"

      - name: Lint, build the manual and test
        run: make test

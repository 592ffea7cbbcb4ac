# `make hooks` installs these. They call the Makefile, so they use the tools that constraints.txt pins.
repos:
  - repo: local
    hooks:
      - id: lint-style
        name: ruff (`make format` mends most of its findings)
        entry: make --silent lint-style
        language: system
        files: \.(py|ipynb|md|toml)$
        pass_filenames: false
      - id: lint-types
        name: mypy
        entry: make --silent lint-types
        language: system
        files: ^(robustdask/.*\.py|pyproject\.toml)$
        pass_filenames: false
      - id: lint-imports
        name: import layers and declared dependencies
        entry: make --silent lint-imports
        language: system
        files: ^(robustdask/.*\.py|pyproject\.toml)$
        pass_filenames: false

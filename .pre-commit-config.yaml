# Once, after `make lint` has made .venv:  pip install pre-commit && pre-commit install
# The hooks run the tools in .venv, so that they judge as `make lint` does.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(dolfinx_unfitted/|pyproject\.toml)
        pass_filenames: false
      - id: layers
        name: layers of imports
        entry: .venv/bin/lint-imports
        language: system
        files: ^(dolfinx_unfitted/|pyproject\.toml)
        pass_filenames: false

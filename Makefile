# Each target creates .venv if need be: see scripts/create_venv.py.

PYTHON ?= python3
# The way to DOLFINx: present, conda-forge, wheel, or any of them in that order.
DOLFINX ?= any
# DOLFINx calls a C compiler. On a machine that has none, it finds conda-forge's here.
export PATH := $(PATH):$(CURDIR)/.venv/conda/bin
BIN := .venv/bin
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
# The tests start hundreds of processes, which should not each compile the same Python.
PYTEST = $(ONE_THREAD) PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest -n 2 --dist worksteal $(PYTEST_ARGS)

.PHONY: demo test quick coverage lint docs gallery
.PRECIOUS: .venv/installed-%

demo: .venv/installed-base
	$(ONE_THREAD) $(BIN)/python demos/cylinder.py

test: .venv/installed-test
	$(PYTEST)

quick: .venv/installed-test
	$(PYTEST) --quick

coverage: .venv/installed-test
	$(PYTEST) --cov --cov-report=term --cov-report=html:build/coverage

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/python -m sphinx -E -W --keep-going -b html docs docs/_build/html

# Record each demo's picture and table for its page of the manual.
DEMOS ?= $(filter-out support,$(basename $(notdir $(wildcard demos/*.py))))
gallery: .venv/installed-base
	set -e; for demo in $(DEMOS); do \
		$(ONE_THREAD) $(BIN)/python demos/$$demo.py --output docs/gallery; \
	done

.venv/installed-%: pyproject.toml
	$(PYTHON) scripts/create_venv.py --dolfinx $(DOLFINX) $(filter-out base,$*)
	touch $@

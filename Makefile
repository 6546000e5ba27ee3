# Each target makes its own environment. For another interpreter: make test PYTHON=python3.12 VENV=.venv-3.12
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Each test worker has a core, so a linear algebra library's own threads would only get in the way.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest
EVERY_CORE := -n auto --maxprocesses 4

.PHONY: demo test test-slow test-browser test-manual test-install lint benchmarks

demo: $(VENV)/base
	$(BIN)/evoind run standard --out results/demo --overwrite

test: $(VENV)/dev
	$(PYTEST) $(EVERY_CORE)

test-slow: $(VENV)/dev
	$(PYTEST) $(EVERY_CORE) -m "slow and not cluster"
	$(PYTEST) -m cluster

test-browser: $(VENV)/dev
	$(PYTEST) -m browser

test-manual: $(VENV)/dev
	$(PYTEST) $(EVERY_CORE) -m manual

test-install: $(VENV)/dev
	$(PYTEST) -m install

lint: $(VENV)/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: $(VENV)/dev
	$(BIN)/python -m benchmarks

$(VENV)/base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "evoind needs Python 3.11 or later: add PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/dev: $(VENV)/base
	$(BIN)/pip install --quiet --editable '.[dev,cluster,dashboard]'
	@touch $@

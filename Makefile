# Each target makes its own environment in .venv. Choose the interpreter with: make test PYTHON=python3.12
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint benchmarks

demo: .venv/base
	$(BIN)/evoind run standard --out results/demo --overwrite

test: .venv/dev
	$(BIN)/pytest -n auto --maxprocesses 4

test-slow: .venv/dev
	$(BIN)/pytest -n auto --maxprocesses 4 -m "slow and not cluster"
	$(BIN)/pytest -m cluster

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/dev
	$(BIN)/python -m benchmarks

.venv/base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "evoind needs Python 3.11 or later: add PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/dev: .venv/base
	$(BIN)/pip install --quiet --editable '.[dev,cluster]'
	@touch $@

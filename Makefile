# Each target makes its own environment. For another interpreter: make test PYTHON=python3.12 VENV=.venv-3.12
PYTHON ?= python3
VENV ?= .venv
RESOLUTION ?= highest
TESTS ?= tests
BIN := $(VENV)/bin
# Each test worker has a core, so a linear algebra library's own threads would only get in the way.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest
EVERY_CORE := -n auto --maxprocesses 4 --dist worksteal
# Containers often set it, and every process that a test starts would then compile the libraries' source again.
unexport PYTHONDONTWRITEBYTECODE
# Between them, these use every dependency, and pin the numbers of every shipped scenario.
CORE := $(addprefix tests/, evoind dashboard cluster install analysis/estimation analysis/reading \
	analysis/test_metamodel.py analysis/test_reports.py analysis/test_sensitivity.py \
	simulator/rules simulator/test_drivers.py \
	$(addprefix scenarios/, test_designs.py test_machinery.py test_parquet.py test_runner.py test_shards.py))

.PHONY: demo dev compiled lint benchmarks
.PHONY: test test-lowest test-slow test-cluster test-browser test-manual test-install

demo: $(VENV)/base
	$(BIN)/evoind run standard --out results/demo --overwrite

dev: $(VENV)/dev

# Both drivers, once, or every test worker would compile them.
compiled: dev
	$(BIN)/python -c 'import evoind; evoind.run(replicates=1); evoind.run(replicates=1, engine="mesa")'

test: compiled
	$(PYTEST) $(EVERY_CORE) $(TESTS)

test-lowest:
	EVOIND_REQUIRE_LOWEST=1 $(MAKE) test VENV=.venv-lowest RESOLUTION=lowest-direct TESTS="$(CORE)"

test-slow: compiled
	$(PYTEST) $(EVERY_CORE) -m "slow and not cluster"

test-cluster: compiled
	$(PYTEST) -m cluster

test-browser: compiled
	$(PYTEST) -m browser

test-manual: compiled
	$(PYTEST) $(EVERY_CORE) -m manual

test-install: dev
	$(PYTEST) -m install

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: dev
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "evoind needs Python 3.11 or later: add PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

# uv takes seconds where pip takes minutes. --upgrade lets a changed range move a version either way.
$(VENV)/dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --upgrade --resolution $(RESOLUTION) \
		--editable '.[dev,cluster,dashboard]'
	@touch $@

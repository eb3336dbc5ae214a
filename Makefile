PYTHON ?= python3
VENV ?= .venv
RUNS ?= 1
BIN = $(VENV)/bin
LOWEST = $(VENV)-lowest
QUICK_TESTS = tests/cli tests/controller/runtime tests/controller/identification tests/core/numerics tests/problem

.PHONY: demo test test-lowest bench lint

demo: $(VENV)/.base
	$(BIN)/setarith certify problem/example/oven.toml --out out/demo
	$(BIN)/setarith check out/demo/certificate.json --problem problem/example/oven.toml

test: $(VENV)/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --maxprocesses 4

test-lowest: $(LOWEST)/.dev
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(LOWEST)/bin/python -m pytest -q -n auto --maxprocesses 4 $(QUICK_TESTS)

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py --runs $(RUNS) $(ONLY)

lint: $(VENV)/.dev $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(VENV)/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("setarith needs Python 3.11 or later: try make PYTHON=python3.12")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.dev $(VENV)/.bench $(VENV)/.lint: $(VENV)/.%: $(VENV)/.base
	$(BIN)/python -m pip install -q -e '.[$*]'
	touch $@

$(LOWEST)/.dev: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest_versions.py >$(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install -q -c $(LOWEST)/constraints.txt -e '.[dev]'
	touch $@

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo docs test test-all test-floors brute-force lint

demo: .venv/installed
	$(BIN)/multiad-opt demo

test: .venv/installed
	$(BIN)/python -m pytest --numprocesses 2 -m "not long"

test-all: test
	$(BIN)/python -m pytest --numprocesses 2 -m long

# The tests, with every required package at the oldest version that pyproject.toml allows.
test-floors:
	$(PYTHON) -m venv .venv-floors
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > .venv-floors/floors.txt
	.venv-floors/bin/python -m pip install --quiet --constraint .venv-floors/floors.txt --editable ".[dev]"
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-floors/cache .venv-floors/bin/python -m pytest --numprocesses 2

brute-force: .venv/installed
	$(BIN)/python tests/switched_models.py 20000

docs: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/docs/index.html"

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@

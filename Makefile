PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= build/lowest

.PHONY: demo test test-lowest lint bench

demo: .venv/.has-core
	$(BIN)/python examples/paper_tables.py build

test: .venv/.has-dev
	$(BIN)/pytest -q -n 2

# The environment is reused, so --upgrade is what makes uv move each package to its bound, down as well as up.
# Old libraries call what their own newest dependencies deprecate; `make test` still fails on any warning.
test-lowest: $(LOWEST)/bin/uv
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --upgrade --resolution lowest-direct --editable ".[dev]"
	NUMBA_CACHE_DIR=$(LOWEST)/kernels $(LOWEST)/bin/pytest -q -W ignore::DeprecationWarning $(or $(TESTS),-n 2)

lint: .venv/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.has-bench
	$(BIN)/python -m benchmarks.speed --json build/speed.json --plot build/scaling.png

$(LOWEST)/bin/uv:
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# Every target sets up what it needs in .venv. Name another interpreter with PYTHON=python3.12.
PYTHON ?= python3
BIN := .venv/bin
# The test processes share their bytecode. Each gets one core, so its libraries need no more.
PYTEST := PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 POLARS_MAX_THREADS=1 \
	$(BIN)/python -m pytest -n auto --dist worksteal

.PHONY: report test test-slow lint docs benchmarks benchmarks-full

report: .venv/product
	@$(BIN)/python -m census_rla report --gmax 15

test: .venv/test
	$(PYTEST)

test-slow: .venv/test
	$(PYTEST) -m slow

lint: .venv/lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/sqlfluff lint sql

docs: .venv/docs
	$(BIN)/python -m mkdocs build

benchmarks: .venv/product
	$(BIN)/python benchmarks/run.py

benchmarks-full: .venv/product
	$(BIN)/python benchmarks/run.py --full

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	@touch $@

.venv/test .venv/lint .venv/docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile -e ".[$(@F)]"
	@touch $@ .venv/product

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo kernels test lint notebooks soak bench oldest wheel

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

# skfolio depends on cvxpy-base, which installs over the files of cvxpy. Putting cvxpy back last
# leaves one version on disk.
$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m pip install --quiet --force-reinstall --no-deps cvxpy
	touch $@ $(VENV)/.runtime

demo: $(VENV)/.runtime
	$(BIN)/conicpersp compile
	$(BIN)/conicpersp demo

kernels: $(VENV)/.dev
	$(BIN)/conicpersp compile

test: kernels
	$(BIN)/python -m pytest -q -n auto --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: kernels
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter execute --timeout 60 $(NOTEBOOK_FLAGS) notebooks/*.ipynb

soak: kernels
	OMP_NUM_THREADS=1 $(BIN)/python -m tests.evidence.soak --models $(or $(MODELS),20000)

bench: kernels
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python -m benchmarks $(BENCH)

wheel: $(VENV)/.dev
	bash .ci/installs $(abspath $(BIN))/python

oldest: $(VENV)/.dev
	bash .ci/oldest $(abspath $(BIN))/python

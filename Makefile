PYTHON ?= $(shell command -v python3.11 || command -v python3)
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest

# Compile only the modules that are used, and those once.
export PIP_COMPILE = 0
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lowest lint validate bench example clean

demo: $(VENV)/.installed
	$(BIN)/lps run --config configs/example.toml

test: $(VENV)/.developing
	$(BIN)/python -m tests.warm
	$(BIN)/python -m pytest -q -n auto --dist worksteal $(ARGS)

# The same tests, with every dependency at the lowest version that pyproject.toml allows.
lowest: $(LOWEST)/.pinned
	$(LOWEST)/bin/python -m pytest -q -n auto --dist worksteal $(ARGS)

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: $(VENV)/.developing
	$(BIN)/python -m tests.validation $(ARGS)

bench: $(VENV)/.developing
	$(BIN)/python -m tests.benchmarks $(ARGS)

example: $(VENV)/.installed
	for format in csv parquet plink; do $(BIN)/lps simulate example --format $$format --out example_data; done

clean:
	rm -rf $(VENV) $(LOWEST) results

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --only-binary :all: --editable .
	@touch $@

$(VENV)/.developing: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --only-binary :all: --editable '.[dev]'
	@touch $@ $(VENV)/.installed

$(LOWEST)/.pinned: pyproject.toml
	$(PYTHON) -m venv $(LOWEST)
	sed -n '/^\[project\]/,$$p' $< | grep -o '[a-z0-9-]*>=[0-9.]*' | grep '^[a-z]' | sed 's/>=/==/' > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check --only-binary :all: --constraint $(LOWEST)/pins.txt --editable '.[dev]'
	@touch $@

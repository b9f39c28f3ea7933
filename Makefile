# Each target installs what it needs into .venv, at the versions in constraints.txt.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: reproduce test lab lint accept bench

reproduce: $(VENV)/has-core
	$(BIN)/rsgbm reproduce --out notebooks/results

test: $(VENV)/has-test
	$(BIN)/python -m pytest

lab: $(VENV)/has-lab
	JUPYTER_PREFER_ENV_PATH=1 $(BIN)/jupyter lab notebooks

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

accept: $(VENV)/has-core
	$(BIN)/rsgbm reproduce --accept

bench: $(VENV)/has-bench
	$(BIN)/python -m tests.benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".$(if $(filter core,$*),,[$*])"
	touch $@

# Each target installs what it needs into .venv, at the versions in constraints.txt.
PYTHON ?= $(shell command -v python3.11 || command -v python3)
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: reproduce test quick lab lint pins accept bench

reproduce: $(VENV)/has-core
	$(BIN)/rsgbm reproduce --out notebooks/results

test: $(VENV)/has-test
	$(BIN)/python -m pytest -n auto

quick: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n auto -m "not slow" tests rsgbm

# The server's root is this folder, so that the notebooks' links to ../docs and ../data work.
# The settings in .jupyter open Markdown files as pages.
lab: $(VENV)/has-lab
	JUPYTER_PREFER_ENV_PATH=1 $(BIN)/jupyter lab --ServerApp.root_dir=. \
		--LabApp.app_settings_dir=.jupyter --LabApp.default_url=/lab/tree/notebooks

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pins: $(VENV)/has-lint
	UV=$(BIN)/uv .ci/check-pins

accept: $(VENV)/has-core
	$(BIN)/rsgbm reproduce --accept

bench: $(VENV)/has-bench
	$(BIN)/python -m tests.benchmarks $(ROWS)

# Without Debian's python3-venv, this fails after making bin/python but before bin/pip.
$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into $(VENV). The first time, this takes a few minutes."
	$(BIN)/python -m pip install -c constraints.txt -e ".$(if $(filter core,$*),,[$*])"
	touch $@

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slurm test-install lint bench

demo: $(VENV)/installed
	$(BIN)/simstudy run study=all_hold

test: $(VENV)/installed
	$(BIN)/pytest -q -n auto --dist loadfile

test-slurm: $(VENV)/installed
	$(BIN)/pytest -q -m slurm

test-install: $(VENV)/installed
	$(BIN)/pytest -q -m install

lint: $(VENV)/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed
	$(BIN)/python benchmarks/kernel.py
	$(BIN)/python benchmarks/commands.py
	$(BIN)/python benchmarks/fit.py

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev,cluster]'
	touch $@

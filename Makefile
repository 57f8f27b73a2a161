PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest

.PHONY: demo test test-lowest lint mutation coverage results picture docs

demo: .venv/installed
	$(BIN)/fitcal run configs/atca/analysis.yaml --out demo

test: .venv/installed-dev
	$(BIN)/pytest -n 2

# With each direct dependency at its lower bound. TESTS='tests/test_results.py -k rerun' runs only those.
test-lowest: $(LOWEST)/installed
	$(LOWEST)/bin/pytest $(or $(TESTS),-n 2)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# ONLY=linear or ONLY=physics checks one module or one folder.
mutation: .venv/installed-mutation
	$(BIN)/python scripts/mutation.py $(ONLY)

# About an hour on two cores. RUNS=100 is quicker, and ONLY=focus keeps the cells whose names have that word.
coverage: .venv/installed
	$(BIN)/python scripts/coverage_study.py $(or $(RUNS),1000) $(ONLY)

results: .venv/installed
	$(BIN)/python scripts/reproduce_paper.py

picture: .venv/installed-dev
	$(BIN)/python scripts/photograph_report.py

docs: .venv/installed
	$(BIN)/python scripts/write_reference.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/installed

$(LOWEST)/installed: pyproject.toml scripts/lowest_versions.py
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python scripts/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable '.[dev]'
	touch $@

# Only cosmic-ray's mutations are used. Its reports would bring in yattag, which is under the LGPL.
.venv/installed-mutation: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[mutation]'
	$(BIN)/python -m pip install --quiet --no-deps 'cosmic-ray>=8.7,<9'
	touch $@ .venv/installed

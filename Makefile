# Each target sets up what it needs in .venv.

PORT ?= 8000
PYTHON ?= python3
PYTEST_ARGS ?= --numprocesses auto --maxprocesses 4 --dist loadfile
BIN := .venv/bin

.PHONY: run test test-slow lint promises bench

run: .venv/.installed
	@exec $(BIN)/trellis-hmm serve --port $(PORT)

test: .venv/.installed-dev
	$(BIN)/pytest -m "not slow" $(PYTEST_ARGS)

test-slow: .venv/.installed-dev
	$(BIN)/pytest -m slow $(PYTEST_ARGS)

# mypy cannot follow an editable install, so it reads the three folders through links.
lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	@mkdir -p build/mypy/trellis_hmm && touch build/mypy/trellis_hmm/__init__.py
	@ln -sf ../../../core ../../../app ../../../worker build/mypy/trellis_hmm/
	$(BIN)/mypy

promises: .venv/.installed-dev
	PYTHONPATH=tests $(BIN)/python -m support.promises

# The other libraries are large, so they get an environment of their own.
bench: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks.speed $(ROWS)

.venv-bench/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install --quiet --disable-pip-version-check --editable '.[bench]'
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Trellis needs Python 3.11 or newer: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing Trellis into .venv; this takes a minute or two."
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@touch $@ .venv/.installed

PYTHON ?= python3
BIN := .venv/bin
# Without cached bytecode, every process of a run would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint soak wheel-check benchmarks install dev

demo: install
	$(BIN)/gridparley run direct-procurement

test: dev
	$(BIN)/pytest -n 2 --dist worksteal

# The fault simulation in full: 120 schedules for each of 9 cases.
soak: dev
	SCHEDULES=120 $(BIN)/pytest -n 2 tests/protocols/test_faults.py

benchmarks: dev
	$(BIN)/python benchmarks/run.py

# Builds a wheel, and runs an example from it outside the checkout.
wheel-check: install
	@work=$$(mktemp -d) && trap 'rm -rf "$$work"' EXIT && \
	git ls-files -z | xargs -0 tar -c | tar -x -C "$$work" --one-top-level=source && \
	$(BIN)/python -m pip install --quiet --no-deps --target "$$work/site" "$$work/source" && \
	cd "$$work" && export PYTHONPATH="$$work/site" && \
	"$(CURDIR)/$(BIN)/python" -c 'import gridparley.agents as a; assert "/site/" in a.__file__' && \
	site/bin/gridparley run ieee14-congested --out run >/dev/null && site/bin/gridparley report run

# mypy and import-linter need the folders as they are installed: all under one name.
lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@tree=$$(mktemp -d) && trap 'rm -rf "$$tree"' EXIT && \
	cp -Rp lab "$$tree/gridparley" && \
	cp -Rp agents deploy markets protocols scenarios traces "$$tree/gridparley" && \
	cp pyproject.toml "$$tree" && cd "$$tree" && \
	"$(CURDIR)/$(BIN)/mypy" --cache-dir "$(CURDIR)/.mypy_cache" -p gridparley && \
	"$(CURDIR)/$(BIN)/lint-imports" --no-cache

install: .venv/installed
dev: .venv/installed-dev

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[dev]"
	@touch $@ .venv/installed

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint install dev

demo: install
	$(BIN)/gridparley run direct-procurement

test: dev
	$(BIN)/pytest -n 2 --dist worksteal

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

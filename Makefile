PYTHON ?= python3
BIN := .venv/bin
# Without cached bytecode, every process of a run would compile the package anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs soak coverage install-check image-check benchmarks install dev

demo: install
	$(BIN)/gridparley run direct-procurement

# More workers than two cores need, for many tests wait on a deadline or a server.
test: dev
	$(BIN)/pytest -n 5 --dist worksteal

# The fault simulations in full. The second runs 1,250 schedules for each of its 8 cases.
soak: dev
	SCHEDULES=120 $(BIN)/pytest -n 2 tests/protocols/test_faults.py
	DAYS=1250 $(BIN)/pytest -n 2 tests/agents/test_bad_days.py

benchmarks: dev
	$(BIN)/python benchmarks/run.py

# Installs a wheel, an sdist, a git URL and an editable copy outside the checkout, and runs each.
install-check: dev
	.ci/install-check

# Builds the Docker image with buildah, on a base made here, and runs it. As root, on Debian.
image-check: dev
	.ci/image-check

lint: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p gridparley
	$(BIN)/lint-imports --no-cache

# The manual as a site, in build/site. A warning, a broken link or a page outside the navigation fails it.
docs: dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "Open build/site/index.html"

coverage: dev
	$(BIN)/coverage run -m pytest $(TESTS)
	$(BIN)/coverage report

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

# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: demo test lint docs

demo: .venv/package
	$(BIN)/python vignettes/demo.py

test: .venv/dev
	$(BIN)/python -m pytest -q -n 2 --dist loadfile --no-loadscope-reorder

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build
	@echo "To read it, with its search: $(BIN)/python -m http.server -b 127.0.0.1 -d build/manual"

.venv/package: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q -e .
	touch $@

.venv/dev: .venv/package
	$(BIN)/pip install -q -e ".[dev]"
	touch $@

.venv/docs: .venv/dev
	$(BIN)/pip install -q -e ".[docs]"
	touch $@

PYTHON ?= python3
VENV = .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow test-lowest test-newest lint docs notebooks benchmark

demo: .venv-demo/installed
	.venv-demo/bin/rascil-hankel demo

test: $(VENV)/installed
	$(BIN)/pytest

test-slow: $(VENV)/installed
	$(BIN)/pytest -m slow

# The oldest releases have wheels for Python 3.10 alone: make test-lowest PYTHON=python3.10
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	.venv-lowest/bin/pip install --quiet --constraint tests/lowest.txt --editable '.[dev]'
	.venv-lowest/bin/pytest

test-newest:
	$(PYTHON) -m venv --clear .venv-newest
	.venv-newest/bin/pip install --quiet --editable '.[dev]'
	.venv-newest/bin/pytest

lint: $(VENV)/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

# At a reduced size, and without saving. The fourth needs RASCIL.
notebooks: $(VENV)/installed
	cd examples && for notebook in [123]-*.ipynb; do \
	  HANKEL_QUICK=1 PATH="$(abspath $(BIN)):$$PATH" jupyter-execute $$notebook || exit 1; done

benchmark: $(VENV)/installed
	mkdir -p build
	$(BIN)/python examples/benchmark.py --output build

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable '.[plot]'
	touch $@

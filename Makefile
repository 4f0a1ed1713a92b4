PYTHON ?= python3
VENV = .venv
BIN = $(VENV)/bin
QUICK_TESTS = $(addprefix tests/,test_promises.py compiled files/test_uvfits.py \
  files/test_model_headers.py tuned/test_properties.py \
  tuned/test_safety.py::test_each_precision_of_the_data_meets_each_of_the_plan)

.PHONY: demo test test-slow test-lowest test-lowest-quick test-newest lint docs notebooks benchmark

demo: .venv-demo/installed
	.venv-demo/bin/rascil-hankel demo

test: $(VENV)/installed
	$(BIN)/pytest --numprocesses 2 --dist worksteal

test-slow: $(VENV)/installed
	$(BIN)/pytest -m slow

test-lowest: .venv-lowest/installed
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/pins.txt --editable '.[dev]'
	.venv-lowest/bin/pytest

test-lowest-quick: .venv-lowest/installed
	.venv-lowest/bin/pytest $(QUICK_TESTS)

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
	cd examples && for notebook in [1235]-*.ipynb; do \
	  HANKEL_QUICK=1 PATH="$(abspath $(BIN)):$$PATH" jupyter-execute $$notebook || exit 1; done

benchmark: $(VENV)/installed
	$(BIN)/rascil-hankel compile
	$(BIN)/python -m examples.benchmarks.table

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# The oldest releases have wheels for Python 3.10 alone. Python 3.11 gets their last patches.
.venv-lowest/installed: pyproject.toml tests/lowest.txt
	if PYENV_VERSION=3.10 python3.10 -m venv --clear .venv-lowest; \
	then cp tests/lowest.txt .venv-lowest/pins.txt; \
	else $(PYTHON) -m venv --clear .venv-lowest && sed 's/==/~=/' tests/lowest.txt >.venv-lowest/pins.txt; fi
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/pins.txt --editable '.[ms]' pytest hypothesis
	touch $@

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --editable '.[plot]'
	touch $@

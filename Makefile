PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := $(wildcard scalclust_ext/*.pyx scalclust_ext/*.pxd scalclust_ext/*.h)

.PHONY: demo test lint docs bench sanitize clean

demo: $(VENV)/.demo
	$(BIN)/scalclust demo

test: $(VENV)/.test
	$(BIN)/pytest $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.test
	$(BIN)/python docs/generate_reference.py

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

sanitize: $(VENV)/.test
	BIN=$(abspath $(BIN)) tests/sanitize.sh $(ARGS)

clean:
	rm -rf build dist scalclust-demo scalclust_ext/*.so $(VENV)/.demo $(VENV)/.test $(VENV)/.bench

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

# Editable, so only a change to the kernels or the packaging needs a new build.
$(VENV)/.demo: EXTRA =
$(VENV)/.test: EXTRA = [test]
$(VENV)/.bench: EXTRA = [bench]
$(VENV)/.demo $(VENV)/.test $(VENV)/.bench: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(EXTRA)'
	touch $@

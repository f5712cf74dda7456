PYTHON ?= python3
VENV ?= .venv
JOBS ?= 2
BIN := $(VENV)/bin
DBT_PYTHON ?= $(PYTHON)
DBT_VENV ?= $(VENV)-dbt
KERNELS := $(wildcard scalclust_ext/*.pyx scalclust_ext/*.pxd scalclust_ext/*.h)

.PHONY: demo test lint docs bench sanitize clean

demo: $(VENV)/.demo
	$(BIN)/scalclust demo

test: $(VENV)/.test $(DBT_VENV)/.ready
	SCALCLUST_TEST_DBT=$(abspath $(DBT_VENV))/bin/dbt $(BIN)/pytest -n $(JOBS) --dist loadfile $(ARGS)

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
	rm -f $(DBT_VENV)/.ready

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

# dbt has an environment to itself, since it and mypy need different versions of pathspec.
$(DBT_VENV)/.ready: tests/dbt-requirements.txt
	$(DBT_PYTHON) -m venv $(DBT_VENV)
	$(DBT_VENV)/bin/python -m pip install --quiet --requirement $<
	touch $@

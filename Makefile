PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard sparsefit/*/*.pyx sparsefit/*/*.pxd)
BUILD_INPUTS := pyproject.toml setup.py $(KERNELS) $(wildcard sparsefit/*/*.h)

.PHONY: demo test lint

demo: .venv/built
	$(BIN)/python examples/demo.py

test: .venv/built .venv/extra-test
	$(BIN)/python -m pytest -q

lint: .venv/extra-test .venv/extra-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint $(KERNELS)
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/built: $(BUILD_INPUTS) | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# The requirements of one extra, installed without compiling the package again.
.venv/extra-%: pyproject.toml | .venv/built
	$(BIN)/python tools/requirements.py $* > $@.txt
	$(BIN)/python -m pip install -q -r $@.txt
	touch $@

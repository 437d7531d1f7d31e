# docs/development.md describes the targets.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
LOWEST := $(CURDIR)/.venv-lowest/bin
# The oldest and the newest supported Python.
PYTHONS := 3.11 3.15
CONDA := micromamba create -q -y --override-channels -c conda-forge
KERNELS := $(wildcard sparsefit/*.pxd sparsefit/*/*.pyx sparsefit/*/*.pxd)
BUILD_INPUTS := pyproject.toml setup.py $(KERNELS) $(wildcard sparsefit/*.h sparsefit/*/*.h)

# Python compiles what it imports, which is a small part of what pip installs.
# It must be free to keep the outcome, or every process compiles pandas again.
INSTALL := -m pip install -q --no-compile
unexport PYTHONDONTWRITEBYTECODE
# The tests run on a process per core, which leaves no core for BLAS to use.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist loadgroup

# ASan must be loaded before Python, and libstdc++ for it to follow C++ exceptions.
RUNTIMES = $(foreach name,libasan.so libstdc++.so.6,$(shell $(CC) -print-file-name=$(name)))
SANITIZED = LD_PRELOAD="$(RUNTIMES)" UBSAN_OPTIONS=print_stacktrace=1 \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:malloc_context_size=2

# Refresh a copy of the sources in the folder $(1), for a build of another kind.
SOURCES := $(wildcard *.py *.toml *.in *.md Makefile benchmarks datasets docs examples sparsefit tests tools)
copy = mkdir -p $(1) && (cd $(1) && rm -rf $(SOURCES)) && \
	tar -cf - --exclude '*.so' --exclude __pycache__ $(SOURCES) | tar -xf - -C $(1)

.PHONY: demo build test lint docs tools sanitize lowest pythons cross wheel install-check bench

demo: build
	"$(BIN)/python" examples/demo.py

build: .venv/built

test: build .venv/extra-test
	$(ONE_THREAD) "$(BIN)/python" $(PYTEST) $(ARGS)

# A warning, such as a broken link or a page outside the navigation, is an error.
docs: build .venv/extra-docs
	"$(BIN)/sphinx-build" -q -E -W -d build/doctrees docs build/site
	@echo Open build/site/index.html

tools: .venv/extra-test .venv/extra-lint .venv/extra-docs

# cython-lint looks for pycodestyle on the PATH.
lint: tools
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	PATH="$(BIN):$$PATH" cython-lint $(KERNELS)
	"$(BIN)/mypy"

sanitize: .venv/extra-test
	$(call copy,build/sanitize)
	cd build/sanitize && SPARSEFIT_CHECKED=1 "$(BIN)/python" setup.py -q build_ext --inplace
	cd build/sanitize && $(ONE_THREAD) $(SANITIZED) "$(BIN)/python" $(PYTEST) --capture sys $(ARGS)

# The tests use kernels built with the newest tools, as those of a wheel are. Then the
# lowest tools build a wheel of their own.
lowest: build .venv-lowest/ready
	$(ONE_THREAD) "$(LOWEST)/python" $(PYTEST) $(ARGS)
	rm -rf build/lowest
	$(call copy,build/lowest)
	"$(LOWEST)/python" $(INSTALL) --no-deps --no-build-isolation -t build/lowest/site build/lowest/
	PYTHONPATH=build/lowest/site "$(LOWEST)/python" tools/check_package.py

pythons: $(PYTHONS:%=python-%)

python-%: build/python/%/ready
	$(call copy,build/python/$*/checkout)
	$(MAKE) -C build/python/$*/checkout test PYTHON="$(CURDIR)/$(<D)/env/bin/python"

cross: cross-win-64 cross-linux-aarch64

cross-%: build build/cross/%/ready
	"$(BIN)/python" tools/cross_compile.py $* build/cross/$*/env build/cross/$*

# auditwheel looks for patchelf on the PATH.
wheel: .venv/extra-release
	rm -rf build/wheel dist
	"$(BIN)/python" -m build -q --outdir build/wheel
	PATH="$(BIN):$$PATH" auditwheel repair -w dist build/wheel/*.whl
	cp build/wheel/*.tar.gz dist

install-check: wheel
	"$(BIN)/python" tools/install_check.py

bench: build .venv/extra-bench .venv-adelie/ready
	$(ONE_THREAD) "$(BIN)/python" -m benchmarks.speed $(ARGS)

.venv/ready: pyproject.toml
	test -d .venv || $(PYTHON) -m venv .venv
	"$(BIN)/python" tools/requirements.py > $@.txt
	"$(BIN)/python" $(INSTALL) -r $@.txt
	touch $@

.venv/built: $(BUILD_INPUTS) | .venv/ready
	"$(BIN)/python" $(INSTALL) --no-deps --no-build-isolation -e .
	touch $@

# The requirements of one extra, installed without compiling the package again.
.venv/extra-%: .venv/ready
	"$(BIN)/python" tools/requirements.py $* > $@.txt
	"$(BIN)/python" $(INSTALL) -r $@.txt
	touch $@

# matplotlib 3.9 uses names that pyparsing 3.3 warns of, and a warning fails a test.
.venv-lowest/ready: pyproject.toml
	test -d $(@D) || $(PYTHON) -m venv $(@D)
	$(@D)/bin/python tools/requirements.py --lowest test > $@.txt
	$(@D)/bin/python $(INSTALL) -r $@.txt 'pyparsing<3.3'
	touch $@

.PRECIOUS: build/python/%/ready build/cross/%/ready

build/python/%/ready:
	$(CONDA) -p "$(CURDIR)/$(@D)/env" python=$*
	touch $@

build/cross/%/ready:
	$(CONDA) -p "$(CURDIR)/$(@D)/env" --platform $* python=$(firstword $(PYTHONS))
	touch $@

# adelie needs NumPy 1, so it cannot share an environment with sparsefit.
.venv-adelie/ready:
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(INSTALL) adelie
	touch $@

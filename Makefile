# Every target sets up what it needs, given Python 3.10 or later and Rust.

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PY := $(BIN)/python
export PYO3_PYTHON := $(PY)
# Packages are installed with no bytecode, so without its cache every process would compile them.
unexport PYTHONDONTWRITEBYTECODE

RUST := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)

.PHONY: install demo docs test test-oldest bench calibrate wheels
.PHONY: check-rust check-package check-python check-stubs pytest

install: $(VENV)/built

demo: $(VENV)/has-demo install
	$(PY) examples/demo.py

docs: $(VENV)/has-docs
	NO_MKDOCS_2_WARNING=1 $(PY) -m mkdocs build

# Jobs run in pairs, since pip, mypy and much of the release build use only one core.
test: $(PY)
	$(MAKE) --jobs=2 check-rust check-package
	$(MAKE) --jobs=2 check-stubs pytest

# Two runs of pip must not write to the environment at once.
check-package:
	$(MAKE) $(VENV)/has-test
	$(MAKE) $(VENV)/has-build
	$(MAKE) $(VENV)/has-docs
	$(MAKE) install check-python docs

check-stubs: $(VENV)/has-test install
	$(PY) -m mypy.stubtest lossnet._core --mypy-config-file pyproject.toml

pytest: $(VENV)/has-test install
	OPENBLAS_NUM_THREADS=1 $(PY) -m pytest -q -n auto --maxprocesses 8 --dist worksteal

# The Python tests, on the lowest version of each package that pyproject.toml allows.
test-oldest: $(VENV)/oldest/has-test install
	PYTHONPATH=$(abspath python) OPENBLAS_NUM_THREADS=1 $(VENV)/oldest/bin/python -m pytest -q $(TESTS)

check-rust: $(PY)
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	MAKEFLAGS= cargo test --locked -p lossnet-core --lib

check-python: $(VENV)/has-test
	$(PY) -m ruff check
	$(PY) -m ruff format --check
	$(PY) -m mypy
	PYTHONPATH=python $(BIN)/lint-imports --no-cache --no-logo

bench: $(VENV)/has-bench install
	$(PY) benches/run.py

calibrate: install
	$(PY) benches/calibration.py

wheels:
	scripts/wheels.sh

$(PY):
	$(PYTHON) -m venv $(VENV)
	$(PY) -m pip install --quiet 'pip>=25.1'

# One of the dependency groups of pyproject.toml.
.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: pyproject.toml | $(PY)
	$(PY) -m pip install --quiet --no-compile --group $*
	touch $@

$(VENV)/oldest/has-test: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	sed -n '/^dependencies/,/^\[dependency-groups/p' $< | grep -oE '[a-z]+>=[0-9.]+' | sed 's/>/=/' > $(@D)/pins
	$(@D)/bin/pip install --quiet --no-compile -r $(@D)/pins mpmath pytest pytest-timeout topohub
	touch $@

$(VENV)/built: $(VENV)/has-build $(RUST)
	VIRTUAL_ENV=$(abspath $(VENV)) $(BIN)/maturin develop --release --locked
	touch $@

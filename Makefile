# Every target sets up what it needs, given Python 3.10 or later and Rust.

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PY := $(BIN)/python
export PYO3_PYTHON := $(PY)

RUST := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)

.PHONY: install demo test lint lint-rust lint-python bench calibrate wheels

install: $(VENV)/built

demo: $(VENV)/has-demo install
	$(PY) examples/demo.py

test: $(VENV)/has-test install lint
	cargo test --locked --profile quick -p lossnet-core --lib
	OPENBLAS_NUM_THREADS=1 $(PY) -m pytest -q -n auto --maxprocesses 8 --dist worksteal

lint: lint-rust lint-python

lint-rust: $(VENV)/has-build
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings

lint-python: $(VENV)/has-test install
	$(PY) -m ruff check
	$(PY) -m ruff format --check
	$(PY) -m mypy
	$(PY) -m mypy.stubtest lossnet._core --mypy-config-file pyproject.toml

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

$(VENV)/built: $(VENV)/has-build $(RUST)
	VIRTUAL_ENV=$(abspath $(VENV)) $(BIN)/maturin develop --release --locked
	touch $@

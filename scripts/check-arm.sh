#!/usr/bin/env bash
# Runs the quick tests on the ARM64 Linux wheel in dist/, under QEMU on an x86-64 Linux machine.
# Usage: check-arm.sh [PYTEST ARGUMENTS]    (by default the quick tests below)
#
# Needs the Debian packages qemu-user, libc6-arm64-cross and libstdc++6-arm64-cross, and either
# micromamba or, in ARM_PYTHON, the path of an ARM64 CPython 3.13.
set -euo pipefail
cd "$(dirname "$0")/.."

# Emulation is many times slower, and cannot start a second Python. These tests start none, and
# between them reach the vector kernels, the call engine, exact sums and the files of past releases.
quick=(
    tests/api/test_compatibility.py::test_pickled_{networks_open_whole,answers_and_errors_open}
    tests/calls/test_calls.py::test_{channels_past_one_word_give_erlangs_formula,threads_do_not_change_the_bits}
    tests/calls/test_routing.py::test_a_first_path_that_never_fits_leaves_the_others
    tests/product_form/test_exact.py::test_{known_values,threads_do_not_change_the_bits}
    tests/product_form/test_stationary.py::test_{awkward_networks,a_cold_link_behind_an_overloaded_one}
)
[ $# -gt 0 ] || set -- "${quick[@]}"

wheel=(dist/lossnet-*manylinux*_aarch64.whl)
[ -f "${wheel[0]}" ] || { echo "first run: scripts/wheels.sh aarch64-unknown-linux-gnu" >&2 && exit 1; }
command -v qemu-aarch64 >/dev/null || { echo "qemu-aarch64 is missing: install qemu-user" >&2 && exit 1; }

tools="$PWD/.venv-arm"
python="${ARM_PYTHON:-$tools/python/bin/python3.13}"
if [ -z "${ARM_PYTHON:-}" ] && [ ! -f "$python" ]; then
    CONDA_OVERRIDE_GLIBC=2.36 micromamba create --yes --quiet --prefix "$tools/python" \
        --channel conda-forge --platform linux-aarch64 python=3.13
fi

# This machine's pip can unpack wheels for another machine.
rm -rf "$tools/packages"
"${PYTHON:-python3}" -m pip install --quiet --disable-pip-version-check --no-warn-conflicts --no-compile \
    --target "$tools/packages" --only-binary :all: --python-version 3.13 \
    --platform=manylinux{_2_28,_2_27,2014}_aarch64 \
    "${wheel[0]}" mpmath networkx pandas pytest pytest-timeout topohub

export PYTHONPATH="$tools/packages" OPENBLAS_NUM_THREADS=1
qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu "$python" -m pytest -q --timeout 1800 "$@"

#!/usr/bin/env bash
# Builds a manylinux abi3 wheel and an sdist into dist/. Needs Python and Rust, and no Docker.
set -euo pipefail
cd "$(dirname "$0")/.."

tools=.venv-wheels
[ -x "$tools/bin/pip" ] || "${PYTHON:-python3}" -m venv "$tools"
"$tools/bin/pip" install --quiet --disable-pip-version-check "maturin[zig]>=1.9,<2"
export PATH="$PWD/$tools/bin:$PATH"

rm -f dist/lossnet-*
maturin sdist --out dist
# Zig links against an old glibc, so the wheel runs on systems older than this one.
maturin build --release --locked --zig --compatibility manylinux2014 --out dist

#!/usr/bin/env bash
# Builds an sdist and abi3 wheels into dist/. Needs Python and Rust, and no Docker.
# Usage: wheels.sh [TARGET...]    (by default, each of the four below that Rust has installed)
set -euo pipefail
cd "$(dirname "$0")/.."

is_installed() { [ -d "$(rustc --print target-libdir --target "$1")" ]; }

targets=()
for target in "$@"; do
    is_installed "$target" || { echo "Rust lacks $target: rustup target add $target" >&2 && exit 1; }
    targets+=("$target")
done
if [ $# -eq 0 ]; then
    for target in {aarch64,x86_64}-{unknown-linux-gnu,apple-darwin}; do
        if is_installed "$target"; then
            targets+=("$target")
        else
            echo "Skipping $target. To build it too: rustup target add $target" >&2
        fi
    done
fi

tools=.venv-wheels
[ -x "$tools/bin/pip" ] || "${PYTHON:-python3}" -m venv "$tools"
"$tools/bin/pip" install --quiet --disable-pip-version-check "maturin[zig]>=1.9,<2"
export PATH="$PWD/$tools/bin:$PATH"

rm -f dist/lossnet-*
maturin sdist --out dist
for target in "${targets[@]}"; do
    # Zig links for other systems, and against an old glibc, so that old systems can run the wheel.
    case "$target" in
        *-linux-*) options=(--zig --compatibility manylinux2014) ;;
        *) options=(--zig) ;;
    esac
    maturin build --release --locked --target "$target" "${options[@]}" --out dist
done
ls dist/lossnet-*

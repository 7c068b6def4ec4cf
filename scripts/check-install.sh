#!/usr/bin/env bash
# Installs lossnet as users would, each way in a new environment outside the checkout, and solves
# a model there with no Rust on the path. Run scripts/wheels.sh first.
# Usage: check-install.sh [wheel] [sdist] [git]    (all three by default; git installs HEAD)
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
# The two source builds share their compiled dependencies.
export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-$root/target}"
unset PYTHONPATH

[ $# -gt 0 ] || set -- wheel sdist git
for way in "$@"; do
    bin="$scratch/$way/bin"
    # Only an install from source may see the compiler.
    case "$way" in
        wheel) source=("$root"/dist/lossnet-*-abi3-*.whl) path="$bin" ;;
        sdist) source=("$root"/dist/lossnet-*.tar.gz) path="$PATH" ;;
        git) source=("git+file://${root// /%20}") path="$PATH" ;;
        *) echo "unknown way '$way': choose wheel, sdist or git" >&2 && exit 2 ;;
    esac
    if [ "$way" != git ] && [ ! -f "${source[0]}" ]; then
        echo "there is no $way in dist/: run scripts/wheels.sh first" >&2 && exit 1
    fi
    "${PYTHON:-python3}" -m venv "$scratch/$way"
    (
        cd "$scratch"
        PATH="$path" "$bin/pip" install --quiet --disable-pip-version-check "${source[@]}"
        PATH="$bin" python -I "$root/scripts/smoke.py"
    )
    echo "$way: ok"
done

#!/usr/bin/env bash
# Installs lossnet as users would, each way in a new environment outside the checkout, and runs the
# README there with no Rust on the path.
# Usage: check-install.sh [wheel] [sdist] [git]    (all three by default; git installs HEAD)
#
# The wheel and the sdist are those in dist/. If there is no sdist, one is made, and if there is no
# wheel, the one that pip builds from the sdist is used. The core is compiled twice at most.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH
export PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1
# The source builds share their compiled dependencies, here and between runs.
export CARGO_TARGET_DIR="$root/target/check-install"
python="${PYTHON:-python3}"

# Cargo goes by the times of files, so it could take one source's build for another's.
forget_last_build() { rm -rf "$CARGO_TARGET_DIR"/release/.fingerprint/lossnet-*; }

# Does what `pip install SDIST` does, but keeps the wheel.
build_sdist() {
    [ ! -d built ] || return 0
    "$python" -m venv tools
    sdist=("$root"/dist/lossnet-*.tar.gz)
    if [ ! -f "${sdist[0]}" ]; then
        tools/bin/pip install "maturin>=1.9,<2"
        (cd "$root" && "$scratch/tools/bin/maturin" sdist --out "$scratch")
        sdist=(lossnet-*.tar.gz)
    fi
    forget_last_build
    tools/bin/pip wheel --no-deps --no-cache-dir --wheel-dir built "${sdist[0]}"
}

[ $# -gt 0 ] || set -- wheel sdist git
for way in "$@"; do
    wheels=built
    case "$way" in
        wheel) if compgen -G "$root/dist/*.whl" >/dev/null; then wheels="$root/dist"; else build_sdist; fi ;;
        sdist) build_sdist ;;
        git) forget_last_build ;;
        *) echo "unknown way '$way': choose wheel, sdist or git" >&2 && exit 2 ;;
    esac
    bin="$scratch/$way/bin"
    "$python" -m venv "$way"
    if [ "$way" = git ]; then
        "$bin/pip" install --no-compile "git+file://${root// /%20}"
    else
        # dist/ may have wheels for other platforms, so pip chooses.
        "$bin/pip" download --no-index --no-deps --only-binary :all: --find-links "$wheels" \
            --dest "$way" lossnet
        PATH="$bin" "$bin/pip" install --no-compile "$way"/*.whl
    fi
    PATH="$bin" python -I "$root/scripts/smoke.py" >"$way.out"
    echo "$way: ok, $(tail -n 1 "$way.out")"
done

if [ "$(for way in "$@"; do tail -n 1 "$way.out"; done | sort -u | wc -l)" -ne 1 ]; then
    echo "these are different builds: commit your changes, and rebuild or empty dist/" >&2 && exit 1
fi

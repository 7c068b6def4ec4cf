"""Prints every figure of docs/performance.md, and those of the other pages that are about speed."""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

# A script of this folder and its arguments. A new benchmark joins with one line.
BENCHMARKS = [
    "speed.py --only kernel races growth",
    "sources.py",
    "speed.py --only threads processes --repeats 11",
    "peers.py --quick",
    "optical.py --only arrivals overall classes cores --repeats 3",
    "interference.py --only arrivals rare values --repeats 3",
    "calls.py",
    "cellular.py",
    "own_rules.py",
    "agents.py",
    "dimensioning.py",
    "limits.py",
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the lines that hold one of these")
    words, failed = parser.parse_args().words or [""], []
    chosen = [line for line in BENCHMARKS if any(word in line for word in words)]
    if not chosen:
        parser.error("no such benchmark; there are:\n  " + "\n  ".join(BENCHMARKS))
    for line in chosen:
        print(f"\n== python benches/{line}", flush=True)
        script, *arguments = shlex.split(line)
        if subprocess.call([sys.executable, "-u", Path(__file__).with_name(script), *arguments]):
            failed.append(line)
    return f"\nFailed: {'; '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())

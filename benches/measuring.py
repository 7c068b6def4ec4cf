"""What the benchmarks share: the baselines, and peak memory on any system."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def peak_megabytes():
    """Of this process."""
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def build_baseline(name):
    """Compiles benches/NAME.rs for the processor at hand."""
    program = ROOT / "target" / (name + ".exe" * (sys.platform == "win32"))
    program.parent.mkdir(exist_ok=True)
    flags = ["--edition=2024", "-Copt-level=3", "-Ctarget-cpu=native"]
    subprocess.check_call(["rustc", *flags, "-o", program, ROOT / "benches" / f"{name}.rs"])
    return program


def baseline_seconds(program, steps, words):
    """A baseline's CPU seconds for one update or arrival, on the model that `words` spell.

    The program's own clock also runs while it waits for a core, which would flatter lossnet. That
    clock serves only on Windows, which does not tell the CPU time of a child.
    """
    model, before = " ".join(map(str, words)).encode(), os.times()
    output = subprocess.check_output([program, str(steps)], input=model)
    seconds = os.times().children_user - before.children_user
    return seconds / steps or float(output.split()[0]) * 1e-9

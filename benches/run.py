"""Every speed benchmark in one run: the sampler, the peers, calls, dimensioning and limits."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    for script in (
        "speed",
        "peers",
        "calls",
        "optical",
        "sources",
        "own_rules",
        "dimensioning",
        "limits",
    ):
        print(f"\n== {script}", flush=True)
        subprocess.check_call([sys.executable, Path(__file__).with_name(f"{script}.py")])

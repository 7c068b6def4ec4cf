"""Checks that an installed lossnet runs the README, its samplers and its command."""

import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

import lossnet as ln
from lossnet._solving.build import build_id

assert Path(ln.__file__).is_relative_to(sysconfig.get_path("platlib")), ln.__file__

root = Path(__file__).parents[1]
subprocess.run([sys.executable, "-I", root / "tests" / "manual.py", root / "README.md"], check=True)

# The samplers choose their vector instructions at run time, so they are tried as well.
network = ln.Network([100, 120, 170], [35, 22], [[2, 0], [0, 3], [2, 3]])
exact = ln.solve(network, "exact").blocking
for method in "gibbs", "inverse-convolution", "direct":
    result = ln.solve(network, method, rng=1)
    np.testing.assert_array_less(np.abs(result.blocking - exact), 6 * result.stderr, method)

with tempfile.TemporaryDirectory() as folder:
    model = Path(folder) / "model.toml"
    network.save(model)
    subprocess.run([Path(sysconfig.get_path("scripts")) / "lossnet", "solve", model], check=True)

print("lossnet", build_id())

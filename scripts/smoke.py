"""Checks that an installed lossnet solves a model, from Python and from the command line."""

import subprocess
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

import lossnet as ln

assert Path(ln.__file__).is_relative_to(sysconfig.get_path("platlib")), ln.__file__

link = ln.Network([10], [8], [[1]])
np.testing.assert_allclose(ln.solve(link).blocking, ln.analytic.erlang_b(8, 10), rtol=1e-9)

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

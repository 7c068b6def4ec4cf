"""What `solve` promises whatever the method: seeds, stopping, interruption and errors."""

import gc
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

import lossnet as ln
from lossnet._solving.outcome import to_result
from lossnet._solving.request import Request
from lossnet.methods._base import BY_NAME
from oracles import references

STAR = references.network("star-moderate")

FINGERPRINTS = """
import hashlib, sys, warnings
import lossnet as ln
from oracles import references
warnings.simplefilter("ignore")
print(ln._core.vector_path())
cases = [(method, "star-heavy") for method in sys.argv[1:]]
cases += [("annealed", "chain-40"), ("gibbs", "chain-wide"), ("inverse-convolution", "chain-wide")]
cases += [(ln.methods.InverseConvolution(max_memory=0), "star-light")]
for method, name in cases:
    result = ln.solve(references.network(name), method, samples=40_000, rng=5)
    bits = result.log_blocking.tobytes() + result.log_stderr.tobytes()
    print(method, hashlib.sha256(bits).hexdigest())
"""


def test_every_vector_path_gives_the_same_bits():
    in_lanes = ["gibbs", "inverse-convolution", "monte-carlo", "uniform-gibbs", "metropolis"]
    in_lanes += ["ross", "single-twist", "composite-twist", "gaussian", "direct"]
    outputs = {}
    for path in ("avx512", "avx2", "portable"):
        environment = {**os.environ, "LOSSNET_SIMD": path}
        command = [sys.executable, "-c", FINGERPRINTS, *in_lanes]
        lines = subprocess.check_output(command, env=environment, cwd=Path(__file__).parents[1])
        taken, *outputs[path] = lines.decode().splitlines()
    assert taken == "portable"
    assert outputs["avx512"] == outputs["avx2"] == outputs["portable"]


@pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
@pytest.mark.parametrize("method", sorted(BY_NAME))
def test_the_number_of_threads_never_changes_the_bits(method):
    network = ln.Network([9, 7], [2.0, 1.0, 1.5], [[1, 1, 0], [0, 1, 1]])
    one, two, five = (ln.solve(network, method, rtol=0.1, rng=3, workers=n) for n in (1, 2, 5))
    for other in (two, five):
        assert one.log_blocking.tobytes() == other.log_blocking.tobytes()
        assert one.log_stderr.tobytes() == other.log_stderr.tobytes()
        assert one.samples == other.samples


@pytest.mark.parametrize("rng", [None, 7, 2**80, [1, 2], np.random.default_rng(1)])
def test_the_seed_repeats_the_run(rng):
    first = ln.solve(STAR, "inverse-convolution", rng=rng)
    again = ln.solve(STAR, "inverse-convolution", rng=first.seed)
    other = ln.solve(STAR, "inverse-convolution", rng=first.seed + 1)
    assert np.array_equal(first.blocking, again.blocking)
    assert not np.array_equal(first.blocking, other.blocking)


@pytest.mark.parametrize("method", ["gibbs", "inverse-convolution", "annealed"])
def test_tolerances_and_fixed_work(method):
    network = references.network("star-heavy")
    result = ln.solve(network, method, rtol=0.02, rng=1)
    low, high = result.confidence_interval()
    assert result.converged
    assert np.all(high - low <= 2 * 0.02 * result.blocking * (1 + 1e-9))

    loose = ln.solve(network, method, rtol=0, atol=0.02, rng=1)
    assert loose.converged
    assert loose.samples < result.samples

    assert 300_000 <= ln.solve(network, method, samples=300_000, rng=1).samples < 330_000


def test_classes_that_are_not_asked_for_come_back_unknown():
    result = ln.solve(references.network("chain-40"), "annealed", classes=[2, "5"], rng=1)
    assert np.flatnonzero(result.reliable).tolist() == [2, 5]
    assert np.isnan(result.blocking).sum() == len(result.blocking) - 2
    assert result.blocking[[2, 5]] == pytest.approx(
        references.blocking("chain-40")[[2, 5]], rel=0.15
    )


def test_a_timeout_returns_the_result_so_far():
    with pytest.warns(ln.LossnetWarning, match="timeout"):
        result = ln.solve(STAR, "gibbs", rtol=1e-6, timeout=1, rng=1)
    assert not result.converged
    assert result.samples > 0


@pytest.mark.parametrize("method", sorted(set(BY_NAME) - {"exact", "reduced-load"}))
def test_a_stop_after_any_task_leaves_no_confident_wrong_number(method):
    network = ln.Network([5, 4, 6], [2.0, 1.5, 1.0], [[1, 1, 0], [1, 0, 1], [0, 1, 2]])
    truth = ln.solve(network, "exact").blocking
    defaults = {"atol": 0, "classes": None, "samples": None, "timeout": None}
    request = Request.checked(network, method, rtol=0.05, rng=1, **defaults)
    solver = request.solver()
    while tasks := solver.next_round(1, lambda *_: True)[0]:
        for tally in solver.work(tasks):
            solver.merge([tally])
            result = to_result(request, solver.outcome(), 0.0, interrupted=True)
            errors = np.abs(result.blocking - truth) - 5 * result.stderr
            assert np.all(errors[result.reliable] < 1e-9)


def test_a_hopeless_tolerance_ends_by_itself():
    with pytest.warns(ln.LossnetWarning, match="out of reach"):
        result = ln.solve(STAR, "gibbs", rtol=1e-9, rng=1)
    assert not result.converged
    assert result.reliable.all()


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_carries_the_result_so_far():
    # The timer's thread runs only if the GIL is released.
    timer = threading.Timer(1.0, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt) as caught:
        ln.solve(STAR, "gibbs", samples=10**15, rng=1)
    result = caught.value.result
    assert not result.converged
    assert "interrupted" in result.warnings[0]
    assert result.blocking[1] == pytest.approx(references.blocking("star-moderate")[1], rel=0.5)


def test_the_bar_is_shown_only_when_asked_for(capsys):
    ln.solve(STAR, "inverse-convolution")
    assert capsys.readouterr() == ("", "")
    ln.solve(STAR, "inverse-convolution", progress=True)
    assert "inverse-convolution" in capsys.readouterr().err


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_while_the_bar_is_built_leaves_no_traceback(monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("tqdm.tqdm.__init__", interrupted)
    monkeypatch.setattr("tqdm.tqdm.close", lambda bar: bar.disable)  # As in tqdm 4.66.0.
    with pytest.raises(KeyboardInterrupt):
        ln.solve(STAR, progress=True)
    gc.collect()


def test_overall_blocking_is_weighted_by_arrival_rate():
    network = ln.Network([12], [4.0, 2.0], [[1, 3]], holding_times=[1.0, 10.0])
    result = ln.solve(network, "exact")
    assert result.overall.blocking == pytest.approx(np.average(result.blocking, weights=[4, 0.2]))
    assert result.overall.stderr == 0


@pytest.mark.parametrize(
    ("options", "culprit"),
    [
        ({"method": "gibs"}, "did you mean 'gibbs'"),
        ({"rtol": -1}, "rtol"),
        ({"rtol": float("nan")}, "rtol"),
        ({"rtol": 0}, "both 0"),
        ({"atol": [0.1, 0.2]}, "atol"),
        ({"samples": 0}, "samples"),
        ({"samples": 1.5}, "samples"),
        ({"timeout": -1}, "timeout"),
        ({"workers": 0}, "workers"),
        ({"rng": -3}, "rng"),
        ({"rng": "seven"}, "rng"),
        ({"classes": ["nowhere"]}, "nowhere"),
        ({"classes": [12]}, "12"),
        ({"method": ln.methods.Gibbs(filtered="no")}, "filtered"),
        ({"method": ln.methods.Gibbs(warm_up=0)}, "warm_up"),
    ],
)
def test_bad_arguments_are_named(options, culprit):
    with pytest.raises(ln.InputError, match=culprit):
        ln.solve(STAR, **options)


def test_importing_leaves_the_heavy_libraries_alone():
    code = "import sys, lossnet; print(*sorted(sys.modules))"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "pandas", "matplotlib", "networkx", "distributed"} & set(modules)

"""A quick slice of the calibration benchmark, and checks that it can fail."""

import numpy as np
import pytest
from scipy.stats import binom

import calibration
import calibration_networks
import lossnet as ln

FALSE_ALARM = 1e-4


@pytest.fixture(scope="module")
def cases():
    """Small networks of every shape and loading."""
    networks = {number: calibration_networks.network(number) for number in range(90)}
    small = [n for n, net in networks.items() if net.capacities.max() <= 40 and net.n_classes <= 40]
    unlike = range(calibration_networks.SHAPED, calibration_networks.SHAPED + 10)
    return [calibration.case(number) for number in [*small[:30], *unlike]]


# Each method with the least share of the classes that it must find reliable: about four fifths
# of what it does, since doubting everything would pass any check of coverage.
@pytest.mark.parametrize(
    ("label", "floor"),
    [("auto-sampled", 0.85), ("annealed", 0.85), ("gibbs", 0.5), ("inverse-convolution", 0.5)],
)
def test_intervals_cover(label, floor, cases):
    method = calibration.every_method()[label]
    score = calibration.calibrate(method, cases, range(6), samples=100_000, workers=1)
    assert score.reliable >= floor * score.classes
    runs = [run for run in score.runs if len(run.errors)]
    # At worst the classes of a run all miss together, so each run counts as one trial. Intervals
    # that cover 95% of the time then fail here with probability FALSE_ALARM at most.
    misses = sum(run.misses / len(run.errors) for run in runs)
    assert misses <= binom.isf(FALSE_ALARM, len(runs), 0.05)
    assert score.outliers == 0


def test_another_seed_gives_other_networks():
    for number in 0, calibration_networks.SHAPED:
        usual, again, other = (calibration_networks.network(number, seed) for seed in (1, 1, 2))
        assert usual.loads.tolist() == again.loads.tolist() != other.loads.tolist()


def test_the_networks_span_the_stated_range():
    networks = [calibration_networks.network(n) for n in range(calibration_networks.MIXED.start)]
    sizes = np.concatenate([network.capacities for network in networks])
    offered = np.concatenate([net.bandwidths @ net.loads / net.capacities for net in networks])
    assert (sizes.min(), sizes.max()) == (1, 2000)
    assert np.quantile(offered, 0.1) < 0.2
    assert 2.8 < offered.max() <= 3 + 1e-9


@pytest.mark.parametrize("exact", [True, False])
def test_a_wrong_answer_is_caught(exact):
    network = ln.Network([10], [8], [[1]])
    wrong = calibration.Case("wrong-0", network, np.log([0.2]))
    score = calibration.calibrate(ln.methods.Auto(exact=exact), [wrong], [1], workers=1)
    assert score.faults(must_converge=True) == ["coverage", "outliers"]
    assert "wrong-0 seed 1" in next(calibration.offenders("auto", score, 1))


def test_the_command_counts_refusals(capsys):
    arguments = "--methods auto gibbs --networks first-fit-4 --offenders 0 --rtol 0.1 --workers 1"
    calibration.main(arguments.split())
    rows = {
        line.split()[0]: line.split()[1:3] for line in capsys.readouterr().out.splitlines() if line
    }
    assert (rows["auto"], rows["gibbs"]) == (["1", "0"], ["0", "1"])

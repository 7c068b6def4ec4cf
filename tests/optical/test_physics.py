"""Models of interference as arguments, in files and on the command line."""

import dataclasses
import pickle

import networkx as nx
import pytest

import lossnet as ln
from lossnet._cli import main
from lossnet.physics import Crosstalk, GaussianNoise
from samples import edited, sample, written

RING = [("A", "B", 500), ("B", "C", 500), ("C", "A", 900)]
LIMITS = {"16QAM": -25, "8QAM": -23, "QPSK": -19, "BPSK": -16}
SNR = {"16QAM": 15, "8QAM": 13, "QPSK": 9, "BPSK": 6}


def ring(model, topology=RING, **options):
    options = {"slots": 12, "cores": 3, "bit_rates": [100]} | options
    return ln.models.optical(topology, 5, interference=model, **options)


def banded():
    """The network of the sample files."""
    model = GaussianNoise({"L": -6, "C": -7}, SNR, margin=0.5, coupling=1e-9, every_place=True)
    return ring(model, slots=None, bands={"L": 12, "C": 8}, cores=2, guard=1)


@pytest.mark.parametrize("suffix", ["json", "toml"])
def test_files_and_pickles_keep_the_interference(suffix, tmp_path):
    one_core = ring(GaussianNoise(-7, 12), cores=1, fallback=False)
    for network in (banded(), ring(Crosstalk(6.4e-9, LIMITS, recheck=False)), one_core):
        network.save(path := tmp_path / f"model.{suffix}")
        for copy in (ln.load(path), pickle.loads(pickle.dumps(network))):
            assert (copy, copy.interference, hash(copy)) == (
                network,
                network.interference,
                hash(network),
            )
            assert (
                ln.trace(copy, 40, rng=1)
                .to_pandas()
                .equals(ln.trace(network, 40, rng=1).to_pandas())
            )
    assert ln.load(sample(f"model-v3-noise.{suffix}")) == banded()


@pytest.mark.filterwarnings("ignore:.*not reliable")
def test_a_saved_result_keeps_the_interference(tmp_path):
    ln.solve(banded(), "direct", samples=100, rng=1).save(tmp_path / "result.json")
    assert ln.load(tmp_path / "result.json").network == banded()


def test_networks_that_differ_only_in_physics_are_told_apart():
    model = Crosstalk(6.4e-9, LIMITS)
    others = [dataclasses.replace(model, recheck=False), Crosstalk(6.4e-9, LIMITS | {"QPSK": -20})]
    networks = [ring(each, fallback=True) for each in (None, model, *others)]
    assert len({network._fingerprint() for network in networks}) == len(set(networks)) == 4
    assert "3 cores, crosstalk" in repr(networks[1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (
            lambda: ring(Crosstalk(6.4e-9, {"16-QAM": -25})),
            "no entry for the format '16QAM'; did you mean '16-QAM'",
        ),
        (lambda: ring(Crosstalk(6.4e-9, -25), cores=1), "the fibres have one core"),
        (lambda: ring(GaussianNoise(-7, 9, coupling=1e-9), cores={0: [], 1: []}), "none of the 2"),
        (
            lambda: ring(Crosstalk(1e-9, -25), nx.path_graph("AB"), bit_rates=None, widths=1),
            "link 'A--B' has none",
        ),
        (lambda: ring(GaussianNoise({"C": -7}, 9)), "power goes by band"),
        (lambda: ring(GaussianNoise({"C": -7}, 9), slots=None, bands={"L": 9}), "the band 'L'"),
        (lambda: ring("crosstalk"), "must be a lossnet.physics"),
        (lambda: ring(GaussianNoise(-7, 9), policy="complete-sharing"), "only counts them"),
        (lambda: banded().replace(interference=None), "build the network again"),
        (lambda: banded().replace(alternates=[]), "build the network again"),
        (lambda: Crosstalk(-1e-9, -25), "coupling, per metre, must be"),
        (lambda: Crosstalk(1e-9, {"QPSK": float("nan")}), "of format 'QPSK' must be"),
        (lambda: Crosstalk(1e-9, -25, recheck="no"), "recheck must be True or False"),
        (lambda: GaussianNoise(-7, 9, span=80_000), "span, in km,"),
        (lambda: GaussianNoise(-7, 9, attenuation=2e-4), "attenuation, in dB/km,"),
        (lambda: GaussianNoise(-7, 9, gamma=1300), "gamma, per W km,"),
        (lambda: GaussianNoise(-7, 9, dispersion={"C": 0.016}), "dispersion of band 'C'"),
        (lambda: GaussianNoise(-7, 9, frequency=193_850), "frequency, in THz,"),
    ],
)
def test_bad_physics_is_refused_by_name(build, message):
    with pytest.raises(ln.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Crosstalk(6.4e-6, LIMITS), {}, "coupling is 6.4e-06 per metre.*far above"),
        (Crosstalk(6.4e-12, LIMITS), {}, "coupling is 6.4e-12 per metre.*never refuses"),
        (Crosstalk(6.4e-9, 25), {}, "limits are in dB"),
        (GaussianNoise(23, -99), {}, "power is 23"),
        (GaussianNoise(-37, -99), {}, "power is -37"),
        (GaussianNoise(-7, 9, gamma=1.3e-3), {}, "gamma is 0.0013"),
        (GaussianNoise(-7, -99), {"slot_width": 12_500}, "slot_width is 12500"),
        (GaussianNoise(-7, -99), {"topology": [("A", "B", 5e5)]}, "link 'A--B' .* metres"),
        (GaussianNoise(-7, 9), {"topology": [("A", "B", 0.5)]}, "'A--B', has a length of 0.5"),
        (GaussianNoise(-7, 9), {"topology": [*RING, ("C", "D", 0)]}, "'C--D' has a length of 0"),
    ],
)
def test_a_likely_slip_of_the_unit_gets_a_warning(model, options, message):
    with pytest.warns(ln.LossnetWarning, match=message):
        ring(model, **options)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"gaussian-noise"', '"raman"', "model of interference must be"),
        ("margin =", "margn =", "did you mean 'margin'"),
        ("QPSK = 9.0, ", "", "no entry for the format 'QPSK'"),
        ("slot_width = 12.5", "", "give slot_width"),
    ],
)
def test_a_bad_model_file_is_refused(old, new, message, tmp_path):
    with pytest.raises(ln.InputError, match=message):
        ln.load(edited(tmp_path, "model-v3-noise.toml", old, new))


def test_the_command_line_builds_the_same_networks(tmp_path, capsys):
    edges = written(tmp_path, "ring.txt", "\n".join(" ".join(map(str, link)) for link in RING))
    saved = tmp_path / "result.json"
    start = f"solve {edges} --bit-rates 100 --load 5 --method direct --samples 100 --save {saved}"
    snr = ",".join(f"{name}:{limit}" for name, limit in SNR.items())
    for options, network in [
        (
            "--slots 12 --cores 3 --crosstalk 6.4e-9 --limits -25 --no-recheck --no-fallback",
            ring(Crosstalk(6.4e-9, -25, recheck=False), fallback=False),
        ),
        (
            f"--bands L:12,C:8 --cores 2 --guard 1 --power L:-6,C:-7 --limits {snr} --margin 0.5 "
            "--coupling 1e-9 --every-place",
            banded(),
        ),
    ]:
        main(f"{start} {options}".split())
        assert ln.load(saved).network == network
    for options, message in [("--crosstalk 1e-9", "--limits"), ("--span 90", "needs --power")]:
        assert main(f"{start} --slots 12 {options}".split()) != 0
        assert message in capsys.readouterr().err

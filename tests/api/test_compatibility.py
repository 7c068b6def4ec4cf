"""What programs and files of the first release rely on. The frozen files are never regenerated."""

import pickle
import pickletools
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import lossnet as ln
import surface

DATA = Path(__file__).parents[1] / "data"
PAIR = ln.Network([10, 12], [4, 2], [[1, 2], [0, 3]])


def networks():
    """The networks of networks-v1.pickle."""
    return {
        "plain": PAIR,
        "named": PAIR.replace(
            link_names=["a", "Köln"], class_names=["voice", "video"], holding_times=[1, 2.5]
        ),
        "reserved": PAIR.replace(policy=ln.policies.TrunkReservation([2, 0])),
        "first-fit": ln.models.cellular(7, channels=3, load=0.5, policy="first-fit"),
        "random": ln.models.star([4, 5, 6], 1.0, policy="random"),
    }


def frozen(name):
    return pickle.loads((DATA / f"{name}-v1.pickle").read_bytes())


def test_nothing_public_is_lost_or_changed():
    promised = (DATA / "surface-v1.txt").read_text(encoding="utf-8").splitlines()
    assert "lossnet.solve(rtol=0.05)" in promised
    # This default gave wrong answers where each direction is listed. False still means what it did.
    corrected = ["lossnet.read_sndlib(directed=False)"]
    assert sorted(set(promised) - set(surface.facts())) == corrected


@pytest.mark.parametrize(
    ("changed", "is_kept"),
    [
        (lambda a, b=1, c=2, *, d=3: 0, True),
        (lambda a, b=2: 0, False),
        (lambda a, c=2, b=1: 0, False),
        (lambda a, *, b=1: 0, False),
        (lambda x, b=1: 0, False),
        (lambda a, b=1, *, c: 0, False),
    ],
)
def test_the_surface_allows_additions_only(changed, is_kept):
    before = set(surface.described("f", lambda a, b=1: 0))
    assert (before <= set(surface.described("f", changed))) == is_kept


@pytest.mark.parametrize("name", networks())
def test_pickled_networks_open_whole(name):
    found, expected = frozen("networks")[name], networks()[name]
    assert found == expected
    assert type(found._layout) is type(expected._layout)
    if name in ("first-fit", "random"):
        old, new = asdict(found._layout), asdict(expected._layout)
        # Sines and cosines differ in their last bits between platforms.
        np.testing.assert_allclose(old.pop("positions"), new.pop("positions"), atol=1e-12)
        np.testing.assert_equal(old, new)


def test_pickled_answers_and_errors_open():
    old, exact = frozen("answers"), ln.solve(PAIR, "exact")
    for result in (old["result"], old["sweep"][0], old["comparison"].exact):
        assert result.network == PAIR
        assert result.blocking == pytest.approx(exact.blocking)
        assert result.blame.toarray() == pytest.approx(exact.blame.toarray())
        assert result.refine(0.01).converged
        assert "blocking" in repr(result)
    assert isinstance(old["error"], ln.InputError)
    assert isinstance(old["error"], FileNotFoundError)


def test_a_pickle_opens_before_lossnet_is_imported():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)['result'].method)"
    pickled = (DATA / "answers-v1.pickle").read_bytes()
    assert (
        subprocess.check_output([sys.executable, "-c", script], input=pickled).strip() == b"exact"
    )


def test_pickles_name_only_modules_that_stay():
    public = (ln, ln.analytic, ln.methods, ln.models, ln.policies)
    things = [getattr(module, name) for module in public for name in module.__all__]
    classes = [thing for thing in things if isinstance(thing, type)]
    with pytest.raises(ln.InputError) as missing:
        ln.load(DATA / "missing.toml")
    sweep = ln.sweep(PAIR, load=[1])
    pickled = pickle.dumps(
        [classes, networks(), sweep, sweep[0].confidence_interval(), missing.type]
    )
    words = {word for _, word, _ in pickletools.genops(pickled) if isinstance(word, str)}
    private = {f"lossnet._{name}" for name in ("network", "layout", "errors", "request", "result")}
    named = {word for word in words if word.startswith("lossnet")}
    assert named == {module.__name__ for module in public} | private
    assert pickle.loads(pickled)[0] == classes


def test_a_sweep_gives_each_network_the_seed_that_it_had():
    """Or else a folder of finished points would be solved again."""
    points = [networks()["named"], networks()["reserved"]]
    assert [result.seed for result in ln.sweep(points, rng=1)] == [
        2233128021312611,
        4577174331333410,
    ]

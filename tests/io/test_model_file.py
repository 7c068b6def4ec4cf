import io
import json
import os

import numpy as np
import pytest

import lossnet as ln
from lossnet._io.model import from_dict, to_dict
from lossnet._support.atomic import atomic_open
from samples import edited, sample, written

NAMES = ["<script>", "=1+1", "Köln", "a b", 'q"\\', "x.y", "\n\x7f\0\r", " ", "日本😀", "graph ["]


def random_network(seed):
    rng = np.random.default_rng(seed)
    widths = rng.integers(3, size=(len(NAMES), 6))
    widths[0] += 1
    reserve = ln.policies.TrunkReservation(rng.integers(1 + seed // 4, size=6))
    return ln.Network(
        rng.integers(50, size=len(NAMES)),
        10.0 ** rng.uniform(-30, 12, 6),
        widths,
        link_names=rng.permutation(np.array(NAMES, dtype=object)),
        class_names=rng.permutation(np.array(NAMES, dtype=object))[:6],
        holding_times=rng.choice([1, 0.1], 6),
        policy=["complete-sharing", "first-fit", "random", reserve][seed % 4],
    )


@pytest.mark.parametrize("name", ["model.toml", "model.json", "model"])
def test_any_network_comes_back_whole(tmp_path, name):
    for seed in range(8):
        net = random_network(seed)
        net.save(tmp_path / name)
        assert ln.load(tmp_path / name) == net
        assert from_dict(json.loads(json.dumps(to_dict(net), sort_keys=True))) == net


@pytest.mark.parametrize(
    "net",
    [
        ln.models.cellular(9, 5, 1, services=[ln.models.Service("a"), ln.models.Service("b")]),
        ln.models.star([4, 5, 6], 1),
    ],
)
def test_the_layout_is_saved(tmp_path, net):
    net.replace(capacities=3).save(tmp_path / "model.toml")
    np.testing.assert_equal(vars(ln.load(tmp_path / "model.toml")._layout), vars(net._layout))


@pytest.mark.parametrize("name", ["model-v1.toml", "model-v1.json"])
def test_version_1_still_loads(name):
    net = ln.load(sample(name))
    assert net.capacities.tolist() == [120, 80, 100, 90, 60]
    assert (net.class_names[1], net.loads[1]) == ("Köln_Berlin", 32.5)
    assert net.bandwidths.toarray()[:, 1].tolist() == [1, 0, 1, 0, 0]
    assert (net.policy.reserve[0], net.holding_times[9]) == (2, 2.5)
    assert net._layout.positions[0].tolist() == [6.96, 50.94]


def test_the_arguments_of_network_are_a_model_too():
    arguments = {"capacities": [5, 6], "loads": [1], "bandwidths": [[1], [2]]}
    assert ln.load(io.StringIO(json.dumps(arguments))) == ln.Network(**arguments)


def test_numbers_in_quotes_are_numbers(tmp_path):
    assert ln.load(edited(tmp_path, "model.toml", "35", '"35"')) == ln.load(sample("model.toml"))


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("model.toml", "version = 1", "version = 99", "model.toml: .* version 99"),
        ("model.toml", "west = 100", "west = 10,5", "line 6"),
        ("model.toml", "west = 100", "Köln = 100", "needs quotes"),
        ("model.toml", "west = 100", "west = 1.5", "capacity of link 'west'"),
        ("model.toml", "bandwidth =", "bandwith =", "'voice' .* did you mean 'bandwidth'"),
        ("model.toml", "[classes]", "[clases]", "did you mean 'classes'"),
        ("model.toml", '"east"', '"north"', "'video' .* unknown link 'north'"),
        ("model-v1.json", '"load": 24.0', '"load": NaN', "load of class 'Köln_Frankfurt'"),
        ("model-v1.json", '"load": 24.0', '"load": 1, "load": 2', "'load' appears twice"),
        ("model-v1.json", '"version": 1,', '"version": 1', "line 4"),
        ("model-v1.json", '"name": "L2"', '"name": "L1"', "'L1' is defined twice"),
    ],
)
def test_errors_name_the_cause(tmp_path, name, old, new, message):
    with pytest.raises(ln.InputError, match=message):
        ln.load(edited(tmp_path, name, old, new))


def test_deep_nesting_is_an_input_error(tmp_path):
    with pytest.raises(ln.InputError, match="nested"):
        ln.load(written(tmp_path, "deep.json", '{"links":' + "[" * 200_000))


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = written(tmp_path, "model.toml", "old")

    def fail():
        with atomic_open(path) as stream:
            stream.write(b"half")
            raise OSError(28, "No space left on device")

    with pytest.raises(ln.LossnetError, match=r"model\.toml: No space"):
        fail()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(path.name, "old")]


@pytest.mark.skipif(os.name == "nt", reason="needs symbolic links and permission bits")
def test_saving_keeps_links_and_permissions(tmp_path):
    path = written(tmp_path, "model.toml", "old")
    path.chmod(0o640)
    (tmp_path / "link").symlink_to(path)
    random_network(0).save(tmp_path / "link")
    assert ln.load(path) == random_network(0)
    assert path.stat().st_mode & 0o777 == 0o640

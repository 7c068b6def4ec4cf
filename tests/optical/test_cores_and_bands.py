"""Cores and bands: the candidates, their exact chains, files, planning and bad input."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from test_optical_model import read_by_command

import lossnet as ln
from lossnet._cli import main
from oracles import policy_chains
from oracles.policy_references import assert_causes, assert_overall, assert_solved
from oracles.routing_cases import RULES

pytestmark = pytest.mark.filterwarnings("error")

DATA = Path(__file__).parents[1] / "data"
RING = [("A", "B", 500), ("B", "C", 500), ("C", "A", 1500)]
FORMATS = {"QPSK": (2, {"L": 1200, "C": 1600}), "16QAM": (4, {"C": 1000, "L": 600})}


def ring(**changes):
    options = {"cores": {2: [0], 0: [2]}, "bands": {"L": 12, "C": 8}, "formats": FORMATS}
    return ln.models.optical(RING, 9, **options | {"bit_rates": [50, 100], "paths": 2} | changes)


def candidates(network, name):
    """The links and the width of each path of a class."""
    k, names = network.class_names.index(name), np.array(network.link_names)
    columns = [matrix.toarray()[:, k] for matrix in (network.bandwidths, *network.alternates)]
    return [(", ".join(names[each > 0]), each.max()) for each in columns if each.any()]


def test_candidates_go_by_route_format_core_and_band():
    network = ring()
    assert network.fibre_names == ("A--B", "B--C", "C--A")
    assert network.capacities.tolist() == [12, 8] * 6
    assert candidates(network, "A->C 100 Gb/s") == [
        ("A--B core 2 C, B--C core 2 C", 2),
        ("A--B core 0 C, B--C core 0 C", 2),
        ("A--B core 2 L, B--C core 2 L", 4),
        ("A--B core 0 L, B--C core 0 L", 4),
        ("C--A core 2 C", 4),
        ("C--A core 0 C", 4),
    ]
    near = [(f"A--B core {core} {band}", 2) for core in (2, 0) for band in "LC"]
    assert candidates(network, "A->B 100 Gb/s") == near
    assert candidates(ring(fallback=True), "A->B 100 Gb/s") == near + [(x, 4) for x, _ in near]
    own = network._candidates[network._routes.path_classes == 3]
    assert own[[0, 3, 4]].tolist() == [(0, 2, 1, 0, 1000), (0, 0, 0, 1, 1000), (1, 2, 1, 1, 1500)]
    assert "2 cores, 2 bands, up to 2 routes a class" in repr(network)


def test_the_usual_layouts():
    def neighbours(cores):
        return ln.models.optical(RING, 1, slots=4, widths=1, cores=cores)._optics.fibres.cores

    assert [neighbours(n) for n in (1, 2)] == [{0: ()}, {0: (1,), 1: (0,)}]
    assert neighbours(12)[0] == (1, 11)
    assert list(neighbours([1, 3, 5, 2, 4, 6, 0]).items())[::6] == [
        (1, (0, 2, 6)),
        (0, (1, 2, 3, 4, 5, 6)),
    ]
    assert [len(near) for near in neighbours(19).values()] == [6] * 7 + [3, 4] * 6
    assert neighbours(19)[8] == (1, 2, 7, 9)


def small_case(number):
    """A random triangle with two spectra a fibre, under the numbered rule, and its exact chain."""
    rng = np.random.default_rng([22, number])
    while True:
        spectra = [{"cores": [1, 0], "slots": 2}, {"bands": {"L": 1, "C": 3}}][rng.integers(2)]
        reach = {"L": 600, "C": 2000} if "bands" in spectra else 600
        policy = ln.policies.Policy(*RULES[number], alternate_reserve=rng.integers(2))
        network = ln.models.optical(
            [("A", "B", 500), ("B", "C", 400), ("C", "A", 600)],
            rng.uniform(1, 3),
            bit_rates=[25, 50][: rng.integers(1, 3)],
            formats={"near": (2, reach), "far": (1, 2000)},
            fallback=bool(rng.integers(2)),
            paths=2,
            traffic=dict.fromkeys([("A", "B"), ("C", "B")][: rng.integers(1, 3)], 1),
            holding_times={25: 1, 50: 3},
            sources=[np.inf, 6][rng.integers(2)],
            policy=policy,
            **spectra,
        )
        try:
            return network, policy_chains.solve(network, most_states=500)
        except policy_chains.TooManyStatesError:
            continue


@pytest.mark.parametrize("number", range(len(RULES)), ids=[f"{a}-{r}" for a, r in RULES])
def test_every_figure_is_that_of_the_chain(number):
    network, truth = small_case(number)
    method = "splitting" if number % 4 == 0 else "direct"
    result = ln.solve(network, method, atol=3e-3, rng=number, workers=1)
    assert_solved(result, truth.blocking)
    assert_overall(result.overall, truth.overall)
    assert result.overflow == pytest.approx(truth.overflow, abs=0.04)
    assert result.utilisation == pytest.approx(truth.utilisation, abs=0.04)
    assert result.blame.toarray() == pytest.approx(truth.blame * (result.blocking > 0), abs=0.04)
    assert_causes(result, truth)


def test_another_core_is_not_overflow():
    policy = ln.policies.Policy("first-fit", alternate_reserve=4)
    network = ln.models.optical(RING[:1], 9, slots=4, cores=3, widths=1, policy=policy)
    result = ln.solve(network, rng=1, workers=1)
    assert_solved(result, ln.analytic.erlang_b([9], 12))
    assert result.overflow.tolist() == [0]


def lost_ring(**changes):
    with pytest.warns(ln.LossnetWarning, match="33.3% of all requests are always blocked"):
        return ring(formats={"QPSK": (2, 700)}, **changes)


def test_a_class_out_of_reach_holds_nothing():
    network = lost_ring()
    assert network._routes.out_of_reach.tolist() == [False, False, True, False, False]
    assert network._routes.units.max() == 4
    assert network.bandwidths.max() == 4_000_000
    result = ln.solve(network.replace(capacities=6), rtol=0.3, rng=1, workers=1)
    assert result.blocking[2] == 1
    with pytest.raises(ln.InputError, match="'A->C 50-100 Gb/s' never fits"):
        ln.dimension(network, 0.01)


def sample():
    policy = ln.policies.Policy("last-fit", "highest-channel", alternate_reserve=range(12))
    return ring(fallback=True, guard=1, holding_times={50: 1, 100: 2}, policy=policy)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_files_and_pickles_keep_everything(tmp_path, suffix):
    assert ln.load(DATA / "files" / f"model-v3.{suffix}") == sample()
    renamed = ring(duplex=True).replace(link_names=range(24), capacities=range(24))
    one_core = ring(cores=1, bands=None, slots=9, formats=None, fallback=True)
    for network in (sample(), lost_ring(), renamed, one_core):
        network.save(path := tmp_path / f"model.{suffix}")
        for copy in (ln.load(path), pickle.loads(pickle.dumps(network)), network.replace()):
            assert copy == network
            assert copy._fingerprint() == network._fingerprint()
            assert copy._candidates.tolist() == network._candidates.tolist()


def test_a_result_is_saved_with_its_fibres(tmp_path):
    result = ln.solve(ring(), until="overall", rtol=0.3, rng=1, workers=1)
    result.save(path := tmp_path / "result.json")
    assert json.loads(path.read_text())["version"] == 3
    assert ln.load(path).utilisation.tolist() == result.utilisation.tolist()
    page = result.to_html()
    assert "Bottleneck fibres" in page
    assert "core 0" not in page
    assert set(result.to_pandas()["bottleneck"].dropna()) <= set(result.network.fibre_names)


def saved_case():
    options = {"slots": 3, "cores": 2, "widths": [1, 2], "policy": "random"}
    return ln.models.optical(RING[:1], 2, **options)


def test_version_3_of_the_result_still_loads_and_refines():
    result, truth = ln.load(DATA / "result-v3.json"), policy_chains.solve(saved_case())
    assert result.network == saved_case()
    for each in (result, result.refine(0.02, workers=1)):
        assert_solved(each, truth.blocking)
        assert_causes(each, truth)


def test_the_picture_has_a_row_for_each_core_and_the_bands_side_by_side():
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    traffic = {("A", "B"): 1e-9, ("B", "C"): 1}
    network = ring(traffic=traffic, bit_rates=100, bands={"L": 1, "C": 8})
    ln.trace(network, 1, rng=1).plot(ax=axes)
    picture = axes.images[0].get_array()
    assert picture.shape[:2] == (6, 9)
    # Core 2 of the second fibre, in the first two slots of band C.
    assert np.argwhere((picture < 1).any(axis=2)).tolist() == [[3, 1], [3, 2]]
    assert tuple(label.get_text() for label in axes.get_yticklabels()) == network.fibre_names
    assert {"0\nL", "0\nC"} < {label.get_text() for label in axes.get_xticklabels()}


def test_what_makes_networks_differ(tmp_path):
    network = ring()
    by_hand = network.replace(alternates=network.alternates)
    assert by_hand.fibre_names == network.link_names
    others = [by_hand, ring(cores={2: [], 0: []}), ring(cores={0: [2], 2: [0]})]
    assert network not in others
    assert len({each._fingerprint() for each in (network, *others)}) == 4
    plain = ring(cores=1, bands={"C": 9})
    assert plain == plain.replace(alternates=plain.alternates)
    plain.save(tmp_path / "plain.toml")
    assert "version = 2" in (tmp_path / "plain.toml").read_text()
    assert pickle.loads(pickle.dumps(plain))._optics.fibres.km.tolist() == [500, 500, 1500]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("neighbours = [2]", "neighbours = []", "must be mutual"),
        ("[[12, 8], [12, 8]]", "[12, 8]", "slots of fibre 'A--B' must have a list for each"),
        ('fibres = ["A--B"]', 'fibres = ["A-B"]', "unknown fibre 'A-B'"),
        ('name = "QPSK"', 'name = "16QAM"', "the format '16QAM' twice"),
        ('source = "A", ', "", "class 'A->B 50 Gb/s' has no source"),
        ("km = 500.0, ", "", "fibre 'A--B' has no km"),
    ],
)
def test_a_damaged_file_is_refused_by_name(old, new, message):
    text = (DATA / "files" / "model-v3.toml").read_text()
    with pytest.raises(ln.InputError, match=message):
        ln.load(io.StringIO(text.replace(old, new, 1)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cores": {0: [1], 1: [0, 5]}}, "core 1 has the neighbour 5, which is not a core"),
        ({"cores": {0: [1], 1: []}}, "core 1 does not have 0"),
        ({"cores": {0: [0]}}, "core 0 is listed as its own"),
        ({"cores": {0: 1}}, "neighbours of core 0 must be a list"),
        ({"cores": [0, 2]}, "each of 0 to 1 once"),
        ({"cores": 10**6}, "cores must be .* 1,000, not 1000000"),
        ({"cores": range(10**12)}, "1 to 1,000 cores"),
        ({"cores": 2.5}, "cores must be a whole number"),
        ({"slots": 9}, "slots and bands"),
        ({"bands": {"C": 8, "S": 8}}, "no format names the band 'S'"),
        ({"bands": {"C": 8, "L": -1}}, "in the band 'L'"),
        ({"bands": {}}, "1 to 100 bands"),
        ({"bands": ["C"]}, "must map each name to its slots"),
        ({"bands": None, "slots": 9}, "formats differ by band"),
        ({"formats": {"QPSK": (2, {"C": -1})}}, "format 'QPSK' in the band 'C'"),
        ({"formats": FORMATS | {"x": (1, {"c": 9})}}, "'x' names the band 'c'"),
        ({"cores": 1000, "bands": dict.fromkeys(range(30), 9), "formats": None}, "candidates"),
        ({"fallback": "yes"}, "fallback must be"),
        ({"holding_times": {50: 1}}, "no entry for the requests of 100"),
    ],
)
def test_bad_input_names_the_culprit(changes, message):
    with pytest.raises(ln.InputError, match=message):
        ring(**changes)


def test_holding_times_leave_the_shares_of_requests():
    network = ln.models.optical(RING[:1], 8, slots=9, widths=[1, 2], holding_times={1: 1, 2: 3})
    assert network.loads.tolist() == pytest.approx([2, 6])
    assert network.holding_times.tolist() == [1, 3]


def test_19_cores_on_3_bands_with_5_routes():
    topology = Path(__file__).parents[2] / "examples" / "nsfnet.txt"
    options = {"cores": 19, "bands": dict.fromkeys("CLS", 320), "paths": 5, "duplex": True}
    network = ln.read_optical(topology, 1e4, bit_rates=[100, 400], **options)
    assert (network.n_links, len(network.alternates)) == (44 * 57, 284)


def flex(link, formats=None, path=("src", "dst"), **options):
    ends = [{"src": 0, "dst": 1, "id": 7}, {"src": 1, "dst": 0, "id": 8}]
    files = (
        {"nodes": [{"id": 0}, {"id": 1}], "links": [x | {"length": 800} | link for x in ends]},
        {"routes": [pair | {"paths": [[pair[key] for key in path]]} for pair in ends]},
        {"100": formats or [{"QPSK": {"slots": 2, "reach": 900}}]},
    )
    return ln.read_flexnetsim(*(io.StringIO(json.dumps(x)) for x in files), load=1, **options)


@pytest.mark.parametrize(
    ("link", "options", "slots"),
    [
        ({"slots": [4, 5]}, {}, [4, 5]),
        ({"slots": [[4, 5], [6]]}, {}, [4, 5, 6, 0]),
        ({"slots": 4, "number_of_cores": 3, "number_of_modes": 2}, {}, [4] * 6),
        ({"slots": {"L": [[4], [5]], "C": [[6], [7]]}}, {}, [4, 6, 5, 7]),
        ({"fibers": [{"slots": {"L": 4, "C": 5, "S": 6}}]}, {"bands": ["S", "L"]}, [6, 4]),
        ({"slots": [4, 5, 6]}, {"slots": 9}, [9, 9, 9]),
        ({"slots": [4, 5, 6]}, {"cores": 2}, [4, 5]),
        ({"slots": 4}, {"cores": 2}, [4, 4]),
    ],
)
def test_flexnetsim_forms_of_slots(link, options, slots):
    assert flex(link, **options).capacities.tolist() == slots * 2


def test_routes_may_list_links():
    assert flex({"slots": 4}, path=["id"]) == flex({"slots": 4})
    with pytest.raises(ln.InputError, match="has no link '1' from '0'"):
        flex({"slots": 4}, path=["dst"])


def test_flexnetsim_formats_by_band():
    near = {"C": {"slots": 1, "reach": 900}, "L": {"slots": 1, "reach": 700}}
    far = [{"C": {"slots": 2, "reach": 2000}}, {"L": {"slots": 3, "reach": 2000}}]
    formats, link = [{"16QAM": [near]}, {"QPSK": far}], {"slots": {"L": 9, "C": 9}}
    assert candidates(flex(link, formats), "0->1 100 Gb/s") == [("0->1 C", 1), ("0->1 L", 3)]
    assert len(flex(link, formats, fallback=True).alternates) == 2
    with pytest.raises(ln.InputError, match="the links have no band 'S'"):
        flex(link, formats, bands=["S"])


def test_cores_stated_for_the_whole_network():
    words = "--directed --length size --widths 1 --load 16"
    network = read_by_command(DATA / "inputs" / "cores.json", *words.split())
    result = ln.solve(network, until="overall", rtol=0.2, rng=1, workers=1)
    assert_overall(result.overall, ln.analytic.erlang_b(8, 30))


def snets(**changes):
    data = json.loads((DATA / "inputs" / "cores.json").read_text())
    data["links"] = [link | {"spectrum": 6.25e9} for link in data["links"]]
    data["cores"] = [{"id": 1, "adjacentCores": [0]}, {"id": 0, "adjacentCores": [1]}]
    data["modulations"] = [{"name": "4QAM", "maxRange": 500, "M": 4.0}]
    text = json.dumps(data | {"guardBand": 1} | changes)
    return ln.read_optical(io.StringIO(text), 16, bit_rates=100)


def test_the_network_of_snets():
    assert candidates(snets(), "1->2 100 Gb/s") == [("1->2 core 1", 5), ("1->2 core 0", 5)]
    for fields, message in (({"regenerators": 2}, "regenerators"), ({"receivers": 9}, "9 rec")):
        with pytest.warns(ln.LossnetWarning, match=f"node '2' has {message}"):
            snets(nodes=[{"name": "1"}, {"name": "2"} | fields])
    with pytest.warns(ln.LossnetWarning, match="field 'bands' is not used"):
        snets(bands=["C", "L"])


def test_the_command_line(tmp_path):
    (topology := tmp_path / "ring.txt").write_text("A B 500\nB C 500\nC A 1500")
    rows = [f"{name},{bits},{km},{b}" for name, (bits, x) in FORMATS.items() for b, km in x.items()]
    (table := tmp_path / "formats.csv").write_text("\n".join(["name,efficiency,reach,band", *rows]))
    words = "--load 9 --bit-rates 50,100 --paths 2 --cores 2:0,0:2 --bands L:12,C:8 --fallback"
    assert read_by_command(topology, "--formats", table, *words.split()) == ring(fallback=True)


def test_every_command_runs_on_cores_and_bands(tmp_path, capsys):
    ring(fallback=True).save(model := tmp_path / "ring.toml")

    def run(*words):
        assert main([*map(str, words), "--rtol", "0.2", "--workers", "1", "--seed", "1"]) == 0
        return capsys.readouterr()

    overall = ("--until", "overall")
    solved = json.loads(run("solve", model, "--load", 30, *overall, "--json").out)
    assert solved["links"] == ["A--B", "B--C", "C--A"]
    assert len(solved["fragmentation"]) == len(solved["utilisation"]) == 3
    assert "2 of 3 fibres would be offered" in run("solve", model, "--load", 900, *overall).err
    assert "cause_capacity" in run("sweep", model, "--loads", "30,40", *overall, "--csv").out
    sized = run("dimension", model, "--target", 0.1, "--of", "overall", "--csv")
    assert "slots_each" in sized.out
    run("report", model, "--load", 30, *overall, "-o", page := tmp_path / "report.html")
    assert "Why calls are lost" in page.read_text(encoding="utf-8")


def test_a_reserve_on_the_command_line_may_name_a_fibre(tmp_path):
    ring().save(model := tmp_path / "ring.toml")
    words = ("--alternate-reserve", "B--C core 0 C=1", "--alternate-reserve", "B--C=2")
    assert read_by_command(model, *words)._alternate_reserve == (0,) * 4 + (2, 1, 2, 2) + (0,) * 4


def test_planning_goes_by_fibre():
    traffic = {("A", "B"): 20, ("B", "C"): 5}
    network = ln.models.optical(RING[:2], 25, slots=1, cores=3, widths=1, traffic=traffic)
    options = {"rtol": 0.1, "rng": 1, "workers": 1}
    # Erlang's formula asks for 28 and 10 servers, which three cores make 30 and 12.
    sized = ln.dimension(network, 0.02, uniform=False, costs={"A--B": 2}, **options)
    assert sized.verified
    assert (sized.network.capacities.tolist(), sized.cost) == ([10] * 3 + [4] * 3, 72)
    assert "slots each" in repr(sized)
    assert ln.dimension(network, 0.02, **options).network.capacities.tolist() == [10] * 6
    growth = ln.max_growth(sized.network, 0.02, **options)
    assert 20 * growth.factor == pytest.approx(ln.analytic.load_for(30, 0.02), rel=0.05)
    curve = ln.sweep(network, capacity=[2, 8], until="overall", **options)
    assert curve[0].overall.blocking > 0.5 > 0.1 > curve[1].overall.blocking


def test_a_rule_races_on_cores():
    def first_fit(free, paths, widths):
        for path in range(len(paths)):
            common = free[paths[path][paths[path] >= 0]].all(axis=0)
            for first in range(len(common) - widths[path] + 1):
                if common[first : first + widths[path]].all():
                    return path, first
        return -1, -1

    network = lost_ring(bands={"L": 4, "C": 3})
    rule = ln.policies.Custom(first_fit, compile=False)
    assert rule.assignment is None
    race = ln.compare_policies(network, ["first-fit", rule], rtol=0.3, rng=1, workers=1)
    assert race.ratio.tolist() == [1, 1]

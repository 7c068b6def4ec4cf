import csv
import io
import json
import pickle
from decimal import Decimal
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import scipy.sparse

import lossnet as ln
from lossnet._layout import GraphLayout
from lossnet._report import export, figures, wording
from lossnet._report.scene import COLOURINGS, scene

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning", "error::RuntimeWarning")

NAMES = ["<script>alert(1)</script>", "=1+1", "$x$ $\\oops{$", "Köln", "_a\x1b[2J\nb"]
BACKBONE = Path(__file__).parents[2] / "examples" / "backbone.txt"


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


def named(positions=None):
    network = ln.Network(5, [1, 2, 3, 2, 1], np.eye(5), link_names=NAMES, class_names=NAMES)
    ends = np.array([[0, 1], [1, 0], [1, 2], [2, 3], [3, 4]])
    return network._with_layout(GraphLayout(tuple(NAMES), positions, ends))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_in_the_terminal():
    text = repr(ln.solve(named()))
    assert all(name in text for name in NAMES[:4])
    assert "\x1b" not in text
    assert r"_a\x1b[2J\nb" in text


def test_names_stay_text_in_pages_and_notebooks():
    result = ln.solve(named())
    for html in (result.to_html(title=NAMES[0], target=0.01), result._repr_html_()):
        page = Page(html)
        assert all(name in page.text for name in NAMES[:4])
        assert not page.tags & {"script", "link", "img"}
        assert not page.attributes & {"src", "href"}
    assert "$x$" not in result._repr_html_()


def test_names_stay_text_in_csv(tmp_path):
    ln.solve(named()).to_csv(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text("utf-8-sig"))))
    for column in ("class", "bottleneck"):
        assert [row[column] for row in rows[:4]] == [NAMES[0], "'=1+1", *NAMES[2:4]]


def test_names_stay_text_in_plots():
    result = ln.solve(named())
    swept = ln.sweep(dict.fromkeys(NAMES, named()))
    tiles = ln.solve(named()._with_layout(None))
    for ax in (result.plot(), result.plot_map(), tiles.plot_map(), swept.plot()):
        # As a formula, the third name could not be drawn at all.
        ax.figure.savefig(io.BytesIO(), format="svg")
        texts = [text for text in ax.figure.findobj(matplotlib.text.Text) if "$x$" in text._text]
        assert texts
        assert not any(text.get_parse_math() for text in texts)
    assert any(text.get_text().startswith("_a") for text in ax.get_legend().get_texts())


def test_values_below_the_smallest_float_are_never_zero():
    result = ln.solve(ln.Network([400], [1], [[1]]))
    assert result.blocking[0] == 0
    # exp(-1) / 400!
    for text in (repr(result), result._repr_html_(), result.to_html()):
        assert "5.745e-870" in text
    (row,) = csv.DictReader(io.StringIO(result.to_csv()))
    assert abs(Decimal(row["blocking"]) / Decimal("5.745e-870") - 1) < 1e-4
    assert np.isfinite(result.plot().get_xlim()).all()


@pytest.mark.parametrize(
    ("options", "start"),
    [
        ({"method": "exact"}, "Exact for every class"),
        ({"method": "exact", "classes": [1]}, "Exact for the 1 class asked for"),
        ({"method": "direct"}, "Converged: within"),
        ({"method": "direct", "samples": 1e5, "rtol": 1e-4}, "Fixed work: within"),
        ({"method": "reduced-load"}, "Approximate"),
    ],
)
def test_the_verdict_comes_first(options, start):
    result = ln.solve(ln.Network([5, 6], [2, 3], [[1, 0], [1, 1]]), rng=1, **options)
    assert repr(result).startswith(start)
    page = result.to_html()
    parts = (start, "Bottleneck links", "Worst classes", "Seed", f"lossnet {ln.__version__}")
    places = [page.index(part) for part in parts]
    assert places == sorted(places)


def test_unreliable_classes_are_marked():
    result = ln.solve(ln.Network([5, 60], [3, 1], np.eye(2)), "direct", samples=1e5, rng=1)
    lines = repr(result).splitlines()
    assert lines[0] == "Not reliable: 1 of 2 classes cannot be trusted."
    assert [line[0] for line in lines if line.endswith("not reliable")] == ["1"]
    assert "not confirmed for 1 of 2" in result.to_html(target=0.5)


def test_the_page_judges_a_target():
    result = ln.solve(ln.Network([10, 10], [8, 3], np.eye(2)))
    assert "The target of 0.2 is met by every class." in result.to_html(target=0.2)
    assert "The target of 0.01 is missed by 1 of 2 classes." in result.to_html(target=0.01)
    assert "is met" in result.to_html(target={"1": 0.01})


def test_large_results_are_cut_to_the_worst():
    count = 12_000
    result = ln.solve(ln.Network(3, np.linspace(1, 2, count), scipy.sparse.identity(count)))
    lines = repr(result).splitlines()
    assert len(lines) < 32
    assert lines[4].startswith("11999 ")
    assert len(result.to_html()) < 5e6


def test_blame_is_the_share_of_lost_calls():
    network = ln.Network([1, 1, 1], [1, 3], [[1, 0], [0, 1], [0, 0]], holding_times=[1, 2])
    result, lost = ln.solve(network), np.array([1 * 0.5, 1.5 * 0.75, 0])
    np.testing.assert_allclose(figures.link_blame(result), lost / lost.sum())
    np.testing.assert_allclose(np.exp(figures.link_log_blocking(result)), [0.5, 0.75, 0])
    assert figures.worst_links(result).tolist() == [1, 0, 2]


@pytest.mark.parametrize(
    "options", [{}, {"classes": [1]}, {"method": "direct", "samples": 1e12, "timeout": 0}]
)
def test_odd_results_can_be_shown_in_every_way(options):
    # Classes that are always blocked, never blocked and seldom blocked; a link with no class.
    network = ln.Network([0, 2, 30, 4], [1, 0, 1], np.eye(4, 3))
    result = ln.solve(network, **options)
    summary = json.loads(json.dumps(export.summary(result), allow_nan=False))
    assert summary["classes"] == ["0", "1", "2"]
    assert "nan" not in repr(result) + result.to_csv() + result.to_html(target=0.1)
    result.plot().figure.canvas.draw()
    result.plot_map().figure.canvas.draw()


@pytest.mark.parametrize("by", COLOURINGS)
def test_maps_have_a_shape_for_each_link_or_cell(by):
    cases = [
        (ln.read_sndlib(BACKBONE, 12, 0.1), (5, 2)),
        (named(), (5, 2)),
        (named(np.zeros((5, 2))), (5, 2)),
        (ln.models.cellular(7, 4, 1.0), (7, 6)),
        (ln.Network([3], [1], [[1]]), (1, 4)),
    ]
    if by == "dropping":
        cases = [(ln.models.cellular(7, 4, 1.0, handovers=0.5), (7, 6))]
    for network, shape in cases:
        if by == "fragmentation":
            network = network.replace(policy="first-fit")
        drawn = scene(ln.solve(network, atol=0.05, rng=1), by)
        assert drawn.shapes.shape == shape
        assert len({tuple(np.sort(points).round(6)) for points in drawn.shapes}) == shape[0]
        assert ((drawn.heat >= 0) & (drawn.heat <= 1)).all()
    with pytest.raises(ln.InputError, match="by must be"):
        ln.solve(network).plot_map("colour")


@pytest.mark.parametrize("loads", [[8], [8, 8], [8, 8.2], [8, 4], [8, 1]])
def test_any_range_of_blocking_gets_a_readable_axis(loads):
    result = ln.solve(ln.Network(10, loads, np.eye(len(loads))))
    ax = result.plot()
    low, high = ax.get_xlim()
    assert 1.001 * low < result.blocking.min() <= result.blocking.max() < high / 1.001
    assert 2 <= sum(low <= tick <= high for tick in ax.get_xticks()) <= 8


def test_pandas_has_a_row_for_each_class():
    result = ln.solve(named(), "direct", rng=1)
    frame = result.to_pandas()
    assert list(frame.index) == NAMES
    np.testing.assert_array_equal(frame["blocking"], result.blocking)
    np.testing.assert_array_equal(frame["high"], result.confidence_interval().high)


def test_a_pickled_result_is_whole_and_read_only():
    result = ln.solve(named(), "direct", rng=1)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.to_html() == result.to_html()
    assert not copy.blocking.flags.writeable
    assert not copy.log_blocking.flags.writeable


@pytest.mark.parametrize(
    ("value", "text"),
    [(1, "1"), (0.5, "0.5000"), (0.00123456, "0.001235"), (9.9999e-7, "1.000e-06")],
)
def test_probabilities_have_four_digits(value, text):
    assert wording.probability(np.log(value)) == text

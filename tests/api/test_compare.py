"""Methods side by side."""

import time

import numpy as np
import pytest
from matplotlib.figure import Figure

import lossnet as ln
from oracles import references


@pytest.fixture(scope="module")
def race():
    network = references.network("two-class-2").replace(class_names=["<b>$x$", "wide"])
    filtered, tiny = ln.methods.MonteCarlo(filtered=True), ln.methods.Exact(max_memory=1)
    entries = ["monte-carlo", filtered, "gaussian", "reduced-load", "exact", tiny]
    return ln.compare(network, entries, samples=50_000, rng=1)


def test_results_are_those_of_solve(race):
    result = race.results["gaussian"]
    again = ln.solve(result.network, "gaussian", samples=50_000, rtol=0.02, rng=1)
    np.testing.assert_array_equal(result.blocking, again.blocking)
    expected = (result.blocking / result.stderr) ** 2 / result.cpu_time
    np.testing.assert_allclose(race.efficiency["gaussian"], expected)
    assert np.isnan(race.efficiency["monte-carlo"]).all()
    np.testing.assert_allclose(race.exact.blocking, references.blocking("two-class-2"))


def test_tables_show_doubts_true_errors_and_refusals(race):
    lines = {line.split()[0]: line for line in repr(race).splitlines() if line}
    assert "2 classes not reliable" in lines["monte-carlo"]
    assert "approximate" in lines["reduced-load"]
    assert "refused" in lines["exact(max_memory=1)"]
    assert "monte-carlo(filtered=True)" in lines
    assert "<b>" not in race._repr_html_()
    frame = race.to_pandas().set_index("method")
    assert len(frame) == 11
    errors = race.results["gaussian"].blocking / race.exact.blocking - 1
    np.testing.assert_allclose(frame.loc["gaussian", "true_error"], errors)
    assert frame.loc["exact(max_memory=1)", "note"] == race.refusals["exact(max_memory=1)"]


def test_the_plot_has_a_row_for_every_method(race):
    axes = race.plot(ax=Figure().subplots())
    assert len(axes.get_yticklabels()) == 6
    assert "refused" in [text.get_text() for text in axes.texts]
    axes.figure.draw_without_rendering()


def test_a_race_that_every_method_refuses_is_still_a_table():
    network = ln.models.cellular(7, channels=4, load=1, policy="first-fit")
    race = ln.compare(network, {"mine": "ross"})
    assert race.exact is None
    assert "product form" in repr(race)
    race.plot(ax=Figure().subplots()).figure.draw_without_rendering()


def test_bad_methods_are_refused_before_any_work():
    network = references.network("two-class-1")
    for methods in [], ["gibbs", "gibs"], 3:
        with pytest.raises(ln.InputError):
            ln.compare(network, methods)


def test_a_run_too_short_for_the_cpu_clock_is_timed_by_the_wall(monkeypatch):
    """On Windows the clock moves every 16 ms."""
    monkeypatch.setattr(time, "process_time", lambda: 7.0)
    start = time.perf_counter()
    short = ln.compare(ln.Network([5], [3], [[1]]), "monte-carlo", samples=10**5, rng=1)
    result = short.results["monte-carlo"]
    assert 1e-5 < result.cpu_time < time.perf_counter() - start
    variance = (result.stderr / result.blocking) ** 2
    assert short.efficiency["monte-carlo"] == pytest.approx(1 / (result.cpu_time * variance))

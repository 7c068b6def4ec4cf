"""Users' own rules."""

import functools
import json
import multiprocessing
import pickle
import signal
import subprocess
import sys
import time
import types
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import rules

import lossnet as ln
from lossnet.policies import Custom, Policy
from oracles import policy_chains, routing_cases

FITS = {"first-fit": rules.first_fit, "last-fit": rules.last_fit, "best-fit": rules.best_fit}
CASES = {
    name: (network, entry)
    for name, (network, entry) in routing_cases.references("routing").items()
    if any(network.policy == fit for fit in FITS)
}
# Two links, with a narrow class on each and a wide one that tries both.
SAMPLED = ln.methods.Auto(exact=False)
SMALL = ln.Network(
    [5, 4],
    [1, 0.7, 0.4],
    [[1, 0, 3], [0, 1, 0]],
    alternates=[[[0, 0, 0], [0, 0, 3]]],
    class_names=["west", "east", "wide"],
)
QUICK = {"method": "direct", "samples": 2000, "rng": 1}

pytestmark = pytest.mark.filterwarnings("ignore:.* not reliable:lossnet.LossnetWarning")


def under(rule, **options):
    return SMALL.replace(policy=Custom(rule, **options))


def plain(rule):
    return under(rule, compile=False)


def assert_right(result, truth):
    """4.5 standard errors raise a false alarm once in 100,000 figures."""
    assert result.converged
    assert np.all(np.abs(result.blocking - truth) <= 4.5 * result.stderr)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CASES)
def test_the_usual_fits_as_rules_match_the_exact_answers(name):
    network, entry = CASES[name]
    result = ln.solve(
        network.replace(policy=Custom(FITS[str(network.policy)])), SAMPLED, rtol=0.1, rng=1
    )
    assert_right(result, entry["blocking"])


def test_those_cases_have_every_fit_and_a_rare_one():
    assert {str(network.policy) for network, _ in CASES.values()} == FITS.keys()
    assert min(min(entry["blocking"]) for _, entry in CASES.values()) < 1e-6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("method", "scale"), [("direct", 1), ("splitting", 0.02), (SAMPLED, 0.02)])
def test_a_rule_that_refuses_while_there_is_room_matches_its_chain(method, scale):
    network = under(rules.top_kept_for_wide).replace(loads=scale * SMALL.loads)
    truth = policy_chains.solve(network.replace(policy="first-fit"), rules.top_kept_for_wide)
    assert_right(ln.solve(network, method, rtol=0.1, rng=1), truth.blocking)


def test_without_numba_a_rule_gives_the_same_answer_and_says_why_it_is_slow(monkeypatch):
    compiled = ln.trace(under(rules.best_fit), 300, rng=1)
    monkeypatch.setitem(sys.modules, "numba", None)
    with pytest.warns(ln.LossnetWarning, match=r"best_fit runs as plain Python.*lossnet\[rules\]"):
        slow = ln.trace(under(rules.best_fit), 300, rng=1)
    assert slow.channel.tolist() == compiled.channel.tolist()


def test_a_rule_that_numba_cannot_compile_still_runs():
    def refuses(free, paths, widths):
        return json.loads("-1"), -1

    with pytest.warns(ln.LossnetWarning, match=r"Numba cannot compile.*loads.*test_rules.py, line"):
        assert ln.solve(under(refuses), **QUICK).overall.blocking == 1


def test_an_index_out_of_bounds_in_compiled_code_is_an_error():
    import numba

    @numba.njit
    def peek(free, link):
        return free[link, 0]

    def reckless(free, paths, widths, far):
        return (0, 0) if peek(free, far) else (-1, -1)

    message = r"paths \[\[.* the rule reckless raised IndexError: index 1000000000 .*test_rules.py"
    with pytest.raises(ln.InputError, match=message) as caught:
        ln.solve(under(functools.partial(reckless, far=10**9)), **QUICK)
    assert isinstance(caught.value.__cause__, IndexError)


def scribbles(free, paths, widths):
    free[0, 0] = False


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda *_: (0, 0), "answered path 0, channel 0, but channel 0 is taken on link"),
        (lambda *_: (0, 7), "answered path 0, channel 7, but .* do not lie within"),
        (lambda *_: (5, 0), "answered path 5"),
        (lambda *_: (0, -1), "answered path 0, channel -1"),
        (lambda *_: (0, 0.5), r"answered \(0, 0.5\)"),
        (lambda *_: None, "answered None"),
        (lambda *_: 1 // 0, "raised ZeroDivisionError"),
        (scribbles, "read-only"),
    ],
)
def test_a_wrong_answer_ends_the_run_and_shows_the_request(rule, message):
    with pytest.raises(ln.InputError, match=f"request of class '.*widths.*{message}"):
        ln.solve(plain(rule), **QUICK)


@pytest.mark.parametrize("rule", ["first-fit", lambda free, paths: (0, 0), dict])
def test_what_is_no_rule_is_refused(rule):
    with pytest.raises(ln.InputError, match=r"\(free, paths, widths\)"):
        Custom(rule)


@pytest.mark.parametrize("method", ["direct", "splitting"])
def test_ctrl_c_stops_a_slow_rule_being_asked(ctrl_c, method):
    asked = []

    def slow(free, paths, widths):
        asked.append(None)
        if len(asked) == 3:
            signal.raise_signal(signal.SIGINT)
        # The run must stop within a few ticks. The bound only keeps a failure short.
        time.sleep(0.05 * (len(asked) < 100))
        return rules.first_fit(free, paths, widths)

    with pytest.raises(KeyboardInterrupt) as caught:
        ln.solve(plain(slow), method, samples=10**12, workers=1)
    assert not caught.value.result.converged
    assert len(asked) < 100


def test_requests_that_come_after_a_timeout_are_not_counted_as_refused():
    def slow(free, paths, widths):
        time.sleep(0.05)
        return rules.first_fit(free, paths, widths)

    network = ln.Network([50], [0.1], [[1]], policy=Custom(slow, compile=False))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ln.LossnetWarning)
        result = ln.solve(network, "direct", samples=100, timeout=0.2, rng=1, workers=1)
    assert not result.blocking[0] > 0


def script(limit=4, step=1):
    """A user's module, whose rule reaches a constant and a helper."""
    module = types.ModuleType("notebook")
    source = f"""
import numpy as np
LIMIT = np.array([{limit}])
def places(width):
    return range(0, LIMIT[0] - width + 1, {step})
def rule(free, paths, widths):
    fitting = (c for c in places(widths[0]) if free[paths[0, 0], c : c + widths[0]].all())
    return next(((0, c) for c in fitting), (-1, -1))
"""
    exec(source, vars(module))
    return module


def test_a_saved_result_holds_no_code_and_says_what_it_needs(tmp_path):
    result, file = ln.solve(plain(script().rule), **QUICK), tmp_path / "result.json"
    result.save(file)
    assert json.loads(file.read_text())["network"]["policy"].keys() == {"rule", "digest"}
    loaded = ln.load(file)
    assert (loaded.network, loaded.network.policy.name) == (result.network, "rule")
    assert (repr(loaded), loaded.network.policy.rule) == (repr(result), None)
    with pytest.raises(ln.InputError, match=r"lossnet.load\(path, rule=function\)"):
        loaded.refine(rtol=0.01)
    with pytest.raises(ln.InputError, match="saved with another rule"):
        ln.load(file, rule=script(limit=5).rule)
    again = ln.load(file, rule=Custom(script().rule, compile=False))
    refined = again.refine(rtol=0.08, until="overall")
    assert refined.converged
    assert refined.samples > result.samples


def test_a_model_file_keeps_the_name(tmp_path):
    network = under(rules.first_fit, name="mine")
    network.save(tmp_path / "model.toml")
    assert ln.load(tmp_path / "model.toml") == network != under(rules.last_fit, name="mine")
    with pytest.raises(ln.InputError, match="'mine' is known only by its name"):
        ln.solve(ln.load(tmp_path / "model.toml"))


def test_runs_of_different_rules_are_never_pooled():
    module = script()
    result = ln.solve(plain(module.rule), **QUICK)
    module.LIMIT[0] = 6
    with pytest.raises(ln.InputError, match="has been edited"):
        result.refine(rtol=0.01)


def test_a_sweeps_folder_notices_an_edited_constant_or_helper(tmp_path):
    def points_after(network):
        ln.sweep(network, load=[1], folder=tmp_path, **QUICK)
        return len(list(tmp_path.glob("point-*")))

    module = script()
    network = plain(module.rule)
    assert [points_after(network), points_after(plain(script().rule))] == [1, 1]
    assert points_after(plain(script(step=2).rule)) == 2
    module.LIMIT[0] = 5
    assert points_after(network) == 3


def test_everything_that_a_rule_reaches_tells_it_apart():
    def closure(x):
        return lambda free, paths, widths: x

    def through_module(x):
        helpers = types.ModuleType("helpers")
        helpers.answer = closure(x)
        return lambda *arguments: helpers.answer(*arguments)

    class Rule:
        def __init__(self, x):
            self.x = {x}

        def __call__(self, free, paths, widths):
            return self.x

    for make in (
        closure,
        through_module,
        Rule,
        lambda x: Rule(x).__call__,
        lambda x: lambda free, paths, widths, x=x: x,
        lambda x: functools.partial(rules.fit, kind=x),
    ):
        assert Custom(make(1)) == Custom(make(1)) != Custom(make(2))
        assert pickle.loads(pickle.dumps(Custom(make(1)))) == Custom(make(1))
    assert Custom(closure(1)) != Policy("first-fit")


def test_another_process_gives_the_same_bits_and_the_same_errors():
    network, context = plain(script().rule), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as pool:
        there = ln.solve(network, executor=pool, **QUICK)
        with pytest.raises(ln.InputError, match=r"class '.* raised ZeroDivisionError"):
            ln.solve(plain(lambda *_: 1 // 0), executor=pool, **QUICK)
    assert there.blocking.tolist() == ln.solve(network, **QUICK).blocking.tolist()


def test_a_rule_that_is_another_one_in_a_worker_does_not_run(monkeypatch):
    sent = pickle.dumps(under(rules.first_fit))
    monkeypatch.setattr(rules, "is_free", lambda *_: True)
    with pytest.raises(ln.InputError, match="known only by its name"):
        ln.solve(pickle.loads(sent))


def test_max_growth_takes_a_rule():
    growth = ln.max_growth(under(rules.first_fit), 0.05, rng=1)
    truth = policy_chains.solve(
        SMALL.replace(policy="first-fit", loads=growth.factor * SMALL.loads)
    )
    assert 0.035 < truth.blocking.max() <= 0.05


def test_numba_is_not_imported_before_a_rule_runs():
    code = "import sys, lossnet; lossnet.policies.Custom(max); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0

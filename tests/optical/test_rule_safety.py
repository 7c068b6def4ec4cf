"""A compiled rule means what its Python does, is never stale, and cannot crash the interpreter.

Each compilation takes about a second, so cases share a rule where they can.
"""

import functools
import importlib
import pickle
import signal
import subprocess
import sys
import textwrap
import types
from collections import namedtuple

import numpy as np
import pytest
import rules

import lossnet as ln
from lossnet._rules import comparison, parts
from lossnet._solving.request import spectrum_of
from lossnet.policies import Custom

numba = pytest.importorskip("numba")

PAIR = ln.Network([6, 5], [2, 1], [[1, 2], [0, 2]], class_names=["narrow", "wide"])
Limits = namedtuple("Limits", "table")


def answers(rule, network=PAIR, **options):
    trace = ln.trace(network.replace(policy=Custom(rule, **options)), 200, rng=1)
    return trace.channel.tolist()


def module_of(source, name="notebook", **constants):
    module = types.ModuleType(name)
    vars(module).update(constants)
    exec(textwrap.dedent(source), vars(module))
    return module


def bitmask_first_fit(free, paths, widths):
    mask = 0
    for channel in range(free.shape[1]):
        if free[paths[0, 0], channel]:
            mask |= 1 << channel
    for channel in range(free.shape[1]):
        if mask >> channel & 1:
            return 0, channel
    return -1, -1


def adds_truth_values(free, paths, widths):
    return (0, 0) if free[paths[0, 0], 0] and free[0, 0] + free[0, 1] != 2 else (-1, -1)


def leaves_a_variable_unset(free, paths, widths):
    for channel in range(free.shape[1]):
        if free[paths[0, 0], channel]:
            found = channel + 1
    return (0, found - 1) if found else (-1, -1)


@pytest.mark.filterwarnings("error")
def test_a_bitmask_is_compiled_only_on_networks_where_it_fits():
    small, large = (ln.Network([slots], [500], [[1]], class_names=["only"]) for slots in (60, 80))
    assert answers(bitmask_first_fit, small) == answers(rules.first_fit, small, compile=False)
    message = r"class 'only', with paths \[\[0\]\] and widths \[1\].* in Python, but answers"
    with pytest.warns(ln.LossnetWarning, match=message):
        found = answers(bitmask_first_fit, large)
    assert found == answers(rules.first_fit, large, compile=False)
    assert max(found) == 79


def test_a_sum_of_truth_values_is_numpys():
    link = ln.Network([2], [1], [[1]])
    with pytest.warns(ln.LossnetWarning, match="compiled, it differs"):
        assert answers(adds_truth_values, link) == answers(adds_truth_values, link, compile=False)


def test_an_unset_variable_is_an_error():
    with (
        pytest.warns(ln.LossnetWarning, match="raises UnboundLocalError .* in Python"),
        pytest.raises(ln.InputError, match="raised UnboundLocalError"),
    ):
        answers(leaves_a_variable_unset, ln.Network([3], [9], [[1]]))


@pytest.mark.parametrize("slots", [8, 100, 320, 3000])
def test_the_states_compared_run_from_empty_to_full(slots):
    ring = [(node, (node + 1) % 7, 300 + 200 * node) for node in range(7)]
    network = ln.models.optical(ring, 1, slots=slots, bit_rates=[25, 100], paths=2)
    seen = []

    def records(arguments):
        free, paths, widths = arguments[:3]
        fits = free[paths[0][paths[0] >= 0]].all(axis=0)
        lowest = np.convolve(fits, np.ones(widths[0]), "valid") == widths[0]
        assert arguments.places[0, : len(lowest)].tolist() == lowest.tolist()
        seen.append((free.mean(), lowest.argmax() if lowest.any() else -1))
        return -1, -1

    assert comparison.first_difference(records, lambda *_: (-1, -1), spectrum_of(network)) is None
    shares, places = np.array(seen).T
    assert len(seen) >= 300
    assert np.histogram(shares, 4, (0, 1))[0].min() >= 10
    assert min((places == -1).sum(), (places == 0).sum(), (places > 0.6 * slots).sum()) >= 3


def test_a_rule_is_compared_on_the_arguments_that_a_run_gives_it():
    network = ln.Network([4, 3, 4], [1, 1], [[1, 0], [1, 0], [0, 2]], alternates=[np.eye(3, 2)])
    compared, run = set(), set()

    def records(free, paths, widths, places, candidates, request, into):
        arrays = free, paths, widths, places, candidates
        kinds = [(type(each), each.dtype, each.shape, each.flags.writeable) for each in arrays]
        values = free[1, 3], paths.tolist(), widths.tolist(), candidates.tolist(), request
        into.add(str((values, kinds, type(request))))
        return -1, -1

    def rule(arguments):
        return records(*arguments[:6], into=compared)

    comparison.first_difference(rule, rule, spectrum_of(network))
    answers(functools.partial(records, into=run), network, compile=False)
    assert compared == run


@pytest.mark.filterwarnings("error")
def test_an_array_that_changes_later_does_not_reach_the_compiled_code():
    def with_table(strided):
        limits = Limits(strided)

        def rule(free, paths, widths):
            return (0, limits.table[1]) if free[0, limits.table[1]] else (-1, -1)

        return rule

    link, first = ln.Network([5], [1], [[1]]), np.full(6, 2)
    assert max(answers(with_table(first[::2]), link)) == 2
    first[:] = 4
    assert max(answers(with_table(np.full(6, 2)[::2]), link)) == 2


@pytest.mark.filterwarnings("error")
def test_a_changed_constant_of_an_installed_module_is_another_rule(tmp_path, monkeypatch):
    (folder := tmp_path / "site-packages").mkdir()
    (folder / "their_settings.py").write_text("PLACE = 1")
    monkeypatch.syspath_prepend(folder)
    settings = importlib.import_module("their_settings")
    del sys.modules["their_settings"]

    def rule(free, paths, widths):
        return (0, settings.PLACE) if free[0, settings.PLACE] else (-1, -1)

    link, before = ln.Network([5], [1], [[1]]), parts.digest(rule)
    assert max(answers(rule, link)) == 1
    settings.PLACE = 3
    assert max(answers(rule, link)) == 3
    assert not parts.has_digest(rule, before)


SIZED = """
def rule(free, paths, widths):
    return -widths.size, -1
"""


def test_an_attribute_is_not_taken_for_a_global_of_its_name(tmp_path):
    network = PAIR.replace(policy=Custom(module_of(SIZED, size=14).rule, compile=False))
    assert pickle.loads(pickle.dumps(network)).policy.rule is not None
    network.save(tmp_path / "model.toml")
    assert ln.load(tmp_path / "model.toml", rule=module_of(SIZED, size=15).rule) == network


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the hash is of Python 3.11's code")
def test_a_rule_that_468dbeb_hashed_with_such_a_global_still_loads(tmp_path):
    rule, file = module_of(SIZED, size=14).rule, tmp_path / "model.toml"
    PAIR.replace(policy=Custom(rule)).save(file)
    file.write_text(
        file.read_text().replace(parts.digest(rule), "f631b97eb4d1e1fdf5113b8e2f8c12e4")
    )
    assert ln.load(file, rule=rule).policy == Custom(rule)
    with pytest.raises(ln.InputError, match="saved with another rule"):
        ln.load(file, rule=rules.first_fit)


@pytest.mark.filterwarnings("error")
def test_keyword_only_parameters_get_their_own_arguments():
    def place(free, start=0, *, step, far=0):
        return start + step + 10 * far

    def rule(free, paths, widths, start=1, *, step=0, far=0):
        channel = place(free, start, step=step)
        return (0, channel) if free[far * (not free[0, channel]), channel] else (-1, -1)

    with pytest.raises(ln.InputError, match="raised IndexError: index 99 ") as caught:
        answers(functools.partial(rule, far=99, step=2), ln.Network([5], [9], [[1]]))
    assert caught.value.result.channel.tolist() == [3, -1]


CRASHES = """
import functools, sys, types, warnings
import numba, numpy as np
import lossnet as ln

FAR = 10**13

@numba.njit
def peek(free, link):
    return free[link, 0]

library = types.ModuleType("library")
library.__file__, library.peek = "/site-packages/library.py", peek

def given(free, paths, widths, helper):
    return -1, -1 - helper(free, FAR)

def by_default(free, paths, widths, helper=peek):
    return -1, -1 - helper(free, FAR)

def of_a_library(free, paths, widths):
    return -1, -1 - library.peek(free, FAR)

def not_compiled(free, paths, widths, helpers={"peek": peek}):
    return -1, -1 - helpers["peek"](free, FAR)

def flat(free, paths, widths):
    return -1, -1 - free.flat[FAR]

def inner_function(free, paths, widths):
    return -1, -1 - apply(lambda array: array[FAR, 0], free)

def apply(function, array):
    return function(array)

def indexed_by_numpy(free, paths, widths):
    return -1, -1 - np.delete(widths, widths * FAR)[0]

@numba.njit
def deeper(depth):
    return 0 if depth < 0 else deeper(depth + 1) % 7 + deeper(depth + 2)

def endless(free, paths, widths):
    return -1, deeper(widths[0])

for name in sys.argv[1:]:
    rule = functools.partial(given, helper=peek) if name == "given" else globals()[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            ln.trace(ln.Network([5], [1], [[1]], policy=ln.policies.Custom(rule)), 1)
        except ln.InputError as error:
            print(name, type(error.__cause__).__name__, *(each.message for each in caught))
"""


def test_no_rule_crashes_the_interpreter():
    expected = {
        "given": "IndexError",
        "by_default": "IndexError",
        "of_a_library": "IndexError",
        "not_compiled": "Numba cannot compile it",
        "flat": "flat uses an array's .flat",
        "inner_function": "uses <lambda> as a value",
        "indexed_by_numpy": "uses delete",
        "endless": "deeper uses recursion",
    }
    done = subprocess.run(
        [sys.executable, "-c", CRASHES, *expected], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    for line, (name, words) in zip(done.stdout.splitlines(), expected.items(), strict=True):
        assert line.startswith(f"{name} {'RecursionError' if name == 'endless' else 'IndexError'}")
        assert words in line
        assert ("plain Python" in line) == (words != "IndexError")


def test_ctrl_c_is_not_lost_in_a_callback_of_the_compiler(ctrl_c):
    """An exception in a finaliser is dropped, as one in a callback from LLVM is."""
    from numba.core import event

    class Interrupts:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    class Listener(event.Listener):
        passes = 0

        def on_start(self, _):
            self.passes += 1
            if self.passes == 3:
                Interrupts()

        def on_end(self, _):
            pass

    def rule(free, paths, widths):
        return -1, 6 - 7

    with event.install_listener("numba:run_pass", Listener()) as listener:
        with pytest.raises(KeyboardInterrupt):
            answers(rule)
        assert listener.passes <= 4
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert set(answers(rule)) == {-1}

"""The manual, the docstrings and examples/ run, and print what they show."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import sys

import pytest

import lossnet
import manual
from manual import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_EXAMPLES = [page for page in PAGES if any(manual.examples(page.read_text(encoding="utf-8")))]
SCRIPTS = sorted(path.name for path in (ROOT / "examples").glob("[!_]*.py"))
MODULES = [lossnet] + [
    importlib.import_module(f"lossnet.{module.name}")
    for module in pkgutil.iter_modules(lossnet.__path__)
    if not module.name.startswith("_")
]

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    manual.copy_examples(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    yield tmp_path
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_a_page_prints_what_it_shows(page, folder):
    manual.check_page(page)


@pytest.mark.parametrize(
    ("text", "is_right"),
    [
        ("```python\nprint('a  0.12\\nb')\n```\n\n```text\na 0.12\n...\n```", True),
        ("```python\nprint(0.12)\n```\n\n```text\n0.13\n```", False),
        ("```python\nprint(0.12)\n```\n", False),
        ("```python\nprint('0.12 ±3%')\n```\n<!-- within 9% -->\n```text\n0.13 ±5%\n```", True),
        ("```python\nprint('1.2e-9')\n```\n<!-- within 9% -->\n```text\n1.2e-8\n```", False),
        ("```sh\nlossnet erlang --load 8 --servers 10\n```\n```text\n... 0.12166...\n```", True),
        ("```sh\nlossnet erlang --load 8 --servers 9\n```\n```text\n... 0.12166...\n```", False),
        ("```python\n1 / 3, 2000  # 0.333, 2,000, as words may follow\n```\n", True),
        ("```python\n1 / 3  # 0.334\n```\n", False),
        ("```sh\nlossnet solve missing.toml\n```\n", False),
        ("```sh\nmake nothing\n```\n", False),
        ("```sh\npython benches/missing.py\n```\n", False),
    ],
)
def test_a_wrong_page_is_caught(text, is_right, folder):
    page = folder / "page.md"
    page.write_text(text, encoding="utf-8")
    if is_right:
        manual.check_page(page)
    else:
        with pytest.raises(AssertionError):
            manual.check_page(page)


def test_links_in_the_readme_lead_somewhere():
    """The build of the site checks the links of the other pages."""
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", PAGES[0].read_text(encoding="utf-8"))
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []


@pytest.mark.parametrize("script", SCRIPTS)
def test_example_scripts_run(script, folder, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, "--quick"])
    monkeypatch.syspath_prepend(folder / "examples")
    runpy.run_path(str(folder / "examples" / script), run_name="__main__")
    assert capsys.readouterr().out or any((folder / "examples" / "output").iterdir())


def docstring_examples():
    """Read from the source: doctest's own search skips classes that name another module."""
    names = [module.name for module in pkgutil.walk_packages(lossnet.__path__, "lossnet.")]
    for name in sorted(set(names) - {"lossnet.__main__", "lossnet._core"}):
        module = importlib.import_module(name)
        for node in ast.walk(ast.parse(inspect.getsource(module))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                text, line = ast.get_docstring(node) or "", getattr(node, "lineno", 0)
                yield doctest.DocTestParser().get_doctest(text, vars(module), name, None, line)


def test_docstring_examples_give_what_they_show(folder):
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    outcomes = [runner.run(example) for example in docstring_examples()]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


def public_callables():
    """Each public function and method, each estimator, and each class that checks its arguments."""
    for module in MODULES:
        for name in module.__all__:
            found = getattr(module, name)
            if inspect.isfunction(found):
                yield name, found
            elif inspect.isclass(found):
                is_method = issubclass(found, lossnet.methods.Method) and hasattr(found, "name")
                if is_method or "Parameters\n" in inspect.getdoc(found):
                    yield name, found
                for key, member in inspect.getmembers(found, inspect.isfunction):
                    if not key.startswith("_") and member.__module__.startswith("lossnet"):
                        yield f"{name}.{key}", member


def test_everything_public_has_an_example():
    assert [name for name, found in public_callables() if ">>>" not in inspect.getdoc(found)] == []


def test_help_describes_every_option():
    missing = [
        f"{name}({option.name})"
        for name, found in public_callables()
        for option in inspect.signature(found).parameters.values()
        if option.kind is option.VAR_KEYWORD or option.default is not option.empty
        if not re.search(rf"\b{option.name}\b", inspect.getdoc(found).partition(">>>")[0])
    ]
    assert missing == []


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [name for module in MODULES for name in module.__all__]
    assert [name for name in names if not re.search(rf"\b{name}\b", page)] == []

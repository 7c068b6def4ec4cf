"""Every example in the manual, the docstrings and examples/ runs."""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import shutil
import sys
from pathlib import Path

import pytest

import lossnet

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SCRIPTS = sorted(path.name for path in (ROOT / "examples").glob("[!_]*.py"))

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns("output")
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=ignored)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_code_in_the_manual_runs(page, folder):
    namespace = {"__name__": "manual"}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), namespace)
    assert namespace.keys() > {"__name__", "__builtins__"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_in_the_manual_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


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


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    modules = (lossnet, lossnet.methods, lossnet.models, lossnet.policies, lossnet.analytic)
    names = [name for module in modules for name in module.__all__]
    assert [name for name in names if not re.search(rf"\b{name}\b", page)] == []

"""Runs a page of the manual, and compares what its examples print with what the page shows.

A `text` block straight after a `python` or `sh` block is that block's output, in which `...` stands
for anything. Python that prints must show its output. Sampled figures differ between builds and
platforms, so the line `<!-- within 20% -->` between the two blocks lets each number differ by that
share, and lets each error after a plus-minus sign be anything.

An expression whose comment starts with numbers, as in `2 / 3  # 0.67`, must round to them.

As a script it needs no pytest, and checks an installed lossnet: `python manual.py PAGE`.
"""

import ast
import io
import math
import os
import re
import shlex
import shutil
import sys
import tempfile
from contextlib import redirect_stdout
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from lossnet._cli import main

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(
    r"^```(?P<language>python|sh)\n(?P<code>.*?)^```\n"
    r"(?:\s*(?:<!-- within (?P<percent>[\d.]+)% -->\s*)?^```text\n(?P<shown>.*?)^```)?",
    re.M | re.S,
)
_NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_PLUS_MINUS = rf"(?:±|\+/-)\s*{_NUMBER}%?"


class Example(NamedTuple):
    line: int
    language: str
    code: str
    shown: str | None
    tolerance: float


def examples(text):
    for block in _BLOCK.finditer(text):
        line = text.count("\n", 0, block.start("code")) + 1
        tolerance = float(block["percent"] or 0) / 100
        yield Example(line, block["language"], block["code"], block["shown"], tolerance)


def agrees(shown, printed, tolerance=0.0):
    """Whether `printed` is what is `shown`, however the words are spaced."""
    wild = rf"\.\.\.|\s+|{_PLUS_MINUS}|{_NUMBER}" if tolerance else r"\.\.\.|\s+"
    pattern, numbers = "", []
    for index, part in enumerate(re.split(f"({wild})", re.sub(r"\s*\.\.\.\s*", "...", shown))):
        if index % 2 == 0:
            pattern += re.escape(part)
        elif part[0].isdigit():
            pattern += f"({_NUMBER})"
            numbers.append(part)
        else:
            pattern += ".*?" if part == "..." else r"\s+" if part.isspace() else _PLUS_MINUS
    pattern = pattern.removeprefix(r"\s+").removesuffix(r"\s+")
    match = re.fullmatch(pattern, printed.strip(), re.S)
    return match is not None and all(
        math.isclose(float(a.replace(",", "")), float(b.replace(",", "")), rel_tol=tolerance)
        for a, b in zip(numbers, match.groups(), strict=True)
    )


def run_python(code, page, namespace):
    lines = code.split("\n")
    for statement in ast.parse(code).body:
        line = lines[statement.end_lineno - 1]
        comment = re.search(rf"  # (-?{_NUMBER}(, -?{_NUMBER})*)", line)
        if comment and isinstance(statement, ast.Expr) and "print(" not in line:
            found = eval(compile(ast.Expression(statement.value), str(page), "eval"), namespace)
            shown = [Decimal(number.replace(",", "")) for number in comment[1].split(", ")]
            for number, value in zip(shown, found if shown[1:] else [found], strict=True):
                assert Decimal(float(value)).quantize(number) == number, f"{line} gives {found}"
        else:
            exec(compile(ast.Module([statement], []), str(page), "exec"), namespace)


def run_command(words):
    """Runs lossnet's own commands. The rest install or build, so only their names are checked."""
    if words[:3] == ["python", "-m", "lossnet"]:
        words = words[2:]
    if words[0] == "lossnet":
        assert main(words[1:]) == 0, f"this failed: {shlex.join(words)}"
    elif words[0] == "make":
        assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text(encoding="utf-8"), words
    else:
        for word in words:
            if word.startswith(("benches/", "examples/", "scripts/", "tests/")):
                assert (ROOT / word).exists(), f"there is no {word}"


def check_page(page):
    """Runs the examples in order, in a folder that has a copy of examples/."""
    namespace, faults = {"__name__": "manual"}, []
    for example in examples(page.read_text(encoding="utf-8")):
        with redirect_stdout(io.StringIO()) as output:
            if example.language == "python":
                run_python("\n" * (example.line - 1) + example.code, page, namespace)
            else:
                for line in example.code.replace("\\\n", " ").splitlines():
                    if words := shlex.split(line, comments=True):
                        run_command(words)
        printed = output.getvalue()
        is_compared = example.language == "python" or example.shown is not None
        if is_compared and not agrees(example.shown or "", printed, example.tolerance):
            shown = example.shown or "nothing. Add a text block; see tests/manual.py.\n"
            faults.append(f"{page.name}:{example.line} prints\n{printed}but shows\n{shown}")
    assert not faults, "\n".join(faults)


def copy_examples(folder):
    shutil.copytree(ROOT / "examples", folder / "examples", ignore=shutil.ignore_patterns("output"))


if __name__ == "__main__":
    start, page = Path.cwd(), Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        copy_examples(Path(scratch))
        os.chdir(scratch)
        try:
            check_page(page)
        finally:
            os.chdir(start)  # Windows cannot remove the current folder.

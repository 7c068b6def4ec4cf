"""How soon, and in how much memory, `lossnet solve` refuses files that are past a limit."""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import openpyxl

N = 1_010_000
MOST_SECONDS, MOST_MEGABYTES = 5, 1000
NODES = 1005
GRAPH = "graph [ edge [ source 0 target 1 ]" + "".join(f" node [ id {i} ]" for i in range(NODES))
LINKS = "name,capacity\na,1"
ROUTE = ", ".join(['"a"'] * 100)
# The command line, which then prints its own CPU time and memory.
MEASURED = """
import runpy, sys, time
sys.path.append(sys.argv.pop(1))
from measuring import peak_megabytes
try:
    runpy.run_module("lossnet", run_name="__main__")
finally:
    print(time.process_time(), peak_megabytes())
"""


def many(entry, count=N):
    return (entry.replace("@", str(i)) for i in range(count))


# For each file: its start, its entries, its end, and any file and options that come before it.
FILES = {
    "classes.json": (
        '{"links": {"a": 1}, "classes": [',
        many('{"name": "c@", "load": 1.5, "route": ["a"]},\n'),
        "{}]}",
    ),
    "hops.json": (
        '{"links": {"a": 1}, "classes": [',
        many(f'{{"load": 1, "route": [{ROUTE}]}},', 60_000),
        "{}]}",
    ),
    "classes.toml": ("[links]\na = 1\n[classes]\n", many('c@ = { load = 1, route = ["a"] }\n'), ""),
    "key.toml": ("a", [".a"] * 20_000, " = 1"),
    "demands.xml": (
        '<network xmlns="http://sndlib.zib.de/network"><demands>',
        many(
            '<demand id="d@"><source>A</source><target>B</target>'
            "<demandValue>1</demandValue></demand>\n"
        ),
        "</demands></network>",
    ),
    "demands.txt": ("NODES ( A B )\nDEMANDS (\n", many("d@ ( A B ) 1 1 UNLIMITED\n"), ")"),
    "edges.gml": ("graph [\n", many("edge [ source 0 target @ ]\n"), "]"),
    "edges.graphml": (
        "<graphml><graph>",
        many('<edge source="0" target="@"/>'),
        "</graph></graphml>",
    ),
    "edges.txt": ("", many("a,b@,100\n"), ""),
    "paths.txt": ("", many("@ b c d e f g\n"), "", "a b 1", "--traffic=1", "--paths"),
    "formats.csv": (
        "name,efficiency,reach\n",
        many("f@,1,100\n", 990_000),
        "",
        *("a b 1", "--load=1", "--slots=8", "--bit-rates=100", "--formats"),
    ),
    "cells.csv": ("name,capacity\n", many("a@" + ",1" * 999 + "\n", 51_000), ""),
    "classes.csv": ("name,load,route\n", many("c@,1,a\n"), "", LINKS),
    "classes.xlsx": (
        "",
        many('<row><c t="str"><v>c@</v></c><c><v>1</v></c><c t="str"><v>a</v></c></row>'),
        "",
        LINKS,
    ),
    "matrix.csv": (
        "".join(many(",@", NODES)),
        many("\n@" + ",1" * NODES, NODES),
        "",
        GRAPH + " ]",
    ),
}


def write(path, start, entries, end):
    if path.suffix != ".xlsx":
        with path.open("w") as file:
            file.write(start)
            file.writelines(entries)
            file.write(end)
        return
    book, empty = openpyxl.Workbook(), path.with_name("empty.xlsx")
    book.active.append(["name", "load", "route"])
    book.save(empty)
    with zipfile.ZipFile(empty) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            head, tag, tail = old.read(name).partition(b"</sheetData>")
            with new.open(name, "w") as part:
                part.write(head)
                part.writelines(entry.encode() for entry in (entries if tag else ()))
                part.write(tag + tail)


def main():
    missed = False
    for name in sys.argv[1:] or FILES:
        with tempfile.TemporaryDirectory() as folder:
            start, entries, end, *before = FILES[name]
            write(Path(folder, name), start, entries, end)
            Path(folder, "first").write_text("".join(before[:1]))
            files = ["first", *before[1:], name] if before else [name]
            command = [sys.executable, "-c", MEASURED, Path(__file__).parent, "solve", *files]
            child = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        message = child.stderr.strip()
        seconds, megabytes = map(float, child.stdout.split()[-2:])
        missed |= "limit" not in message or seconds > MOST_SECONDS or megabytes > MOST_MEGABYTES
        print(f"{name:14} {seconds:5.1f} CPU s {megabytes:5.0f} MB  {message}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())

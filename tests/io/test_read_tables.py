import io
import re

import openpyxl
import pandas as pd
import pytest

import lossnet as ln
from samples import edited, sample, text_of

CLEAN = ln.read_tables(sample("links.csv"), sample("classes.csv"))


def below_header(line):
    return lambda text: text.replace("\n", f"\n{line}\n", 1)


def test_the_samples():
    assert CLEAN.link_names[0] == "Köln-Frankfurt"
    assert CLEAN.capacities.tolist() == [120, 100, 60, 80, 90]
    assert CLEAN.loads.tolist() == [32.5, 4.25, 28, 3.5, 21, 38, 2.75]
    assert CLEAN.bandwidths.toarray()[:, 6].tolist() == [4, 0, 0, 4, 0]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: "sep=;\n" + text.replace(",", ";"),
        lambda text: text.replace(",", "\t"),
        lambda text: text.replace(",", " , "),
        lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).replace(".", ","),
        lambda text: text.replace("name", " NAME ").replace("load", "Load (Erl)"),
        lambda text: 'Plan; 19" racks, draft\n,,\n\n' + text + ",,,\n",
        lambda text: re.sub(r"(?m)^(?=.)", ",", text),
        lambda text: text.replace("\n", ",remark\n"),
        lambda text: "\n".join(",".join(line.split(",")[::-1]) for line in text.split("\n")),
        lambda text: text + ("Total,450" if "capacity" in text else "Total,130"),
        below_header("# checked, 2026"),
        below_header(",units"),
    ],
)
def test_ordinary_variants(change):
    tables = (io.StringIO(change(text_of(name))) for name in ("links.csv", "classes.csv"))
    assert ln.read_tables(*tables) == CLEAN


def loads(*cells, delimiter=";", **options):
    rows = [f'c{k}{delimiter}"{cell}"{delimiter}a' for k, cell in enumerate(cells)]
    classes = "\n".join([delimiter.join(["name", "load", "route"]), *rows])
    links = io.StringIO("name,capacity\na,1")
    return ln.read_tables(links, io.StringIO(classes), **options).loads.tolist()


def test_decimal_marks_and_thousands():
    assert loads("1.234,5", "1.234", "1 234,5", "2,5E-3") == [1234.5, 1234, 1234.5, 0.0025]
    assert loads("1,234.5", "1,234", "1'000", delimiter=",") == [1234.5, 1234, 1000]
    assert loads("1,234") == loads("1.234", delimiter=",") == [1.234]
    assert loads("1.234", "0.125") == [1.234, 0.125]
    assert loads("1.234", decimal=",") == [1234]


@pytest.mark.parametrize(("cell", "delimiter"), [("1.234", ";"), ("1,234", ","), ("1,234", "\t")])
def test_an_ambiguous_number_is_not_guessed(cell, delimiter):
    with pytest.raises(ln.InputError, match=r"line 3: .* may mean 1234 or 1\.234"):
        loads("7", cell, delimiter=delimiter)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("32.5", "32,5", "line 2: 5 cells under a header of 4"),
        ("4.25", "n/a", "line 3: load of class 'Köln-Berlin video' .* 'n/a'"),
        ("4.25", "", "line 3: class 'Köln-Berlin video' has no load"),
        ("38,Hamburg-Berlin", "38,Hamburg-Bern", "line 7: .* did you mean 'Hamburg-Berlin'"),
        ("Berlin video", "Berlin voice", "line 3: .* defined twice"),
        ("bandwidth", "bandwith", "line 1: the column 'bandwith' is nearly 'bandwidth'"),
        ("bandwidth", "load", "two columns"),
        ("route", "way", "but no route"),
        ("Köln-Berlin video", '"Köln-Berlin video', "line 3: a quote is never closed"),
    ],
)
def test_errors_name_the_line(tmp_path, old, new, message):
    with pytest.raises(ln.InputError, match=rf"classes\.csv: .*{message}"):
        ln.read_tables(sample("links.csv"), edited(tmp_path, "classes.csv", old, new))


def test_swapped_and_missing_tables():
    with pytest.raises(ln.InputError, match="links come first"):
        ln.read_tables(sample("classes.csv"), sample("links.csv"))
    with pytest.raises(ln.InputError, match="only the links"):
        ln.load(sample("links.csv"))


def test_dataframes_and_workbooks(tmp_path):
    links, classes = pd.read_csv(sample("links.csv")), pd.read_csv(sample("classes.csv"))
    assert ln.read_tables(links.set_index("name"), classes) == CLEAN
    with pd.ExcelWriter(tmp_path / "both.xlsx") as book:
        pd.DataFrame({"Notes": ["draft"]}).to_excel(book, sheet_name="Cover")
        classes.to_excel(book, sheet_name="Traffic", startrow=3, startcol=2)
        links.to_excel(book, sheet_name="Plant", index=False)
    links.to_excel(tmp_path / "links.xlsx")
    assert ln.load(tmp_path / "both.xlsx") == CLEAN
    assert ln.read_tables(tmp_path / "links.xlsx", sample("classes.csv")) == CLEAN


def workbook(*rows):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in (["name", "load", "route", "bandwidth"], *rows):
        book.active.append(row)
    book.save(stream)
    return io.StringIO("name,capacity\n7,10"), io.BytesIO(stream.getvalue())


def test_cells_that_a_spreadsheet_has_typed():
    net = ln.read_tables(*workbook([1.0, "2,5", 7.0, None], ["=1+1", 3, "7", 2]))
    assert (net.class_names, net.loads.tolist()) == (("1", "=1+1"), [2.5, 3])
    with pytest.raises(ln.InputError, match=r"sheet Sheet: row 2: bandwidth .* '=2\*2'"):
        ln.read_tables(*workbook(["a", 1, 7, "=2*2"]))


def test_a_damaged_workbook():
    links, classes = workbook(["a", 1, 7, 1])
    with pytest.raises(ln.InputError, match="not a readable Excel workbook"):
        ln.read_tables(links, io.BytesIO(classes.getvalue()[:-200]))


def test_an_old_workbook():
    assert ln.load(sample("plan.xls")) == CLEAN

"""Merged cells, formulas, and hidden rows and sheets."""

import io
import zipfile

import openpyxl
import pytest

import lossnet as ln
from samples import INPUTS

pytestmark = pytest.mark.filterwarnings("error::lossnet.LossnetWarning")
HEADER = ["name", "load", "route", "bandwidth"]


def workbook(merged=(), hidden=(), **sheets):
    """`merged` ranges and `hidden` rows are in the last sheet; `hidden` may also name sheets."""
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    for cells in merged:
        sheet.merge_cells(cells)
    for row in set(hidden) - set(sheets):
        sheet.row_dimensions[row].hidden = True
    book.save(stream)
    return io.BytesIO(stream.getvalue())


def classes(*rows, **options):
    return ln.load(workbook(**options, links=[["name", "capacity"], ["L", 40]], classes=rows))


def traffic(**options):
    return ln.read_graph(INPUTS / "two-nodes.gml", workbook(**options), capacity=10).loads.tolist()


def matrix(load):
    return [[None, "A", "B"], ["A", 0, load], ["B", 0, 0]]


def widths(net):
    return net.bandwidths.toarray().ravel().tolist()


def test_a_merged_cell_holds_for_its_range():
    assert widths(ln.load(INPUTS / "merged.xlsx")) == [4, 4, 4]
    net = classes([*HEADER, "reserve"], ["a", 1, "L", 2], ["b", 3], merged=["C2:C3", "D2:E3"])
    assert (widths(net), net.policy) == ([2, 2], ln.policies.TrunkReservation([2, 2]))
    rows = [["from", "to", "load"], ["A", "B", 2], [None, "B", 3]]
    assert traffic(one=rows, merged=["A2:A3"]) == [2, 3]


def test_merging_for_looks_changes_nothing():
    net = classes(
        ["Load"],
        ["name", "traffic", None, "route", None],
        [None, "load", "bandwidth"],
        ["a", 2, 4, "L"],
        ["# checked"],
        ["Total", 2],
        merged=["A1:E1", "A2:A3", "B2:C2", "D2:E3", "D4:E4", "A5:E5"],
    )
    assert (net.loads.tolist(), widths(net)) == ([2], [4])
    units = classes(HEADER, [None, "(Erl)"], ["a", 2, "L"], merged=["A1:A2", "C1:C2"])
    assert units.loads.tolist() == [2]


def test_a_demand_two_rows_high_counts_once():
    rows = [["from", "to", "load", "remark"], ["A", "B", 2, "new"], [None, None, None, "in May"]]
    assert traffic(one=rows, merged=["A2:A3", "B2:B3", "C2:C3"]) == [2]


def test_an_old_workbook_with_merged_cells_and_hidden_parts():
    with pytest.warns(ln.LossnetWarning, match="sheet Calls: hidden rows .* row 3$"):
        net = ln.load(INPUTS / "merged.xls")
    assert (net.loads.tolist(), widths(net)) == ([2, 3, 4], [4, 4, 4])


def test_hidden_rows_are_read_with_a_warning():
    with pytest.warns(ln.LossnetWarning, match="hidden rows .* row 3$"):
        assert classes(HEADER, ["a", 1, "L"], ["b", 2, "L"], hidden=[3, 9]).n_classes == 2
    with pytest.warns(ln.LossnetWarning, match="hidden rows .* row 2$"):
        assert traffic(one=matrix(8), hidden=[2]) == [8]


def test_the_sheet_of_traffic_is_never_a_guess():
    listed = [["from", "to", "load"], ["A", "B", 1]]
    assert traffic(old=listed, Traffic=matrix(8)) == [8]
    assert traffic(traffic=matrix(1), new=matrix(8), hidden=["traffic"]) == [8]
    for other in (listed, matrix(1), [[0, 1], [0, 0]]):
        with pytest.raises(ln.InputError, match=r"sheet old and .* sheet new could both hold"):
            traffic(old=other, new=matrix(8))
    with pytest.raises(ln.InputError, match="hidden sheets are passed over"):
        traffic(traffic=matrix(1), hidden=["traffic"])


def test_edges_and_traffic_in_one_workbook():
    edges = [["from", "to", "capacity"], ["A", "B", 10]]
    for demands in (matrix(8), [["from", "to", "load"], ["A", "B", 8]]):
        net = ln.load(workbook(traffic=demands, plant=edges))
        assert (net.capacities.tolist(), net.loads.tolist()) == ([10], [8])


def test_a_formula_counts_only_with_its_value():
    with pytest.raises(ln.InputError, match=r"row 2: a demand is the formula '=2\*4'"):
        traffic(one=matrix("=2*4"))
    with pytest.raises(ln.InputError, match="never calculated"):
        traffic(one=[[None, "=A2", "=A3"], *matrix(8)[1:]])
    with pytest.raises(ln.InputError, match="not 'FALSE'"):
        traffic(one=matrix(False))
    rows = [[*HEADER, "remark"], ["a", 2, "L", 1, "=1+1"], ["Total", "=SUM(B2:B2)"]]
    assert classes(*rows).loads.tolist() == [2]


def test_a_zero_that_a_spreadsheet_has_calculated_is_a_zero():
    saved = io.BytesIO()
    with zipfile.ZipFile(INPUTS / "formula.xlsx") as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b' fullCalcOnLoad="1"', b""))
    with pytest.warns(ln.LossnetWarning, match="all loads are zero"):
        ln.load(io.BytesIO(saved.getvalue()))

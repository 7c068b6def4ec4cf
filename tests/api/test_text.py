import pytest

import lossnet as ln
from lossnet._support.optional import require
from lossnet._support.text import display_width, spreadsheet_safe, terminal_safe


def test_terminals_get_no_commands():
    assert terminal_safe("\x1b[2Ja\nb\u202e\x9b") == r"\x1b[2Ja\nb\u202e\x9b"
    assert terminal_safe("<script> =1+1 Köln") == "<script> =1+1 Köln"


def test_spreadsheets_get_no_formulas():
    for text in ("=1+1", " +1", "-1", "@a", "\t1"):
        assert spreadsheet_safe(text) == "'" + text
    assert spreadsheet_safe("Köln-Bonn") == "Köln-Bonn"


def test_display_width():
    assert [display_width(text) for text in ("Köln", "Ko\u0308ln", "東京")] == [4, 4, 4]


def test_a_missing_extra_is_named():
    with pytest.raises(ln.LossnetError, match=r"lossnet\[plot\]"):
        require("matplotlib.absent", "plotting")

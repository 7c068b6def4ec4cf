"""What all readers share: encodings, line ends, limits and damaged files."""

import codecs
import contextlib
import gzip
import io
import random
import unicodedata

import pytest

import lossnet as ln
from samples import sample, text_of, written

READERS = {
    "model.toml": ln.load,
    "model-v1.json": ln.load,
    "backbone.txt": ln.load,
    "backbone.xml": ln.load,
    "backbone.gml": lambda file: ln.load(file, traffic=sample("traffic.csv")),
    "backbone.graphml": lambda file: ln.load(file, traffic=sample("traffic.csv")),
    "traffic.csv": lambda file: ln.read_graph(sample("backbone.gml"), file),
    "links.csv": lambda file: ln.load(file, classes=sample("classes.csv")),
    "classes.csv": lambda file: ln.read_tables(sample("links.csv"), file),
}
SAVERS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "dos": lambda text: text.replace("\n", "\r\n").encode("cp850") + b"\x1a",
    "macintosh": lambda text: text.replace("\n", "\r").encode("mac_roman"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "  \n\n")).encode(),
}


@pytest.mark.filterwarnings("ignore:.*not valid UTF-8")
@pytest.mark.parametrize("saver", SAVERS)
@pytest.mark.parametrize("name", READERS)
def test_however_a_file_is_saved_it_reads_the_same(name, saver):
    read = READERS[name]
    assert read(io.BytesIO(SAVERS[saver](text_of(name)))) == read(sample(name))


@pytest.mark.parametrize("name", ["backbone.gml", "traffic.csv", "links.csv"])
def test_decomposed_accents_match_composed_ones(name):
    decomposed = unicodedata.normalize("NFD", text_of(name))
    assert READERS[name](io.StringIO(decomposed)) == READERS[name](sample(name))


def with_class(name):
    return io.StringIO("name,capacity\na,1"), io.BytesIO(b"name,load,route\n" + name + b",1,a")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Besançon–Zürich", "cp1252"),  # noqa: RUF001
        ("Łódź", "cp1250"),
        ("Žďár-Přerov", "cp1250"),
        ("İzmir-Muğla", "cp1254"),
        ("Москва", "cp1251"),
        ("東京おおさか", "cp932"),
    ],
)
def test_a_guessed_code_page_is_announced(name, encoding):
    with pytest.warns(ln.LossnetWarning, match=f"read as {encoding}.* line 2"):
        assert ln.read_tables(*with_class(name.encode(encoding))).class_names == (name,)


def test_the_encoding_may_be_given():
    tables = with_class("חיפה".encode("cp1255"))
    assert ln.read_tables(*tables, encoding="cp1255").class_names == ("חיפה",)
    with pytest.raises(ln.InputError, match="line 2: this is not utf-8"):
        ln.read_tables(*with_class(b"K\xf6ln"), encoding="utf-8")


def test_a_stray_byte_does_not_spoil_utf_8():
    with pytest.warns(ln.LossnetWarning, match="café"):
        net = ln.read_tables(*with_class("Köln München caf".encode() + b"\xe9"))
    assert net.class_names == ("Köln München café",)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b" \n", "empty"), (gzip.compress(b"x", mtime=0), "unpack"), (b"hello", "not a model")],
)
def test_files_of_no_known_kind(tmp_path, content, message):
    with pytest.raises(ln.InputError, match=message):
        ln.load(written(tmp_path, "file", content))


def test_a_missing_file_is_both_kinds_of_error(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.toml") as caught:
        ln.load(tmp_path / "absent.toml")
    assert isinstance(caught.value, ln.InputError)


def test_a_huge_file_is_refused(tmp_path):
    with open(tmp_path / "huge.txt", "wb") as stream:
        stream.truncate(300_000_000)
    with pytest.raises(ln.InputError, match="limit of 256 MB"):
        ln.load(tmp_path / "huge.txt")


@pytest.mark.parametrize("name", ["backbone.xml", "backbone.graphml"])
def test_xml_entities_are_refused(name):
    text = text_of(name).replace("?>", '?><!DOCTYPE x [<!ENTITY e "Berlin">]>')
    with pytest.raises(ln.InputError, match="entities"):
        READERS[name](io.StringIO(text.replace('id="Berlin"', 'id="&e;"')))


@pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
@pytest.mark.parametrize("name", READERS)
def test_damage_gives_an_input_error_or_a_network(name):
    rng, data = random.Random(name), sample(name).read_bytes()
    scraps = [
        b"",
        b'"',
        b"(",
        b"]",
        b",",
        b"\n",
        b"-1",
        b"nan",
        b"1e999",
        b"{}",
        b"\xff",
        b"9" * 400,
    ]
    for _ in range(100):
        start = rng.randrange(len(data))
        end = start + rng.choice([0, 1, 3, 30, len(data)])
        damaged = io.BytesIO(data[:start] + rng.choice(scraps) + data[end:])
        with contextlib.suppress(ln.InputError):
            assert isinstance(READERS[name](damaged), ln.Network)

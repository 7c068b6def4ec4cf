"""The sample files, and copies of them changed in one way."""

from pathlib import Path

EXAMPLES = Path(__file__).parent.parent / "examples"
FILES = Path(__file__).parent / "data" / "files"
INPUTS = Path(__file__).parent / "data" / "inputs"


def sample(name):
    return EXAMPLES / name if (EXAMPLES / name).exists() else FILES / name


def text_of(name):
    return sample(name).read_text(encoding="utf-8")


def written(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def edited(folder, name, old, new):
    text = text_of(name)
    assert old in text
    return written(folder, name, text.replace(old, new, 1))

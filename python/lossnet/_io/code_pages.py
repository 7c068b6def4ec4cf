"""A guess at the code page of text that is not UTF-8.

Statistical detectors need prose, and these files may have one accented letter in all. So each
code page is asked instead whether it turns the bytes into words of a language that uses it.
"""

import re
from itertools import islice

_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ"
_PUNCTUATION = "\xa0\xad–—‘’“”„«»…€£°§µ·×²³©®"  # noqa: RUF001
_KANA, _HAN, _HANGUL = "\u3000-\u30ff", "\u4e00-\u9fff", "\uac00-\ud7a3"
# In order of preference: the code page, its letters, and whether they mix with ASCII ones.
_LANGUAGES = (
    ("cp1252", _WESTERN, True),
    ("cp1250", "ąćęłńóśźż", True),
    ("cp1254", "çğıİöşüâîû", True),
    ("cp850", _WESTERN, True),
    ("cp1250", "áäčćďđéěíĺľňóôöőŕřšťúůüűýžăâîşţ", True),
    ("mac_roman", _WESTERN, True),
    ("cp1251", "\u0410-\u0457\u0491", False),
    ("cp1253", "\u0386-\u03ce", False),
    ("cp932", _KANA + _HAN, False),
    ("cp949", _HANGUL, False),
    ("gbk", _HAN, False),
)


def decode_by_guess(data: bytes) -> tuple[str, str, int]:
    """The name of the encoding, the text, and the place of its first doubtful character."""
    text = data.decode("utf-8", "surrogateescape")
    rest, n_strays = _STRAY.subn("", text)
    if len(rest) - len(rest.encode("ascii", "ignore")) > n_strays:
        # UTF-8 with a few bytes pasted in from elsewhere.
        first = next(_STRAY.finditer(text)).start()
        strays = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return "UTF-8 mixed with cp1252", text.translate(strays), first
    encoding = _guess_code_page(data)
    text = data.decode(encoding, "replace")
    return encoding, text, next(re.finditer(r"[^\0-\x7f]", text)).start()


def _guess_code_page(data: bytes) -> str:
    lines = (line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(islice(lines, 1000))
    # Only old Macintosh programs end lines with a bare carriage return.
    languages = _LANGUAGES if b"\n" in data else (("mac_roman", _WESTERN, True), *_LANGUAGES)
    for encoding, letters, latin in languages:
        text = sample.decode(encoding, "replace")
        if not _is_odd(text, letters, latin):
            return encoding
    return "latin-1" if "\ufffd" in sample.decode("cp1252", "replace") else "cp1252"


def _is_odd(text: str, letters: str, latin: bool) -> bool:
    foreign = rf"(?i:[^\0-\x7f{letters}{_PUNCTUATION}])"
    sign_in_word = r"[a-zA-Z][“”„«»…€£°§µ©®‘][a-z]|[£³][^\W\d]"  # noqa: RUF001
    wrong_script = rf"(?i:[^\0-\x7f{_PUNCTUATION}]){{4}}" if latin else r"[a-z][^\0-\x7f]+[a-z]"
    capital_in_word = any(
        before.islower() and after.isupper()
        for before, after in re.findall(r"(\w)(?=([^\0-\x7f]))", text)
    )
    return capital_in_word or bool(re.search(f"{foreign}|{sign_in_word}|{wrong_script}", text))

"""JSON, TOML and XML parsed with errors that name the line, and with XML entities off."""

import json
import re
import sys
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from lossnet._io.limits import check_json, check_toml, check_xml
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, terminal_safe


def parse_json(text: str) -> Any:
    check_json(text)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: invalid JSON: {error.msg}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("invalid JSON: a number has too many digits") from None


def parse_toml(text: str) -> dict[str, Any]:
    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    check_toml(text)
    try:
        return dict(tomllib.loads(text))
    except ValueError as error:
        message = f"invalid TOML: {terminal_safe(str(error))}"
        if where := re.search(r"at line (\d+)", message):
            line = text.split("\n")[int(where[1]) - 1].strip()
            message += f": {quoted(line)}"
            if not line.partition("=")[0].isascii():
                message += "; a name that is not plain ASCII needs quotes"
        raise InputError(message) from None


def parse_xml(text: str) -> Element:
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import fromstring

    check_xml(text)
    try:
        return fromstring(without_declaration(text))
    except DefusedXmlException:
        raise InputError("the XML declares entities, which are not allowed") from None
    except ParseError as error:
        raise InputError(f"invalid XML: {error}") from None


def without_declaration(text: str) -> str:
    """Decoded XML has no use for its declaration, which fails if a blank line is before it."""
    return re.sub(r"\A(\s*)<\?xml\s[^>]*\?>", r"\1", text)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        seen = set()
        for key, _ in pairs:
            if key in seen:
                raise InputError(f"the key {quoted(key)} appears twice in one JSON object")
            seen.add(key)
    return members

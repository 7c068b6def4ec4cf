"""A sweep's finished points on disk, each a saved result named by a hash of its request."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lossnet._io import results
from lossnet._solving.build import build_id
from lossnet._solving.request import seed_from
from lossnet._support.atomic import atomic_write
from lossnet._support.errors import FileError, InputError, Notice, file_error, warn

if TYPE_CHECKING:
    from lossnet._solving.request import Request
    from lossnet._solving.result import Result

_HEADER = {"format": "lossnet-sweep", "version": 1}


class Folder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._path = Path(path).expanduser()
        self._has_failed = False
        try:
            self._path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise file_error("make the folder", path, error) from error

    def seed(self) -> int:
        """The seed of sweeps that are given none: drawn once, so that they can resume."""
        path = self._path / "lossnet-sweep.json"
        if not path.exists():
            atomic_write(path, json.dumps({**_HEADER, "seed": seed_from(None)}) + "\n")
        data = _read(path)
        if not (_HEADER.items() <= data.items() and type(data.get("seed")) is int):
            raise InputError(f"{path} is damaged or of another version: delete it, or give rng")
        return seed_from(data["seed"])

    def find(self, request: Request) -> Result | None:
        """The finished point, or None if it is missing, damaged or was cut short."""
        with suppress(InputError):
            result = results.from_dict(_read(self._file(request)))
            is_same = _key(result._request) == _key(request)
            is_cut = request.timeout is not None and not result.converged and result.warnings
            if is_same and not is_cut:
                return dataclasses.replace(result, _request=request)
        return None

    def keep(self, result: Result) -> None:
        """A full disk costs the chance to resume, but not the sweep. Later points try again."""
        try:
            result.save(self._file(result._request))
        except FileError as error:
            if not self._has_failed:
                warn(f"{error}; the sweep goes on, but may not be able to resume", Notice)
            self._has_failed = True

    def _file(self, request: Request) -> Path:
        return self._path / f"point-{_key(request)}.json"


def _key(request: Request) -> str:
    network, settings = request.network, results.request_to_dict(request)
    names = [network.link_names, network.class_names]
    text = json.dumps([build_id(), network._fingerprint(), names, settings], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _read(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, RecursionError):
        data = json.loads(path.read_bytes())
        if isinstance(data, dict):
            return data
    return {}

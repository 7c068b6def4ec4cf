"""The saved result: strict JSON that holds the network, the request and the answer."""

import dataclasses
import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossnet._io import model
from lossnet._solving import figures, topics
from lossnet._solving.diagnostics import diagnostic
from lossnet._solving.overall import completed
from lossnet._solving.request import Request
from lossnet._solving.result import Overall, Result
from lossnet._support.atomic import atomic_write
from lossnet._support.checks import read_only
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.methods._base import resolve

FORMAT = "lossnet-result"
VERSIONS = (1, 2, 3)
# The methods' options that the first release knows. It refuses a file that names any other.
_FIRST_OPTIONS = frozenset(
    {"batch", "exact", "filtered", "likelihood", "loads", "max_iterations", "max_memory"}
    | {"max_seconds", "neighbourhood", "path_length", "reduce_bias", "start", "state", "subsample"}
    | {"thinning", "threshold", "tolerance", "twist", "twist_whole_cycle", "warm_up"}
)
# JSON has no such numbers.
_SPECIAL = {"nan": math.nan, "inf": math.inf, "-inf": -math.inf}


def save(result: Result, path: str | os.PathLike[str]) -> None:
    dump = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    members = (f'  "{key}": {dump(value)}' for key, value in to_dict(result).items())
    atomic_write(path, "{\n" + ",\n".join(members) + "\n}\n")


def to_dict(result: Result) -> dict[str, Any]:
    """The result as plain data, in the lowest version that can hold it.

    The first release skips members that it does not know. So version 1 can carry further figures,
    though nothing that changes what the others mean.
    """
    request = request_to_dict(result._request)
    version = _version(result, request)
    overall: dict[str, Any] = {}
    both = {"overall": result.overall, "overall_bandwidth": result.overall_bandwidth}
    for name, each in {**both, **result._estimates}.items():
        overall[f"log_{name}"] = _written([each.log_blocking, each.log_stderr])
        overall[f"{name}_reliable"] = each.reliable
    positions = {t: result.warnings.index(text) for t, text in result._warnings_by_topic.items()}
    return {
        "format": FORMAT,
        "version": version,
        "lossnet": result.version,
        "converged": result.converged,
        "explanation": result.explanation,
        "warnings": list(result.warnings),
        **({"warning_topics": positions} if version >= 3 else {}),
        "samples": result.samples,
        "cpu_time": result.cpu_time,
        "refinements": result._refinements,
        **overall,
        "log_blocking": _written(result.log_blocking),
        "log_stderr": _written(result.log_stderr),
        "reliable": result.reliable.tolist(),
        # The first release always writes this member.
        "blame": None,
        **{name: _written(values) for name, values in result._figures.items()},
        "diagnostics": {name: _written(value) for name, value in result.diagnostics.items()},
        "request": request,
        "network": model.to_dict(result.network),
    }


def _version(result: Result, request: Mapping[str, Any]) -> int:
    is_new = "until" in request or request["options"].keys() - _FIRST_OPTIONS
    return max(
        [
            2 if is_new else 1,
            result.network._file_version,
            *(each.version for each in figures.FIGURES if each.name in result._figures),
            *(each.version for each in figures.ESTIMATED_FIGURES if each.name in result._estimates),
        ]
    )


def request_to_dict(request: Request) -> dict[str, Any]:
    """All of a request but its network. What the first release lacks is there only if used."""
    defaults = dataclasses.asdict(type(request.method)())
    options = {
        name: value
        for name, value in dataclasses.asdict(request.method).items()
        if name in _FIRST_OPTIONS or value != defaults[name]
    }
    rtol, atol = (x[0] if (x == x[0]).all() else x for x in (request.rtol, request.atol))
    return {
        "method": request.method.name,
        "options": options,
        "rtol": _written(rtol),
        "atol": _written(atol),
        "classes": None if request.asked.all() else np.flatnonzero(request.asked).tolist(),
        "samples": request.samples,
        "timeout": request.timeout,
        "seed": request.seed,
        **({"until": request.until} if request.is_overall else {}),
    }


def from_dict(data: Any, rule: Any = None) -> Result:
    """The result that `to_dict` has described."""
    if not isinstance(data, Mapping) or data.get("format") != FORMAT:
        raise InputError("this is not a saved lossnet result")
    model.check_version(data.get("version"), VERSIONS, "result")
    network = model.from_dict(_field(data, "network", dict), rule)
    count, diagnostics = network.n_classes, _field(data, "diagnostics", dict)
    overall, warnings = _overall(data, "overall"), tuple(_list(data, "warnings", str))
    result = Result(
        log_blocking=_numbers(data, "log_blocking", count, most=0.0),
        log_stderr=_numbers(data, "log_stderr", count),
        reliable=read_only(np.array(_list(data, "reliable", bool, count))),
        converged=_field(data, "converged", bool),
        overall=overall,
        overall_bandwidth=overall,
        explanation=_field(data, "explanation", str),
        warnings=warnings,
        diagnostics={
            name: diagnostic(_number_or_numbers(diagnostics, name)) for name in diagnostics
        },
        samples=_field(data, "samples", int),
        cpu_time=_number(data.get("cpu_time"), "cpu_time"),
        version=_field(data, "lossnet", str),
        _request=_request(_field(data, "request", dict), network),
        _refinements=_field(data, "refinements", int),
        _figures={
            each.name: _numbers(data, each.name, each.size(network), each.least, each.most)
            for each in figures.FIGURES
            if data.get(each.name) is not None or each.is_required(network)
        },
        _estimates={
            each.name: _overall(data, each.name)
            for each in figures.ESTIMATED_FIGURES
            if f"log_{each.name}" in data or each.is_required(network)
        },
        _warnings_by_topic=_topics(data, warnings),
    )
    if "log_overall_bandwidth" in data:
        return dataclasses.replace(result, overall_bandwidth=_overall(data, "overall_bandwidth"))
    overall, bandwidth = completed(network, result._classes, overall)
    return dataclasses.replace(result, overall=overall, overall_bandwidth=bandwidth)


def _topics(data: Mapping[str, Any], warnings: tuple[str, ...]) -> dict[str, str]:
    if data["version"] < 3:
        return topics.of_old_format(warnings)
    positions = _field(data, "warning_topics", dict)
    places = [_field(positions, topic, int) for topic in positions]
    if len({warnings[i] for i in places if i < len(warnings)}) < len(places):
        raise _damaged("warning_topics")
    return {topic: warnings[i] for topic, i in positions.items()}


def _overall(data: Mapping[str, Any], name: str) -> Overall:
    log_blocking, log_stderr = _numbers(data, f"log_{name}", 2).tolist()
    is_reliable = "log_overall_bandwidth" in data and _field(data, f"{name}_reliable", bool)
    return Overall(log_blocking, log_stderr, is_reliable)


def _request(data: Mapping[str, Any], network: Any) -> Request:
    options = _field(data, "options", dict)
    try:
        method = dataclasses.replace(resolve(_field(data, "method", str)), **options)
    except TypeError:
        raise _damaged("options") from None
    return Request.checked(
        network,
        method,
        rtol=_number_or_numbers(data, "rtol"),
        atol=_number_or_numbers(data, "atol"),
        classes=data.get("classes"),
        samples=data.get("samples"),
        timeout=data.get("timeout"),
        rng=_field(data, "seed", int),
        until=data.get("until", "classes"),
    )


def _written(values: Any) -> Any:
    plain = np.asarray(values, dtype=np.float64).tolist()
    if isinstance(plain, list):
        return [value if math.isfinite(value) else str(value) for value in plain]
    return plain if math.isfinite(plain) else str(plain)


def _damaged(name: str) -> InputError:
    return InputError(f"the saved result is damaged: {quoted(name)} is missing or invalid")


def _field(data: Mapping[str, Any], name: str, kind: type) -> Any:
    value = data.get(name)
    if type(value) is not kind or (isinstance(value, int) and value < 0):
        raise _damaged(name)
    return value


def _list(data: Mapping[str, Any], name: str, kind: type, count: int | None = None) -> list[Any]:
    values: list[Any] = _field(data, name, list)
    if count not in (None, len(values)) or not all(isinstance(value, kind) for value in values):
        raise _damaged(name)
    return values


def _number(value: Any, name: str) -> float:
    try:
        return float(value) if type(value) in (int, float) else _SPECIAL[value]
    except (KeyError, TypeError, OverflowError):
        raise _damaged(name) from None


def _numbers(
    data: Mapping[str, Any],
    name: str,
    count: int | None = None,
    least: float = -math.inf,
    most: float = math.inf,
) -> NDArray[np.float64]:
    values = np.array([_number(value, name) for value in _list(data, name, object, count)])
    if ((values < least) | (values > most)).any():
        raise _damaged(name)
    return read_only(values)


def _number_or_numbers(data: Mapping[str, Any], name: str) -> Any:
    value = data.get(name)
    return _numbers(data, name) if isinstance(value, list) else _number(value, name)

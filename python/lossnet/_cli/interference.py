"""The options that make the calls of an optical network disturb each other."""

import argparse

from lossnet._cli import values
from lossnet._support.errors import InputError
from lossnet.physics import Crosstalk, GaussianNoise, _Model

# The numbers that only Gaussian noise has, beside the power.
_NOISE_NUMBERS = {
    "margin": ("DB", "that a new call must have to spare"),
    "span": ("KM", "the most between amplifiers"),
    "attenuation": ("DB_PER_KM", "of the fibre"),
    "noise_figure": ("DB", "of the amplifiers"),
    "gamma": ("PER_W_KM", "the nonlinear coefficient"),
    "dispersion": ("PS_PER_NM_KM", "of the fibre"),
    "frequency": ("THZ", "of the carrier"),
}
_FIELDS = ("coupling", "power", "limits", "recheck", "every_place", *_NOISE_NUMBERS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "interference", "Needs --limits. Any other number may go by band, as in L:-6,C:-7."
    ).add_argument
    add(
        "--crosstalk",
        "--coupling",
        dest="coupling",
        type=_by_name,
        metavar="PER_METRE",
        help="the coupling between neighbouring cores, such as 6.4e-9",
    )
    add(
        "--power",
        type=_by_name,
        metavar="DBM",
        help="the launch power of each slot, which turns on Gaussian noise",
    )
    add(
        "--limits",
        type=_by_name,
        metavar="FORMAT:DB,...",
        help="the most crosstalk, or with --power the least signal-to-noise ratio; or one for all",
    )
    add(
        "--recheck",
        action=argparse.BooleanOptionalAction,
        help="whether calls in progress must stay within their limits (yes)",
    )
    add(
        "--every-place",
        action=argparse.BooleanOptionalAction,
        help="whether to look past a free place that is too noisy (only without --power)",
    )
    for name, (unit, words) in _NOISE_NUMBERS.items():
        default = getattr(GaussianNoise, name)
        add(_flag(name), type=_by_name, metavar=unit, help=f"{words} ({default})")


def chosen(args: argparse.Namespace) -> _Model | None:
    given = {name: vars(args)[name] for name in _FIELDS if vars(args)[name] is not None}
    if not given:
        return None
    if "power" not in given:
        for name in (name for name in given if name in _NOISE_NUMBERS):
            raise InputError(f"{_flag(name)} applies to Gaussian noise, which needs --power")
        if "coupling" not in given:
            raise InputError(f"{_flag(next(iter(given)))} needs --crosstalk or --power")
    if "limits" not in given:
        example = "16QAM:15.5,QPSK:9" if "power" in given else "16QAM:-25.6,QPSK:-19"
        raise InputError(f"interference needs each format's limit in dB, as in --limits {example}")
    return GaussianNoise(**given) if "power" in given else Crosstalk(**given)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _by_name(text: str) -> float | dict[str, float]:
    if ":" not in (text := text.replace("=", ":")):
        return values.number(text)
    return {name: values.number(value) for name, value in values.named(text, "the name").items()}

"""The slots and the length of each link of an optical network."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._link_values import (
    Capacity,
    MissingCapacityError,
    link_capacities,
    link_weights,
)
from lossnet.models._topology import Topology

LENGTHS = ("length", "distance", "dist", "km", "length_km", "distance_km", "weight")
ONE_SPECTRUM = "but lossnet models one core, one mode and one band on a link"


def link_slots(topology: Topology, slots: Capacity) -> NDArray[np.int64]:
    """`slots`, or else the links' own "slots" or "capacity"."""
    links = []
    for j, link in enumerate(topology.attributes):
        own = _one_spectrum(link, topology.label(j))
        links.append(link if own is None else {**link, "slots": own, "capacity": own})
    lacking = [j for j, link in enumerate(links) if link.get("capacity") is None]
    if slots is None and lacking:
        raise MissingCapacityError(
            f"{topology.label(lacking[0])} has no number of slots: give one, as in slots=320 "
            "(--slots 320 on the command line)"
        )
    return link_capacities(replace(topology, attributes=links), slots, None)


def link_lengths(topology: Topology, name: str | None, is_needed: bool) -> NDArray[np.float64]:
    """Kilometres; 1 for each link if there are none and they are not needed."""
    present = {key for link in topology.attributes for key in link}
    name = name or next((key for key in LENGTHS if key in present), None)
    if name:
        return link_weights(topology, name)
    if (np.abs(topology.positions) <= (180, 90)).all():
        return link_weights(topology, "distance")
    if is_needed:
        raise InputError(
            "the links have no length, and not all nodes have a longitude and a latitude: "
            "give each link a 'length' in km, or name its attribute with length="
        )
    return link_weights(topology, None)


def _one_spectrum(link: Mapping[str, Any], owner: str) -> Any:
    """The link's own slots, which some files give by fibre, band, core and mode."""
    for things in ("cores", "modes", "bands"):
        for key in (things, f"number_of_{things}", f"num_{things}"):
            value = link.get(key, 1)
            if (len(value) if isinstance(value, list | dict) else value) not in (1, "1"):
                raise InputError(f"{owner} has {key} {quoted(value)}, {ONE_SPECTRUM}")
    if isinstance(fibres := link.get("fibers"), list) and fibres:
        if len(fibres) > 1 or not isinstance(fibres[0], dict):
            raise InputError(f"{owner} has {len(fibres)} fibers, {ONE_SPECTRUM}")
        return _one_spectrum(fibres[0], owner)
    slots, levels = link.get("slots"), iter(["cores"])
    while isinstance(slots, dict | list) and slots:
        if isinstance(slots, dict):
            things, slots = f"bands ({quoted(' '.join(map(str, slots)))})", list(slots.values())
        else:
            things = next(levels, "modes")
        if len(slots) > 1:
            raise InputError(f"{owner} has slots for {len(slots)} {things}, {ONE_SPECTRUM}")
        slots = slots[0]
    return slots

"""Services: the kinds of call into which each stream of traffic is split."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lossnet._network import AnyPolicy, Hops, Network
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.pickling import pickled_in
from lossnet._support.text import quoted

Policy = AnyPolicy
CALL_WIDTH = replace(checks.BANDWIDTH, low=1)
_SHARE = checks.Quantity("share", 0, checks.MAX_LOAD)


@pickled_in("lossnet.models")
@dataclass(frozen=True)
class Service:
    """A kind of call: `bandwidth` units wide, and offered `share` of each demand's Erlangs.

    `sources` or `peakedness` go to each class of the service, as in `Network`.

    `holding_time` is the mean duration of its calls, and `name` goes into its classes' names.

    >>> import lossnet as ln
    >>> voice = ln.models.Service("voice", share=0.75)
    >>> video = ln.models.Service("video", bandwidth=4, share=0.25)
    >>> ln.models.cellular(1, 50, 8, services=[voice, video]).loads
    array([6., 2.])
    """

    name: str
    _: KW_ONLY
    bandwidth: int = 1
    share: float = 1.0
    holding_time: float = 1.0
    sources: float = np.inf
    peakedness: float = 1.0

    def __post_init__(self) -> None:
        owner = f"service {quoted(self.name)}"
        CALL_WIDTH.one(self.bandwidth, owner)
        _SHARE.one(self.share, owner)
        checks.HOLDING_TIME.one(self.holding_time, owner)
        checks.SOURCES.one(self.sources, owner)
        checks.PEAKEDNESS.one(self.peakedness, owner)
        checks.check_traffic(0, self.sources, self.peakedness, owner)


def with_services(
    capacities: ArrayLike,
    loads: NDArray[np.float64],
    routes: Hops,
    services: Iterable[Service] | None,
    *,
    class_names: Sequence[str],
    alternates: Sequence[Hops] = (),
    sources: ArrayLike | None = None,
    peakedness: ArrayLike | None = None,
    **options: Any,
) -> Network:
    """A network with a class for each route and service, route by route.

    `sources` and `peakedness` go by route, to each of its classes.
    """
    traffic: dict[str, Any] = {"sources": sources, "peakedness": peakedness}
    if services is None:
        return Network(
            capacities,
            loads,
            routes,
            class_names=class_names,
            alternates=alternates,
            **traffic,
            **options,
        )
    mix = list(services) if isinstance(services, Iterable) else [services]
    if not mix or not all(isinstance(service, Service) for service in mix):
        raise InputError(f"services must be a list of models.Service, not {quoted(services)}")
    n_links, n_routes = routes.shape
    n_hops = sum(len(hops.links) for hops in (routes, *alternates))
    checks.check_size(classes=n_routes * len(mix), hops=n_hops * len(mix))
    first, *others = (
        Hops(
            (n_links, n_routes * len(mix)),
            hops.links.repeat(len(mix)),
            np.add.outer(hops.classes * len(mix), np.arange(len(mix))).ravel(),
            np.outer(hops.units, [service.bandwidth for service in mix]).ravel(),
        )
        for hops in (routes, *alternates)
    )
    for name, given in traffic.items():
        own = [getattr(service, name) for service in mix]
        if given is None:
            traffic[name] = np.tile(own, n_routes)
        elif set(own) == {getattr(Service, name)}:
            traffic[name] = checks.spread(given, n_routes, name, "routes").repeat(len(mix))
        else:
            raise InputError(f"give {name} to the services or to the builder, not to both")
    return Network(
        capacities,
        np.outer(loads, [service.share for service in mix]).ravel(),
        first,
        alternates=others,
        class_names=[f"{name} {service.name}" for name in class_names for service in mix],
        holding_times=np.tile([service.holding_time for service in mix], n_routes),
        **traffic,
        **options,
    )

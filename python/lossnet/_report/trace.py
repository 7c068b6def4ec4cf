"""A trace: requests and their answers, as arrays, a table and pictures of the spectrum."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._report import export, table, wording
from lossnet._solving.arguments import arguments_at
from lossnet._support.checks import read_only
from lossnet._support.errors import InputError
from lossnet._support.pickling import pickled_in
from lossnet._support.text import quoted

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

    from lossnet._network import Network

# The largest spectrum that is rebuilt as an array, and the rows that are printed.
_MOST_CELLS = 10_000_000
_ROWS = 40
_DECIBELS = ("crosstalk", "snr")


@pickled_in("lossnet")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trace:
    """The answer of `trace`. Arrays have an entry for each request.

    Attributes
    ----------
    time, leaves
        When it arrives, and when it ends or would have.
    classes
        The position of its class.
    path, channel
        Which of its class's paths it was given, and its first channel. Both are -1 if refused.
    route, core, band, width
        The path's route, core and band, and the units taken. All are -1 if refused. A network
        without cores or bands has only core 0 and band 0.
    crosstalk, snr
        Under `physics.Crosstalk` and `physics.GaussianNoise`, the call's crosstalk or its
        signal-to-noise ratio in dB, as it was admitted. NaN if refused. None in other networks.
    """

    network: Network
    seed: int
    time: NDArray[np.float64]
    leaves: NDArray[np.float64]
    classes: NDArray[np.int64]
    path: NDArray[np.int64]
    channel: NDArray[np.int64]
    crosstalk: NDArray[np.float64] | None = None
    snr: NDArray[np.float64] | None = None
    _has_failed: bool = False
    _asked: object = None
    """What the core was asked for, if `arguments` must ask it again."""

    @property
    def route(self) -> NDArray[np.int64]:
        return self._of_paths(self.network._candidates["route"])

    @property
    def core(self) -> NDArray[np.int64]:
        return self._of_paths(self.network._candidates["core"])

    @property
    def band(self) -> NDArray[np.int64]:
        return self._of_paths(self.network._candidates["band"])

    @property
    def width(self) -> NDArray[np.int64]:
        routes = self.network._routes
        return self._of_paths(np.maximum.reduceat(routes.units, routes.path_starts[:-1]))

    def arguments(self, request: int) -> tuple[Any, ...]:
        """`free`, `paths` and `widths` as a rule sees them at this request.

        Any further parameters that the network's own rule names follow, in the rule's order.

        >>> import lossnet as ln
        >>> trace = ln.trace(ln.Network([4], [50], [[2]], policy="first-fit"), 3, rng=1)
        >>> free, paths, widths = trace.arguments(1)
        >>> free.tolist(), widths.tolist()
        ([[False, False, True, True]], [2])
        """
        request, routes = self._position(request), self.network._routes
        if self._asked is not None:
            return arguments_at(self.network, self._asked, self.seed, self._answers(request))
        first, end = routes.class_starts[self.classes[request] :][:2]
        hops = [self._hops(request, path) for path in range(end - first)]
        paths = np.full((len(hops), max(each.stop - each.start for each in hops)), -1, np.int64)
        for row, each in zip(paths, hops, strict=True):
            row[: each.stop - each.start] = routes.links[each]
        widths = routes.units[[each.start for each in hops]]
        free = self._holders(request, request) == -1
        return read_only(free), read_only(paths), read_only(widths)

    def plot(self, request: int = -1, *, ax: Axes | None = None) -> Axes:
        """The spectrum, links by channels, just after this request. Its own call is in red.

        The plot goes on the matplotlib axes `ax`, by default new ones, and the axes are returned.

        >>> import lossnet as ln
        >>> trace = ln.trace(ln.Network([4], [50], [[2]], policy="first-fit"), 3, rng=1)
        >>> trace.plot(1).figure.savefig("spectrum.svg")
        """
        from lossnet._report.policy_plots import plot_spectrum

        request = self._position(request)
        name = quoted(self.network.class_names[self.classes[request]])
        title = f"After request {request}, of class {name}: {self._fate(request) or 'in red'}"
        holders = self._holders(request, request + 1)
        axes: Axes = plot_spectrum(holders, request, self.network, title, ax)
        return axes

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each request.

        >>> import lossnet as ln
        >>> trace = ln.trace(ln.Network([4], [50], [[2]], policy="first-fit"), 3, rng=1)
        >>> trace.to_pandas()["channel"].tolist()
        [0, 2, -1]
        """
        rows = self._table(range(len(self)))
        frame: pandas.DataFrame = export.to_pandas(rows).set_index("request")
        return frame

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()

    def _position(self, request: int) -> int:
        if not isinstance(request, numbers.Integral) or not -len(self) <= request < len(self):
            raise InputError(f"there is no request {quoted(request)} in a trace of {len(self):,}")
        return int(request) % len(self)

    def _answers(self, count: int) -> list[tuple[int, int]]:
        return list(zip(self.path[:count].tolist(), self.channel[:count].tolist(), strict=True))

    def _of_paths(self, values: NDArray[Any]) -> NDArray[np.int64]:
        """For each request, the entry of `values` for its path, or -1 if it was refused."""
        paths = self.network._routes.class_starts[self.classes] + self.path
        return read_only(np.where(self.path < 0, -1, values[paths]).astype(np.int64))

    def _hops(self, request: int, path: int) -> slice:
        routes = self.network._routes
        number = routes.class_starts[self.classes[request]] + path
        return slice(*routes.path_starts[number : number + 2].tolist())

    def _holders(self, request: int, before: int) -> NDArray[np.int64]:
        """At the time of `request`, the request that holds each channel of each link.

        Only the first `before` requests count.
        A free channel has -1, and one past the link's capacity -2.
        """
        network, routes = self.network, self.network._routes
        if not network._assigns_channels:
            raise InputError(
                f"there is no spectrum under {network._policy_name}: it has no channels"
            )
        if network.n_links * int(network.capacities.max()) > _MOST_CELLS:
            raise InputError(f"the spectrum has more than the limit of {_MOST_CELLS:,} channels")
        holders = -1 - (np.arange(network.capacities.max()) >= network.capacities[:, np.newaxis])
        is_held = (self.path[:before] >= 0) & (self.leaves[:before] > self.time[request])
        for call in np.flatnonzero(is_held).tolist():
            hops, first = self._hops(call, self.path[call]), self.channel[call]
            holders[routes.links[hops], first : first + routes.units[hops.start]] = call
        return np.asarray(holders, np.int64)

    def _fate(self, request: int) -> str:
        if self._has_failed and request == len(self) - 1:
            return "the rule failed"
        return "refused" if self.path[request] < 0 else ""

    def _table(self, requests: range) -> export.Table:
        network, routes, some = self.network, self.network._routes, list(requests)
        taken = [self._hops(i, self.path[i]) if self.path[i] >= 0 else slice(0) for i in some]
        spectrum = ("route", "core", "band") if network._spectra > 1 else ()
        rows: export.Table = {
            "request": some,
            "time": self.time[some].tolist(),
            "leaves": self.leaves[some].tolist(),
            "class": [network.class_names[k] for k in self.classes[some]],
            "path": self.path[some].tolist(),
            **{name: getattr(self, name)[some].tolist() for name in spectrum},
            "channel": self.channel[some].tolist(),
            "width": [int(routes.units[hops].max(initial=0)) for hops in taken],
            **{
                name: decibels[some].tolist()
                for name in _DECIBELS
                if (decibels := getattr(self, name)) is not None
            },
            "links": [" ".join(network.link_names[j] for j in routes.links[x]) for x in taken],
        }
        if not network._assigns_channels:
            del rows["channel"]
        return rows

    def _display(self) -> table.Display:
        shown = range(max(len(self) - _ROWS, 0), len(self))
        rows, fates = self._table(shown), [self._fate(request) for request in shown]
        columns = []
        for title, cells in rows.items():
            texts = [f"{cell:.4f}" if isinstance(cell, float) else str(cell) for cell in cells]
            if title in ("path", "route", "core", "band", "channel", "width", *_DECIBELS, "links"):
                texts = [
                    fate * (title == "links") if fate else text
                    for text, fate in zip(texts, fates, strict=True)
                ]
            columns.append(table.Column(title, texts, is_text=title in ("class", "links")))
        refused = int((self.path < 0).sum()) - self._has_failed
        return table.Display(
            [f"{wording.counted(len(self), 'request')} to an empty network, {refused:,} refused."],
            columns,
            [f"These are the last {_ROWS}." * (len(self) > _ROWS), f"Seed {self.seed}."],
        )

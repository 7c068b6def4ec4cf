from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

__all__ = [
    "SOURCE_HASH",
    "Environments",
    "Interface",
    "Network",
    "Solver",
    "__version__",
    "available_threads",
    "gaussian_fit",
    "link_occupancy",
    "most_likely_blocking_state",
    "sample_states",
    "trace",
    "vector_path",
]

__version__: str
SOURCE_HASH: str

def available_threads() -> int: ...
def gaussian_fit(load: float, calls: float) -> tuple[float, float, float]: ...
def most_likely_blocking_state(network: Network, index: int) -> NDArray[np.float64]: ...
def sample_states(network: Network, rows: NDArray[np.int64], seed: int, threads: int) -> None: ...
def trace(
    network: Network, requests: object, seed: int
) -> tuple[dict[str, NDArray[Any]], Exception | None]: ...
def vector_path() -> str: ...
def link_occupancy(capacity: int, loads: list[float], widths: list[int]) -> NDArray[np.float64]: ...

@final
class Network:
    def __new__(
        cls,
        capacities: NDArray[np.int64],
        loads: NDArray[np.float64],
        holding_times: NDArray[np.float64],
        paths: tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]],
        policy: tuple[str | None, str, Sequence[int], Sequence[int]],
        bit_rates: NDArray[np.float64],
        rule: object = None,
        sources: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None,
        routes: NDArray[np.int64] | None = None,
        moves: tuple[NDArray[Any], ...] | None = None,
        interference: object | None = None,
    ) -> Self: ...

@final
class Interface:
    def __new__(
        cls, network: Network, observation: str, actions: str, nodes: int, ends: NDArray[np.int64]
    ) -> Self: ...
    @property
    def observation_length(self) -> int: ...
    @property
    def action_count(self) -> int: ...
    def warm_up(self, rows: int) -> int: ...

_Shown: TypeAlias = tuple[NDArray[np.float32], NDArray[np.bool_], NDArray[np.int64]]

@final
class Environments:
    def __new__(cls, interface: Interface, seeds: list[int], threads: int) -> Self: ...
    def show(self) -> _Shown: ...
    def step(self, actions: NDArray[np.int64]) -> tuple[NDArray[np.float64], _Shown]: ...
    def __deepcopy__(self, _memo: object) -> Self: ...

@final
class Solver:
    def __new__(
        cls,
        network: Network,
        method: tuple[str, str],
        tolerance: tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]],
        samples: int | None,
        is_timed: bool,
        seed: int,
        until_overall: bool,
        rivals: list[Network] | None = None,
        races_dropping: bool = False,
    ) -> Self: ...
    @staticmethod
    def for_agent(
        interface: Interface,
        agent: Callable[[NDArray[np.float32], NDArray[np.bool_]], NDArray[np.int64]],
        rtol: float,
        samples: int | None,
        is_timed: bool,
        seed: int,
    ) -> Solver: ...
    def complete(self, threads: int, tick: Callable[[float, float], bool]) -> None: ...
    def next_round(
        self, threads: int, tick: Callable[[float, float], bool]
    ) -> tuple[list[bytes], float, float]: ...
    def work(self, tasks: list[bytes]) -> list[bytes]: ...
    def merge(self, tallies: list[bytes]) -> None: ...
    def outcome(self) -> dict[str, Any] | None: ...

"""What the importance-sampled estimators on one link have in common."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from lossnet.analytic._arguments import number

LEAST_LOAD, MOST_LOAD = 1e-50, 1e50
_MOST_SERVERS = 20_000
_GRID_POINTS = 25


def checked_load(name: str, load: float) -> float:
    return number(name, load, least=LEAST_LOAD, most=MOST_LOAD)


def checked_link(load: float, servers: int) -> tuple[float, int]:
    count = number("servers", servers, least=1, most=_MOST_SERVERS, whole=True)
    return checked_load("load", load), int(count)


def cheapest_twist(cost: Callable[[float], float], load: float, servers: int) -> float:
    """The twist of least `cost`, from the true load to 100 times the load or the servers.

    Costs are infinite over much of that range, so a grid finds the valley before it is refined.
    """
    # The points crowd towards the true load, where the valley of a large link is narrow.
    span = math.log(100 * max(load, servers) / load)
    grid = span * np.linspace(0, 1, _GRID_POINTS) ** 3

    def height(log_factor: float) -> float:
        value = cost(load * math.exp(log_factor))
        return math.log(min(max(value, 1e-308), 1e308))

    heights = np.array([height(point) for point in grid])
    best = int(np.argmax(heights <= heights.min() + 1e-9))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = optimize.minimize_scalar(height, bounds=bounds, options={"xatol": 1e-6})
    return load * math.exp(refined.x if refined.fun < heights[best] - 1e-9 else grid[best])

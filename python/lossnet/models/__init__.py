"""Builders of networks: standard shapes, links and routes by name, and graphs with demands."""

from lossnet.models._graph import from_graph
from lossnet.models._named import from_routes
from lossnet.models._services import Service
from lossnet.models._shapes import cellular, single_link, star

__all__ = ["Service", "cellular", "from_graph", "from_routes", "single_link", "star"]

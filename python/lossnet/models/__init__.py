"""Builders of networks: standard shapes, links and routes by name, graphs and optical networks."""

from lossnet.models._cellular import cellular
from lossnet.models._graph import from_graph
from lossnet.models._named import from_routes
from lossnet.models._optical import optical
from lossnet.models._services import Service
from lossnet.models._shapes import single_link, star

__all__ = ["Service", "cellular", "from_graph", "from_routes", "optical", "single_link", "star"]

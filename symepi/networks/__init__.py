"""Networks to start a simulation from: graphs, matrices and files, as one simple undirected graph."""

from symepi.networks.convert import as_network
from symepi.networks.files import read_network
from symepi.networks.network import Network

__all__ = ["Network", "as_network", "read_network"]

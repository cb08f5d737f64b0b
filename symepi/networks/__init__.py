"""Networks to start a simulation from: graphs, matrices and files, as a simple undirected graph or timed contacts."""

from symepi.networks.contacts import Contacts
from symepi.networks.convert import as_network
from symepi.networks.files import read_contacts, read_network
from symepi.networks.network import Network

__all__ = ["Contacts", "Network", "as_network", "read_contacts", "read_network"]

"""Networks as people have them: by name, in a file of any common kind, or as a networkx graph."""

from ezsegway.networks.loading import load_network
from ezsegway.networks.topology import Demand, Topology

__all__ = ["Demand", "Topology", "load_network"]

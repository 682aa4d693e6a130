"""PyPSA's networks at one snapshot, as objects, netCDF files or CSV folders."""

from scheduling.cases.pypsa.network import network_fields
from scheduling.cases.pypsa.snapshot import is_network, load_network

__all__ = ["is_network", "load_network", "network_fields"]

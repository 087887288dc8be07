"""Kriging with local error estimates: arrays in, arrays out, on numpy and scipy alone."""

from .data import Network, Sites, Stations
from .errors import Cancelled, InputError
from .progress import Progress
from .settings import Settings

__all__ = ["Cancelled", "InputError", "Network", "Progress", "Settings", "Sites", "Stations"]

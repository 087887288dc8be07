"""Kriging with local error estimates: arrays in, arrays out, on numpy and scipy alone."""

from .data import Network, Sites, Stations
from .errors import Cancelled, InputError
from .fitting import fit
from .model import Model
from .progress import Progress
from .settings import Settings
from .storage import load_model, save_model
from .summary import station_table, summarise
from .transforms import Prediction

__all__ = [
    "Cancelled",
    "InputError",
    "Model",
    "Network",
    "Prediction",
    "Progress",
    "Settings",
    "Sites",
    "Stations",
    "fit",
    "load_model",
    "save_model",
    "station_table",
    "summarise",
]

"""Kriging with local error estimates: arrays in, arrays out, on numpy and scipy alone.

Only the names in `__all__` are public. They keep working in every later release; the modules behind them may change.
"""

from .areas import predict_area
from .data import Network, Sites, Stations
from .errors import Cancelled, InputError
from .fitting import fit
from .model import Model
from .progress import Progress
from .results import Estimate, NetworkSummary, StationTable, Summary
from .settings import Settings
from .simulation import Simulation
from .storage import load_model, save_model
from .summary import station_table, summarise
from .transforms import Prediction

__all__ = [
    "Cancelled",
    "Estimate",
    "InputError",
    "Model",
    "Network",
    "NetworkSummary",
    "Prediction",
    "Progress",
    "Settings",
    "Simulation",
    "Sites",
    "StationTable",
    "Stations",
    "Summary",
    "fit",
    "load_model",
    "predict_area",
    "save_model",
    "station_table",
    "summarise",
]

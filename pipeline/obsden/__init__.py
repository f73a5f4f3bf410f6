"""Choose each day's independent GNSS baselines from a RINEX archive.

The names listed here are the public interface. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from obsden.errors import ObsdenError, RinexError, RinexWarning, SettingError

if TYPE_CHECKING:
    from obsden.arrays import count_common, select_baselines
    from obsden.results.dataset import open_results
    from obsden.rinex.dataset import from_georinex, read_rinex
    from obsden.simulation import simulate
    from obsden.workflow.runner import run

__version__ = "0.1.0"

__all__ = [
    "ObsdenError",
    "RinexError",
    "RinexWarning",
    "SettingError",
    "count_common",
    "from_georinex",
    "open_results",
    "read_rinex",
    "run",
    "select_baselines",
    "simulate",
]

# Imported on first use, so that the command starts without Dask, numba or xarray.
_HOMES = {
    "count_common": "arrays",
    "from_georinex": "rinex.dataset",
    "open_results": "results.dataset",
    "read_rinex": "rinex.dataset",
    "run": "workflow.runner",
    "select_baselines": "arrays",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'obsden' has no attribute {name!r}")
    return getattr(import_module(f"obsden.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""Choose each day's independent GNSS baselines from a RINEX archive.

The names listed here are the public interface. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from obsden.errors import ObsdenError, RinexError, RinexWarning, SettingError

if TYPE_CHECKING:
    from obsden import plot
    from obsden.accuracy.scoring.evaluation import evaluate
    from obsden.accuracy.solving.runner import solve
    from obsden.arrays import count_common, select_baselines
    from obsden.results.dataset import open_results
    from obsden.rinex.dataset import from_georinex, read_rinex
    from obsden.simulation import simulate
    from obsden.views.report.document import report
    from obsden.workflow.reselection import select
    from obsden.workflow.runner import run

__version__ = "0.1.0"

__all__ = [
    "ObsdenError",
    "RinexError",
    "RinexWarning",
    "SettingError",
    "count_common",
    "evaluate",
    "from_georinex",
    "open_results",
    "plot",
    "read_rinex",
    "report",
    "run",
    "select",
    "select_baselines",
    "simulate",
    "solve",
]

# Imported on first use, so that the command starts without Dask, numba or xarray.
_HOMES = {
    "count_common": "arrays",
    "evaluate": "accuracy.scoring.evaluation",
    "from_georinex": "rinex.dataset",
    "open_results": "results.dataset",
    "read_rinex": "rinex.dataset",
    "report": "views.report.document",
    "run": "workflow.runner",
    "select": "workflow.reselection",
    "select_baselines": "arrays",
    "simulate": "simulation",
    "solve": "accuracy.solving.runner",
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("obsden.plot")
    if name not in _HOMES:
        raise AttributeError(f"module 'obsden' has no attribute {name!r}")
    return getattr(import_module(f"obsden.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

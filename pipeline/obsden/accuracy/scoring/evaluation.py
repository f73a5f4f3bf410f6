"""Score solutions against a reference."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from obsden.accuracy.paths import StrPath
from obsden.accuracy.scoring import statistics
from obsden.accuracy.scoring.comparison import Comparison, LeftOut, compare
from obsden.accuracy.scoring.series import Series, read_reference, read_series
from obsden.accuracy.scoring.statistics import Floats
from obsden.errors import ObsdenError, SettingError
from obsden.text.wording import counted, some

_GROSS_MM = 1000

log = logging.getLogger("obsden")


@dataclass(frozen=True)
class Evaluation:
    """How solutions compare with a reference. Lengths are in mm."""

    table: pd.DataFrame  # By solution, with the columns of the CSV file.
    errors: pd.DataFrame  # solution, day, station, east, north, up.
    left_out: pd.DataFrame  # day, station, reason.
    resampled: str  # "day" or "station": what the bootstrap draws.
    weights: tuple[float, float] | None  # x1 and x2, given solutions shortest and obs-max.


def evaluate(
    solutions: Mapping[str, StrPath], reference: StrPath, *, helmert: int | None = None
) -> Evaluation:
    """Score solutions on the station-days that they all have, as `obsden evaluate` does.

    Parameters
    ----------
    solutions
        By name: a SINEX or Bernese CRD file, or a folder or glob of daily ones.
    reference
        The same, or a table of coordinates. One file serves all days, moved by its velocities.
    helmert
        3 or 7: take a translation, or a similarity transformation, out of each solution's day.

    Returns
    -------
    Evaluation
        Solution minus reference, in mm east, north and up, and the statistics. Nothing is written.

    Raises
    ------
    SettingError
        For a wrong call, or a file that cannot be used.
    ObsdenError
        If no station-day is in all the solutions and the reference.
    """
    if not isinstance(solutions, Mapping) or not solutions:
        raise SettingError("There is no solution to score. Give each by name, as NAME=PATH.")
    if helmert not in (None, *statistics.LEAST_STATIONS):
        raise SettingError(f"helmert = {helmert!r}: it should be 3 or 7.")
    series = {name: read_series(path) for name, path in solutions.items()}
    comparison = compare(series, read_reference(reference), helmert)
    if not comparison.errors:
        raise ObsdenError(_why_nothing(series, comparison))
    names, errors = list(series), np.concatenate(comparison.errors, axis=1)
    _warn_of_gross_errors(errors, comparison)
    days, units = np.unique(np.array(comparison.days, "datetime64[D]"), return_inverse=True)
    table = _table(names, errors, units if len(days) > 1 else np.arange(len(units)))
    return Evaluation(
        table,
        _error_rows(names, errors, comparison),
        pd.DataFrame(comparison.left_out, columns=LeftOut._fields),
        "day" if len(days) > 1 else "station",
        _weights(table),
    )


def _table(names: list[str], errors: Floats, units: np.typing.NDArray[np.intp]) -> pd.DataFrame:
    table = pd.DataFrame(statistics.moments(errors), pd.Index(names, name="solution"))
    table.insert(0, "n", errors.shape[1])
    rms = table["rms_3d"].to_numpy()
    table["epsilon"] = epsilon = rms.mean()
    for multiple in statistics.MULTIPLES:
        table[f"percent_under_{multiple}eps"] = statistics.percent_under(errors, multiple * epsilon)
    if len(names) > 1:
        low, high = statistics.difference_intervals(errors, units)
        for other, name in enumerate(names):
            table[f"minus_{name}"] = rms - rms[other]
            table[f"low_minus_{name}"], table[f"high_minus_{name}"] = low[:, other], high[:, other]
    if weights := _weights(table):
        table["x1"], table["x2"] = weights
    return table


def _weights(table: pd.DataFrame) -> tuple[float, float] | None:
    rms = {str(name).lower().replace("_", "-"): value for name, value in table["rms_3d"].items()}
    if "shortest" in rms and "obs-max" in rms:
        return statistics.posterior_weights(rms["shortest"], rms["obs-max"])
    return None


def _error_rows(names: list[str], errors: Floats, comparison: Comparison) -> pd.DataFrame:
    labels = {
        "solution": np.repeat(names, errors.shape[1]),
        "day": comparison.days * len(names),
        "station": comparison.stations * len(names),
    }
    components = dict(zip(("east", "north", "up"), errors.reshape(-1, 3).T, strict=True))
    return pd.DataFrame({**labels, **components})


def _warn_of_gross_errors(errors: Floats, comparison: Comparison) -> None:
    worst = np.linalg.norm(errors, axis=2).max(axis=0)
    if gross := sorted({comparison.stations[index] for index in np.flatnonzero(worst > _GROSS_MM)}):
        log.warning(
            f"{counted(len(gross), 'station')} with errors of over a metre will dominate the "
            f"figures: {some(gross, 5)}. Check the markers, the frames and the datum."
        )


def _why_nothing(series: Mapping[str, Series], comparison: Comparison) -> str:
    spans = [
        f"{name} has {some([str(d) for d in sorted(days)], 2)}" for name, days in series.items()
    ]
    reasons = sorted({left.reason for left in comparison.left_out})
    return (
        f"No station-day can be scored: {'; '.join(reasons[:4])}.\n"
        f"{'; '.join(spans)}. Give solutions and a reference that share days and stations."
    )

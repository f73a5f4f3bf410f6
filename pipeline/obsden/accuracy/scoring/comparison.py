"""Solutions minus the reference, on the station-days that they all have."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np

from obsden.accuracy.pairing import Placed, pair_up, placed_on
from obsden.accuracy.scoring.series import Reference, Series
from obsden.accuracy.scoring.statistics import LEAST_STATIONS, Floats, without_helmert
from obsden.stations.geodesy import Position, enu_rotation
from obsden.stations.sites import Coordinates, Site, noon
from obsden.text.wording import counted, some

_STILL_DAYS = 30  # In which a plate moves a few millimetres.

log = logging.getLogger("obsden")


class LeftOut(NamedTuple):
    """A station-day that some solution has, and that is not scored."""

    day: date
    station: str
    reason: str


@dataclass
class Comparison:
    """The scored station-days, with each day's errors as (solution, station, e/n/u) in mm."""

    days: list[date] = field(default_factory=list)
    stations: list[str] = field(default_factory=list)
    errors: list[Floats] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    unmoved: set[str] = field(default_factory=set)  # Their reference is of another time.

    def leave_out(self, day: date, stations: list[Placed], reason: str) -> None:
        """Record why stations are not scored on a day."""
        self.left_out += [LeftOut(day, station.name.text, reason) for station in stations]


def compare(
    solutions: Mapping[str, Series], reference: Reference, helmert: int | None
) -> Comparison:
    """Match by day and station. A Helmert fit is made for each solution and day."""
    comparison = Comparison()
    for day in sorted({day for series in solutions.values() for day in series}):
        placed = {
            name: placed_on(day, series[day].sites) if day in series else []
            for name, series in solutions.items()
        }
        _compare_day(comparison, day, placed, reference(day), helmert)
    comparison.left_out = sorted(set(comparison.left_out))  # Several solutions lose the same ones.
    if unmoved := sorted(comparison.unmoved):
        log.warning(
            f"The reference is over {_STILL_DAYS} days away and has no velocity for "
            f"{counted(len(unmoved), 'station')} ({some(unmoved, 3)}), so plate motion counts as "
            "error. Give a SINEX with velocities, or a CRD with its VEL beside it."
        )
    return comparison


def _compare_day(
    comparison: Comparison,
    day: date,
    solutions: Mapping[str, list[Placed]],
    reference: Coordinates | None,
    helmert: int | None,
) -> None:
    if reference is None:
        for stations in solutions.values():
            comparison.leave_out(day, stations, "no reference for the day")
        return
    known = placed_on(day, reference.sites)
    found = {name: _match(comparison, day, placed, known) for name, placed in solutions.items()}
    common = _in_all(comparison, day, found, known)
    if helmert and len(common) < LEAST_STATIONS[helmert]:
        reason = f"fewer than the {LEAST_STATIONS[helmert]} stations that --helmert {helmert} needs"
        comparison.leave_out(day, [known[index] for index in common], reason)
    elif common:
        truth = np.array([known[index].position for index in common])
        solved = np.array([[positions[index] for index in common] for positions in found.values()])
        comparison.errors.append(_local_errors(solved, truth, helmert))
        comparison.days += [day] * len(common)
        comparison.stations += [known[index].name.text for index in common]
        sites = (reference.sites[index] for index in common)
        comparison.unmoved |= {site.name.text for site in sites if _is_outdated(site, day)}


def _match(
    comparison: Comparison, day: date, stations: list[Placed], known: list[Placed]
) -> dict[int, Position]:
    """Return a solution's positions, by their stations' places in the reference."""
    pairs, codes = pair_up(stations, known), {entry.name.code for entry in known}
    for station in (station for index, station in enumerate(stations) if index not in pairs):
        namesake = ", which has another site of that code" if station.name.code in codes else ""
        comparison.leave_out(day, [station], f"not in the reference{namesake}")
    return {index: stations[station].position for station, index in pairs.items()}


def _in_all(
    comparison: Comparison, day: date, found: Mapping[str, dict[int, Position]], known: list[Placed]
) -> list[int]:
    common = []
    for index in sorted({index for positions in found.values() for index in positions}):
        if lacking := [name for name, positions in found.items() if index not in positions]:
            comparison.leave_out(day, [known[index]], f"not in {', '.join(lacking)}")
        else:
            common.append(index)
    return common


def _local_errors(solved: Floats, truth: Floats, helmert: int | None) -> Floats:
    differences = solved - truth
    if helmert:
        differences = np.stack([without_helmert(each, truth, helmert) for each in differences])
    return np.asarray(1000 * np.einsum("nij,snj->sni", enu_rotation(truth), differences))


def _is_outdated(site: Site, day: date) -> bool:
    solution = site.solution_at(noon(day))
    if solution.velocity or not solution.epoch:
        return False
    return abs(noon(day) - solution.epoch).days > _STILL_DAYS

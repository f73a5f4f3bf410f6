"""Bernese velocity files (.VEL), which go with the CRD of the same name."""

import logging
import re
from dataclasses import replace
from pathlib import Path

from obsden.errors import SettingError
from obsden.stations.geodesy import Position, as_position
from obsden.stations.sites import Coordinates, Site
from obsden.text.decoding import read_text

_CAPTIONS = re.compile(r"\s*NUM\s+STATION NAME\s+VX\b", re.IGNORECASE)
_RATE = r"\s+([-+]?\d*[.,]\d+(?:[Ee][-+]?\d+)?)"
_ROW = re.compile(rf"(?:\s{{0,4}}(?:\d+|\*+)\s+|\s*)(\S.*?){_RATE * 3}(?:\s+[^\s\d].*)?\s*")

log = logging.getLogger("obsden")


def with_velocities(crd: Coordinates) -> Coordinates:
    """Give a CRD the velocities of the .VEL beside it, if any. Other formats stay as they are."""
    beside = (crd.path.with_suffix(suffix) for suffix in (".VEL", ".vel"))
    path = next((path for path in beside if path.is_file()), None)
    if path is None or crd.format != "CRD":
        return crd
    if crd.epoch is None:
        raise SettingError(f"{crd.path} has no EPOCH, which {path.name} needs. Add it on line 3.")
    velocities = _read_velocities(path)
    log.info(f"Velocities: {path}")

    def moving(site: Site) -> Site:
        velocity = velocities.get(_key(site.name.text))
        return replace(site, solutions=(replace(site.solutions[0], velocity=velocity),))

    return replace(crd, sites=tuple(map(moving, crd.sites)))


def _read_velocities(path: Path) -> dict[str, Position]:
    """Return ECEF metres a year, by station name."""
    lines = enumerate(read_text(path).replace("\xa0", " ").split("\n"), start=1)
    if not any(_CAPTIONS.match(line) for _, line in lines):
        raise SettingError(f"{path} has no line 'NUM  STATION NAME  VX'. Correct it, or move it.")
    velocities = {}
    for number, line in lines:
        if found := _ROW.fullmatch(line[:200].replace("\u2212", "-")):
            rates = [float(rate.replace(",", ".")) for rate in found.group(2, 3, 4)]
            velocities[_key(found[1])] = as_position(rates)
        elif line.strip() and not line.lstrip().startswith("#"):
            raise SettingError(
                f"{path}, line {number}: expected a number, a station name, and VX, VY and VZ in "
                "metres a year. Correct or remove the line."
            )
    return velocities


def _key(name: str) -> str:
    return " ".join(name.upper().split())

"""The file of --coordinates: SINEX, a Bernese CRD or a table, told apart by content."""

import math
from pathlib import Path

from obsden.errors import SettingError
from obsden.stations.crd import is_crd, parse_crd
from obsden.stations.geodesy import Position, as_position, geodetic_to_ecef
from obsden.stations.names import Name, find_domes, parse_name
from obsden.stations.sinex import is_sinex, parse_sinex
from obsden.stations.sites import Coordinates, Site, Solution, checked_sites
from obsden.text.decoding import read_text
from obsden.text.tables import NoHeaderError, Row, Table, parse_table

NAME_COLUMNS = {
    "station": (
        *("code", "station code", "site code", "station id", "site id", "site", "sta", "stn"),
        *("long name", "marker", "marker name", "station name", "site name", "name", "point"),
        *("id", "stations", "sites"),
    ),
    "domes": ("domes number", "marker number"),
}

_XYZ = ("x", "y", "z")
_COLUMNS = {
    **NAME_COLUMNS,
    **{axis: (f"ecef {axis}", f"{axis} ecef", f"sta{axis}", f"pos {axis}") for axis in _XYZ},
    "latitude": ("lat",),
    "longitude": ("lon", "long", "lng"),
    "height": (
        *("ellipsoidal height", "ellipsoid height", "ell height", "h ell", "h", "hgt", "ht"),
        *("altitude", "alt", "elevation", "elev"),
    ),
}
_NEEDS = (("station", *_XYZ), ("station", "latitude", "longitude"))
# To metres or degrees. Anything else in brackets, such as a frame, is taken as a remark.
_SCALES = {"km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "feet": 0.3048, "gon": 0.9}
_SCALES |= dict.fromkeys(("rad", "radian", "radians"), math.degrees(1))


def read_coordinates(path: Path) -> Coordinates:
    """Read a coordinates file of any format. Raises SettingError if it gives no position."""
    return parse_coordinates(read_text(path), path)


def parse_coordinates(text: str, path: Path) -> Coordinates:
    """Read the text of a coordinates file. `path` is for messages."""
    parse = parse_sinex if is_sinex(text) else parse_crd if is_crd(text) else _parse_csv
    coordinates = parse(text, path)
    if not coordinates.sites:
        raise SettingError(f"{path} has a header but no stations. Add a row for each.")
    return coordinates


def row_name(table: Table, row: Row) -> Name:
    """Return the name in a table that was read with NAME_COLUMNS."""
    text, domes = table.text(row, "station"), find_domes(row.cells.get("domes", ""))
    return parse_name(f"{text} {domes}" if domes and not find_domes(text) else text)


def _parse_csv(text: str, path: Path) -> Coordinates:
    try:
        table = parse_table(text, path, _COLUMNS, _NEEDS)
    except NoHeaderError:
        raise SettingError(
            f"{path} is neither SINEX, a Bernese CRD, nor a table with the header "
            "'station,x,y,z' or 'station,latitude,longitude,height'. Give one of these."
        ) from None
    rows = (
        (row.line, Site(row_name(table, row), (Solution(_position(table, row)),)))
        for row in table.rows
    )
    return Coordinates(path, "CSV", checked_sites(rows, path))


def _position(table: Table, row: Row) -> Position:
    def value(column: str) -> float:
        return table.number(row, column) * _SCALES.get(table.units[column], 1.0)

    has_xyz = all(axis in table.units for axis in _XYZ)
    has_angles = "latitude" in table.units and "longitude" in table.units
    if has_xyz and (not has_angles or any(row.cells[axis] for axis in _XYZ)):
        return value("x"), value("y"), value("z")
    latitude, longitude = value("latitude"), value("longitude")
    if abs(latitude) > 90 or not -180 <= longitude <= 360:
        raise table.error(
            row,
            f"latitude {latitude:g} or longitude {longitude:g} is out of range. "
            "Give decimal degrees, and check that the two are not swapped.",
        )
    height = value("height") if "height" in table.units else 0.0
    return as_position(geodetic_to_ecef(latitude, longitude, height))

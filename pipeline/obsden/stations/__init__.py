"""Stations: their ids, Bernese names and positions, and the files that give them."""

from obsden.stations.catalogue import Catalogue
from obsden.stations.markers import Marker, station_code
from obsden.stations.roster import LeftOut, Roster, Station, identify_stations

__all__ = [
    "Catalogue",
    "LeftOut",
    "Marker",
    "Roster",
    "Station",
    "identify_stations",
    "station_code",
]

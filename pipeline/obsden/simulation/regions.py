"""Where simulated stations stand: boxes of land, crowded where real networks are."""

from typing import NamedTuple


class Region(NamedTuple):
    """A box in degrees of latitude and longitude. `weight` is its relative share of stations."""

    name: str
    south: float
    north: float
    west: float
    east: float
    weight: float


# The first stations take one region each, in this order. Each region is within sight of the
# satellites of an earlier one, so that even a network of two or three is connected.
REGIONS = (
    Region("Central Europe", 46, 53, 6, 24, 16),
    Region("Eastern United States", 34, 41, -96, -79, 8),
    Region("Honshu", 35.2, 36.6, 136.7, 140, 7),
    Region("Western United States", 35, 48, -120, -103, 11),
    Region("India", 16, 27, 74, 81, 1.5),
    Region("Brazil", -22, -5, -60, -42, 3),
    Region("Southern Africa", -30, -15, 18, 30, 2),
    Region("Eastern Australia", -34, -22, 139, 149, 3),
    Region("France", 44, 49, 0, 6, 5),
    Region("China", 25, 39, 101, 117, 4),
    Region("Western Canada", 50, 62, -124, -97, 2),
    Region("Argentina", -38, -24, -70, -59, 2),
    Region("Scandinavia", 59.5, 63.5, 9, 17, 3),
    Region("Iberia", 37.5, 43, -8, -1.5, 4),
    Region("Central Asia", 38, 52, 62, 88, 1),
    Region("East Africa", -8, 10, 30, 38, 1),
    Region("Western Australia", -31, -21, 117, 135, 2),
    Region("Alaska", 62, 68, -159, -142, 1),
    Region("West Africa", 7, 18, -10, 12, 0.7),
    Region("Siberia", 53, 66, 75, 132, 1),
    Region("Indochina", 14, 21, 99, 105, 1),
    Region("Northern Andes", -5, 7, -77, -68, 1),
    Region("New Zealand", -39.6, -38, 175, 176.8, 1),
    Region("Hawaii", 19.3, 19.8, -155.8, -155.2, 0.2),
    Region("Arabia", 19, 29, 42, 48, 0.7),
    Region("Eastern Canada", 46.5, 55, -78, -71, 1),
    Region("Mexico", 20, 28, -104, -99, 1),
    Region("Eastern Europe", 49, 59, 25, 50, 2),
    Region("Greenland", 66, 74, -50, -39, 0.3),
    Region("Borneo", -2.5, 1.5, 111, 116, 0.5),
    Region("Antarctica", -78, -72, 0, 150, 0.3),
    Region("Tahiti", -17.72, -17.56, -149.55, -149.37, 0.1),
    Region("Kerguelen", -49.45, -49.2, 69.1, 69.6, 0.1),
    Region("Hokkaido", 42.8, 44, 141.9, 143.6, 2),
)

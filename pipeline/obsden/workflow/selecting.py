"""Choose a day's baselines, from fresh counts or from stored ones."""

from dataclasses import replace
from datetime import date

from obsden.network.distances import distance_matrix
from obsden.network.selection import select_trees
from obsden.results.commits import locked
from obsden.results.day import Counted, Selected
from obsden.results.group import read_counted
from obsden.results.records import Ledger
from obsden.results.saving import save_day
from obsden.results.store import Store
from obsden.settings.selection import Selection
from obsden.workflow import stamps


def select_day(counted: Counted, settings: Selection) -> Selected:
    """Build the criterion matrices and their trees."""
    distance = distance_matrix(counted.position, settings.distance)
    return Selected(
        counted,
        distance,
        select_trees(counted.common, distance, settings),
        {**counted.provenance.settings, **settings.values_of(Selection)},
        stamps.selection_files(settings),
    )


def select_stored_day(store: Store, day: date, settings: Selection) -> Ledger:
    """Choose a stored day's baselines again, as a run with these settings would."""
    with locked(store, day):
        counted = read_counted(store, day)
        run_settings = {**counted.provenance.settings, **settings.values_of(Selection)}
        counted = replace(counted, provenance=replace(counted.provenance, settings=run_settings))
        return save_day(store, select_day(counted, settings))

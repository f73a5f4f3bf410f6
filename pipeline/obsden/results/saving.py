"""Put a day's results into OUT."""

from collections import Counter
from dataclasses import fields
from datetime import date
from functools import partial

from obsden.results.commits import locked, replace_day, write_files
from obsden.results.day import Selected
from obsden.results.exports import day_exports, geojson_name
from obsden.results.group import read_selected, write_group
from obsden.results.records import Ledger, Rulings, digest, fingerprint
from obsden.results.store import Store


def save_day(store: Store, selected: Selected) -> Ledger:
    """Replace a day's group and exports. The caller holds the day's lock."""
    counted, provenance = selected.counted, selected.counted.provenance
    exports = day_exports(selected)
    ledger = Ledger(
        settings=selected.settings,
        fingerprint=fingerprint(provenance.sources),
        run_settings=provenance.settings,
        station_files=provenance.station_files,
        selection_files=selected.selection_files,
        strays=provenance.strays,
        complete=provenance.complete,
        incidental=provenance.incidental,
        stations=counted.stations,
        satellites=counted.satellites,
        files=dict(sorted(Counter(row.status for row in counted.files).items())),
        trees={strategy: selected.summary(strategy) for strategy in selected.trees},
        exports={name: digest(text.encode()) for name, text in exports.items()},
        **{fact.name: getattr(selected.rulings, fact.name) for fact in fields(Rulings)},
    )
    write_files(store, {geojson_name(counted.day): None})  # It would show the old baselines.
    replace_day(store, counted.day, partial(write_group, selected, ledger), exports)
    return ledger


def restore_exports(store: Store, day: date) -> None:
    """Write a stored day's exports again, and leave its group as it is."""
    with locked(store, day):
        write_files(store, day_exports(read_selected(store, day)))

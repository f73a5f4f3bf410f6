"""The stored days that --days asks for."""

from datetime import date

from obsden.errors import ObsdenError, SettingError
from obsden.results.store import Store
from obsden.settings.job import Period
from obsden.text.wording import some


def stored_days(store: Store, asked: Period) -> list[date]:
    """Return one or more days in order, or raise an error that says which there are."""
    if not (days := store.days()):
        raise ObsdenError(f"{store.out} has no day yet. 'obsden status' says whether any failed.")
    period = asked.period
    if not (chosen := [day for day in days if day in period]):
        listed = some([str(day) for day in days], 3)
        raise SettingError(f"{store.out} has no day of --days {asked.days}. Choose from {listed}.")
    return chosen

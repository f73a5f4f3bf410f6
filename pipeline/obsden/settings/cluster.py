"""Settings that say where the work is done. None of them changes a result."""

from typing import Annotated

from pydantic import Field

from obsden.settings.base import Flag, Group


class Cluster(Group):
    """The cluster"""

    workers: Annotated[int | None, Flag("N")] = Field(
        None,
        ge=1,
        description="Worker processes. By default, one for each core that there is work for.",
    )
    scheduler: Annotated[str | None, Flag("ADDRESS")] = Field(
        None, description="Use the Dask cluster that runs at this address, and start none."
    )
    dashboard_address: Annotated[str, Flag("HOST:PORT")] = Field(
        "127.0.0.1:8787",
        description="Where the dashboard listens. A busy port gives way to a free one.",
    )
    block_size: Annotated[int, Flag("N")] = Field(
        512, ge=1, description="Stations in a block. One task counts a block against a block."
    )
    days_in_flight: Annotated[int | None, Flag("N")] = Field(
        None, ge=1, description="Days in work at once. By default, enough to keep the workers busy."
    )

"""Start a Dask cluster, or join one that runs."""

from collections.abc import Iterator
from contextlib import contextmanager

from dask.system import CPU_COUNT
from distributed import Client

from obsden.errors import ObsdenError
from obsden.settings.cluster import Cluster
from obsden.workflow.clusters.local import local_cluster


@contextmanager
def connect(settings: Cluster, client: Client | None, tasks: int) -> Iterator[Client]:
    """Yield a client for a job that can keep `tasks` workers busy. Close only what was started."""
    if client is not None:
        yield client
    elif settings.scheduler:
        with _join(settings.scheduler) as joined:
            yield joined
    else:
        workers = settings.workers or max(min(CPU_COUNT, tasks), 1)
        with (
            local_cluster(workers, settings.dashboard_address) as cluster,
            Client(cluster, set_as_default=False) as started,
        ):
            yield started


def _join(address: str) -> Client:
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ObsdenError(
            f"No Dask scheduler answers at {address} ({error}). "
            "Check the address, or leave out --scheduler to start a cluster here."
        ) from None

"""A Dask scheduler in this process, for local workers or for batch jobs."""

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import LocalCluster

from obsden.errors import SettingError
from obsden.signals import uninterrupted

_CONFIG = {
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
    # Dask would keep the last 1,000 messages to each worker, with the tasks' arguments in them.
    "distributed.admin.low-level-log-length": 10,
    # A task is tried twice. The driver then finds out whether it is what kills its workers.
    "distributed.scheduler.allowed-failures": 1,
    # Dask would close, for good, a nanny whose worker is down again 15 s after it first died.
    "distributed.deploy.lost-worker-timeout": "365d",
}


@contextmanager
def empty_cluster(host: str, dashboard_address: str, **options: Any) -> Iterator[LocalCluster]:
    """Start a scheduler without workers. Those that it starts later do not get Ctrl-C."""
    resource_tracker.ensure_running()  # Left to start later, it would let Ctrl-C through again.
    with dask.config.set(_CONFIG), ExitStack() as stack:
        with uninterrupted():
            cluster = _start(host, dashboard_address, options)
            stack.callback(_close, cluster)
        yield cluster


def _start(host: str, dashboard_address: str, options: dict[str, Any]) -> LocalCluster:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Port .* is already in use")
        try:
            return LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                host=host,
                dashboard_address=dashboard_address,
                worker_dashboard_address="127.0.0.1:0",
                silence_logs=logging.INFO if os.environ.get("OBSDEN_DEBUG") else logging.CRITICAL,
                **options,
            )
        except RuntimeError as error:
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            raise SettingError(
                f"No scheduler can start on {host} with its dashboard on {dashboard_address}: "
                f"{cause}. Both must be addresses of this machine."
            ) from None


def _close(cluster: LocalCluster) -> None:
    # Whatever goes wrong here, the results are stored and the workers are gone.
    with uninterrupted(), suppress(Exception):
        cluster.close(timeout=10)

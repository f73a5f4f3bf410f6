"""A cluster of worker processes on this machine."""

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec

import dask
from distributed import LocalCluster

_CONFIG = {
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def local_cluster(workers: int, dashboard_address: str) -> Iterator[LocalCluster]:
    """Start single-threaded workers that listen only on loopback, and end them afterwards."""
    with (
        dask.config.set(_CONFIG),
        _main_is_not_imported(),
        _start(workers, dashboard_address) as cluster,
    ):
        yield cluster


def _start(workers: int, dashboard_address: str) -> LocalCluster:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Port .* is already in use")
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=dashboard_address,
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        )


@contextmanager
def _main_is_not_imported() -> Iterator[None]:
    """Let a script call `obsden.run` without an `if __name__ == "__main__"` guard.

    A new worker imports the main module again, and so would start a run of its own, unless that
    module's name is "__main__". Our tasks need nothing from it.
    """
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec

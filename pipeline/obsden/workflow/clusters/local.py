"""A cluster of worker processes on this machine."""

import asyncio
import os
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import Any, cast

import psutil
from distributed import LocalCluster, Nanny

from obsden.errors import ObsdenError
from obsden.settings.cluster import Cluster
from obsden.signals import uninterrupted
from obsden.workflow.clusters.resources import WORKER_ENVIRONMENT, usable_memory
from obsden.workflow.clusters.scheduling import empty_cluster


@contextmanager
def local_cluster(workers: int, settings: Cluster) -> Iterator[LocalCluster]:
    """Start single-threaded workers that listen only on loopback, and end them afterwards."""
    nannies: list[Nanny] = []

    class KnownNanny(Nanny):
        """The cluster lists a nanny only once its worker is up, which is too late for Ctrl-C."""

        def __init__(self, *arguments: Any, **options: Any) -> None:
            # A worker's own dashboard would only cost it the import of bokeh.
            super().__init__(*arguments, **{**options, "dashboard": False})
            nannies.append(self)

    with (
        _environment(WORKER_ENVIRONMENT),
        _main_is_not_imported(),
        empty_cluster(
            "127.0.0.1",
            settings.dashboard_address,
            worker_class=KnownNanny,
            memory_limit=usable_memory() // workers,
            local_directory=settings.local_directory and str(settings.local_directory),
        ) as cluster,
    ):
        loop = cast(Any, cluster.loop).asyncio_loop
        starting = asyncio.run_coroutine_threadsafe(_start_workers(cluster, workers), loop)
        try:
            starting.result()
            yield cluster
        finally:
            with uninterrupted():
                cluster.sync(_kill_workers, nannies, starting)


async def _start_workers(cluster: LocalCluster, workers: int) -> None:
    try:
        cluster.scale(workers)
        await cluster
    except Exception as error:
        raise ObsdenError(
            f"The workers could not start: {error.__cause__ or error}. Check --local-directory "
            "and $TMPDIR, or use fewer --workers."
        ) from None


async def _kill_workers(nannies: list[Nanny], starting: Future[None]) -> None:
    """Dask would wait for each running task. Ours are safe to kill at any moment."""
    while not starting.done():  # More may be born yet.
        _kill_present(nannies)
        await asyncio.sleep(0.02)
    _kill_present(nannies)


def _kill_present(nannies: list[Nanny]) -> None:
    for nanny in nannies:
        if pid := nanny.pid:
            nanny.close_gracefully()  # So that it starts no other.
            with suppress(psutil.NoSuchProcess):
                worker = psutil.Process(pid)
                for process in [worker, *worker.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()


@contextmanager
def _environment(values: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            os.environ.pop(name, None)
        os.environ.update(before)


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

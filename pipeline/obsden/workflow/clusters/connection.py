"""Start a Dask cluster, or join one that runs."""

import pydoc
import ssl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed import Client, Security

from obsden import __version__
from obsden.errors import ObsdenError, SettingError
from obsden.settings.cluster import Cluster
from obsden.signals import uninterrupted
from obsden.workflow.clusters.batch import batch_cluster
from obsden.workflow.clusters.local import local_cluster
from obsden.workflow.clusters.resources import usable_cores
from obsden.workflow.clusters.watchdog import FLEETS

_JOIN_WAIT = 10  # Seconds.


@contextmanager
def connect(
    settings: Cluster, client: Client | None, tasks: int, shared: Path | None = None
) -> Iterator[Client]:
    """Yield a client for a job that can keep `tasks` workers busy. Close only what was started.

    Batch jobs may still be queued, so wait for tasks with a `Watchdog`. Their logs and keys go
    under `shared`, by default the working folder.
    """
    if client is not None:
        _check_installs(client)
        yield client
        return
    with ExitStack() as stack:
        if settings.scheduler:
            client = _join(stack, settings.scheduler, _security(settings))
            _check_installs(client)
            yield client
        elif settings.uses_jobs:
            cluster, fleet = stack.enter_context(
                batch_cluster(settings, tasks, shared or Path.cwd())
            )
            client = _open(stack, cluster)
            FLEETS[client] = fleet
            yield client
        else:
            workers = local_workers(settings, tasks)
            yield _open(stack, stack.enter_context(local_cluster(workers, settings)))


def local_workers(settings: Cluster, tasks: int) -> int:
    """Return the size of a cluster on this machine."""
    return settings.workers or max(min(usable_cores(), tasks), 1)


def _open(stack: ExitStack, cluster: Any, **options: Any) -> Client:
    client = Client(cluster, set_as_default=False, **options)
    stack.callback(_close, client)
    return client


def _close(client: Client) -> None:
    with uninterrupted(), suppress(OSError):  # The scheduler may be gone.
        client.close(timeout=2)


def _join(stack: ExitStack, address: str, security: Security | None) -> Client:
    try:
        return _open(stack, address, timeout=_JOIN_WAIT, security=security)
    except (OSError, ValueError, RuntimeError) as error:
        keys = "the address and the certificates" if security else "the address"
        raise ObsdenError(
            f"No Dask scheduler answers at {address} ({error}). "
            f"Check {keys}, or leave out --scheduler to start a cluster here."
        ) from None


def _check_installs(client: Client) -> None:
    """Refuse a cluster that has another obsden or none, on which tasks would fail obscurely."""
    question = pydoc.locate, "obsden.__version__"  # Any Python can answer it.
    answers = {}
    with suppress(Exception):  # A scheduler may forbid the question. The watchdog sees to the rest.
        answers.update(client.run(*question, on_error="ignore", callback_timeout=_JOIN_WAIT))
        answers["The scheduler"] = client.run_on_scheduler(*question)
    for address, version in answers.items():
        if version != __version__:
            raise ObsdenError(
                f"{address} has {f'obsden {version}' if version else 'no obsden'}, and this is "
                f"{__version__}. Start the scheduler and its workers from the same environment."
            )


def _security(settings: Cluster) -> Security | None:
    """Return the keys for --scheduler: those of the settings, or else of Dask's configuration."""
    if settings.tls_cert is None:
        configured = Security().get_tls_config_for_role("client")["cert"]
        if str(settings.scheduler).startswith("tls://") and not configured:
            raise SettingError(
                f"{settings.scheduler} needs a certificate. Give --tls-cert and --tls-key."
            )
        return None
    security = Security(
        tls_ca_file=str(settings.tls_ca or settings.tls_cert),
        tls_client_cert=str(settings.tls_cert),
        tls_client_key=settings.tls_key and str(settings.tls_key),
    )
    try:
        security.get_connection_args("client")
    except OSError as error:
        fault = "are no PEM certificates with their key" if isinstance(error, ssl.SSLError) else ""
        files = filter(None, (settings.tls_ca, settings.tls_cert, settings.tls_key))
        raise SettingError(
            f"The TLS files {', '.join(map(str, files))} "
            f"{fault or f'cannot be read: {error.strerror}'}."
        ) from None
    return security

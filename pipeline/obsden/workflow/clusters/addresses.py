"""Tell the user how to reach a cluster's dashboard, from here and from their own machine."""

import getpass
import ipaddress
import logging
import os
import shlex
import socket
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

from distributed import Client, Scheduler

from obsden.workflow.clusters.watchdog import FLEETS

log = logging.getLogger("obsden")


class Listener(NamedTuple):
    """Where a scheduler serves its dashboard."""

    node: str
    address: str
    port: int
    login_node: str | None  # From which the job that the scheduler runs in was submitted.


def announce_dashboard(client: Client, link: str) -> None:
    """Log the address of a dashboard page, and the ssh line for one that listens on loopback."""
    try:
        listener = client.run_on_scheduler(_listener)
    except Exception:  # Somebody else's scheduler may forbid this.
        log.info(f"Dashboard: {link}")
        return
    address, parts = ipaddress.ip_address(listener.address), urlsplit(link)
    # Dask's link has the scheduler's own host, on which a loopback dashboard does not answer.
    if not address.is_unspecified and parts.port == listener.port:
        link = parts._replace(netloc=f"{_bracketed(listener.address)}:{listener.port}").geturl()
    log.info(f"Dashboard: {link}")
    if address.is_loopback:
        log.info(f"From another machine, first: {ssh_line(listener)}")


def announce_scheduler(client: Client) -> None:
    """Log how a notebook joins the cluster."""
    log.info(f"Scheduler: {client.scheduler_info()['address']}")
    if (fleet := FLEETS.get(client)) and fleet.settings.tls:
        log.info(f"Its certificate and key are in {fleet.folder}")


def ssh_line(listener: Listener) -> str:
    """Return the command that brings a loopback dashboard to the same port of another machine."""
    user = ""
    with suppress(KeyError, OSError):  # A container's user may have no name.
        user = f"{getpass.getuser()}@"
    # The tunnel must end on the node itself, so a compute node is reached by a jump.
    on_a_compute_node = listener.login_node not in (None, listener.node)
    jump = ["-J", f"{user}{listener.login_node}"] if on_a_compute_node else []
    forward = f"{listener.port}:{_bracketed(listener.address)}:{listener.port}"
    return shlex.join(["ssh", "-N", "-L", forward, *jump, f"{user}{listener.node}"])


def _listener(dask_scheduler: Scheduler) -> Listener:
    server = dask_scheduler.services["dashboard"]
    login_node = os.environ.get("SLURM_SUBMIT_HOST") or os.environ.get("PBS_O_HOST")
    return Listener(socket.gethostname(), server.address, server.port, login_node)


def _bracketed(address: str) -> str:
    return f"[{address}]" if ":" in address else address

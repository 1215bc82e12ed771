"""Joining a dask.distributed cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

import dask

from .._model import FusionError
from .terminal import report_problem


@contextmanager
def scheduler_at(address: str | None) -> Iterator[None]:
    """While this lasts, lazy work runs on that scheduler's workers; with None, on threads."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise FusionError(
            "--scheduler needs dask.distributed, which is not installed. "
            "Install it with: pip install distributed"
        ) from error
    try:
        # As the default it would stay so even after failing to connect.
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FusionError(
            f"No dask scheduler answers at '{address}' ({error}). Check that it is running, and "
            "give the address that it printed, such as tcp://HOST:8786."
        ) from error
    with client, client.as_current(), dask.config.set(scheduler=client):
        if not client.nthreads():
            report_problem(f"The scheduler at {address} has no workers yet. Waiting for one.")
        yield

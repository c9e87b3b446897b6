"""Reach a dask.distributed cluster, if the user has one."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..model.errors import HdrSenseError


def active_client() -> Any:
    """The current `distributed.Client`, or None. Without one, nothing of dask is imported."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    try:
        return distributed.default_client()
    except ValueError:
        return None


@contextmanager
def connected(address: str | None, *, timeout_s: float = 10) -> Iterator[None]:
    """Run the work inside this block on the scheduler at `address`; with None, wherever it would run."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise HdrSenseError(
            "A scheduler needs dask.distributed. Install this plugin with its 'cluster' extra."
        ) from None
    try:
        client = Client(address, timeout=timeout_s)
    except (OSError, ValueError) as error:
        raise HdrSenseError(
            f"No dask scheduler answers at {address} ({error}). Check the address, or start one with 'dask scheduler'."
        ) from None
    with client:
        yield

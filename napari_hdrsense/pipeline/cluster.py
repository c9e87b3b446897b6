"""Run dask graphs: on a dask.distributed cluster if the user has one, else on local threads."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..model.errors import HdrSenseError
from ..model.work import Progress, Work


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
        # A default client that fails to connect stays the default, and all later dask work waits for it.
        Client(address, timeout=timeout_s, set_as_default=False).close()
    except (OSError, ValueError) as error:
        raise HdrSenseError(
            f"No dask scheduler answers at {address} ({error}). "
            "Check the address, or start one with 'dask scheduler'."
        ) from None
    with Client(address, timeout=timeout_s):
        yield


def computed(collections: list[Any], progress: Progress | None) -> list[Any]:
    """Compute dask collections together, reporting progress so that the work can be cancelled."""
    import dask
    from dask.callbacks import Callback

    work, client = Work(progress), active_client()
    if client is None:

        def report(_key: Any, _value: Any, _graph: Any, state: dict[str, Any], _worker: Any) -> None:
            done = len(state["finished"])
            work.step(done / (done + sum(len(state[k]) for k in ("ready", "waiting", "running"))), "Merging")

        return list(
            dask.compute(*collections, scheduler="threads", callbacks=[Callback(posttask=report)._callback])
        )
    from distributed import wait

    futures = client.compute(collections)
    try:
        while True:
            work.step(sum(future.done() for future in futures) / len(futures), "Merging on the cluster")
            with suppress(TimeoutError):
                wait(futures, timeout=0.25)
                return list(client.gather(futures))
    finally:
        client.cancel(futures)

"""Compute dask collections with progress: on the user's cluster if there is one, else on local threads."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from .work import Work


def active_client() -> Any:
    """The current `distributed.Client`, or None. Without one, nothing of dask is imported."""
    try:
        return sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return None


def computed(collections: list[Any], work: Work, text: str) -> list[Any]:
    """Compute the collections together, so that they share their common tasks. It can be cancelled."""
    import dask

    if (client := active_client()) is not None:
        return _on_cluster(client, collections, work, f"{text} on the cluster")

    def report(_key: Any, _value: Any, _graph: Any, state: dict[str, Any], _worker: Any) -> None:
        done = len(state["finished"])
        work.step(done / (done + sum(len(state[stage]) for stage in ("ready", "waiting", "running"))), text)

    # Threads of our own, so that none is still writing once a failed write is cleared away.
    with ThreadPoolExecutor(work.threads) as pool:
        after_each_task = (None, None, None, report, None)
        return list(dask.compute(*collections, scheduler="threads", pool=pool, callbacks=[after_each_task]))


def _on_cluster(client: Any, collections: list[Any], work: Work, text: str) -> list[Any]:
    from distributed import futures_of, wait

    running = client.persist(collections)
    futures = futures_of(running)
    try:
        while not all(future.done() for future in futures):
            work.step(sum(future.done() for future in futures) / len(futures), text)
            client.gather([future for future in futures if future.status == "error"])
            with suppress(TimeoutError):
                wait(futures, timeout=0.25)
        return list(client.compute(running, sync=True))
    finally:
        client.cancel(futures)

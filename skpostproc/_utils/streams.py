"""Write Dask arrays into targets of this process, such as open files, one chunk at a time."""

import secrets
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from .checks import require
from .lazy import is_lazy
from .types import Array


def pour(pairs: Sequence[tuple[Any, Any]]) -> None:
    """For each pair (source, target), do ``target[...] = source``.

    Sources that are Dask arrays are computed together, so that they share work, and are written
    chunk by chunk, so that none is ever whole in memory.
    """
    lazy = [(source, target) for source, target in pairs if is_lazy(source)]
    for source, target in pairs:
        if not is_lazy(source):
            target[...] = source
    if not lazy:
        return
    dask = require("dask", "dask")
    get = dask.base.get_scheduler()
    if hasattr(client := getattr(get, "__self__", None), "persist"):
        _from_cluster(client, lazy)
    else:  # Threads replace a scheduler of processes, which could not reach the targets.
        _in_threads(lazy, "synchronous" if get is dask.get else "threads")


def _from_cluster(client: Any, pairs: Sequence[tuple[Any, Any]]) -> None:
    """Compute the chunks on a cluster, and write each in this process as soon as it is ready."""
    distributed = require("distributed", "dask")
    destinations: dict[Any, list[tuple[Any, tuple[slice, ...]]]] = {}
    arrays = client.persist([source for source, _ in pairs])
    for array, (_, target) in zip(arrays, pairs, strict=True):
        edges = [np.cumsum([0, *sizes]).tolist() for sizes in array.chunks]
        for future in distributed.futures_of(array):
            box = [
                slice(*ends[at : at + 2]) for ends, at in zip(edges, future.key[1:], strict=True)
            ]
            destinations.setdefault(future, []).append((target, tuple(box)))
    # A worker frees a chunk only once nothing in this process refers to it.
    del arrays, array
    for future in distributed.as_completed(list(destinations), loop=client.loop):
        values = future.result()
        for target, region in destinations.pop(future):
            target[region] = values


def _in_threads(pairs: Sequence[tuple[Any, Any]], scheduler: str) -> None:
    """Compute the chunks in this process, and write them under a lock."""
    lock, targets = threading.Lock(), {at: target for at, (_, target) in enumerate(pairs)}

    def put(values: Array, at: int, block_info: Any = None) -> Array:
        with lock:
            if targets:
                region = tuple(slice(*ends) for ends in block_info[0]["array-location"])
                targets[at][region] = values
        # Dask needs a result for each chunk, and this one takes no memory.
        return np.zeros((1,) * values.ndim, bool)

    writes = [
        source.map_blocks(
            put,
            at,
            name=f"write-{secrets.token_hex(16)}",
            chunks=(1,) * source.ndim,
            meta=np.empty((0,) * source.ndim, bool),
        )
        for at, (source, _) in enumerate(pairs)
    ]
    try:
        require("dask", "dask").compute(*writes, scheduler=scheduler)
    finally:
        # After an error the other threads run on. They must not write to a file that the caller
        # then closes and removes.
        with lock:
            targets.clear()

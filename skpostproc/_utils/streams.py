"""Bringing the chunks of Dask arrays to this process, one after another."""

import secrets
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from .checks import require
from .lazy import is_lazy
from .types import Array


def pour(pairs: Sequence[tuple[Any, Any]]) -> None:
    """Assign each array to its target. Lazy ones are computed together, and never held whole."""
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
    else:  # other processes could not reach the targets
        _in_threads(lazy, "synchronous" if get is dask.get else "threads")


def _from_cluster(client: Any, pairs: Sequence[tuple[Any, Any]]) -> None:
    distributed = require("distributed", "dask")
    places: dict[Any, list[tuple[Any, tuple[slice, ...]]]] = {}
    arrays = client.persist([source for source, _ in pairs])
    for array, (_, target) in zip(arrays, pairs, strict=True):
        edges = [np.cumsum([0, *sizes]).tolist() for sizes in array.chunks]
        for future in distributed.futures_of(array):
            box = [
                slice(*ends[at : at + 2]) for ends, at in zip(edges, future.key[1:], strict=True)
            ]
            places.setdefault(future, []).append((target, tuple(box)))
    del arrays, array  # a worker forgets a chunk once nothing here refers to it
    for future in distributed.as_completed(list(places), loop=client.loop):
        values = future.result()
        for target, region in places.pop(future):
            target[region] = values


def _in_threads(pairs: Sequence[tuple[Any, Any]], scheduler: str) -> None:
    lock, targets = threading.Lock(), {at: target for at, (_, target) in enumerate(pairs)}

    def put(values: Array, at: int, block_info: Any = None) -> Array:
        with lock:
            if targets:
                region = tuple(slice(*ends) for ends in block_info[0]["array-location"])
                targets[at][region] = values
        return np.zeros((1,) * values.ndim, bool)

    receipts = [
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
        require("dask", "dask").compute(*receipts, scheduler=scheduler)
    finally:  # after an error, other threads run on, and must not touch a file that is removed
        with lock:
            targets.clear()

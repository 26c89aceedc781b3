"""The connection to the Dask cluster that ``--scheduler`` names."""

import asyncio
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

from .._utils import require

#: A scheduler that is up answers at once, and a morning's run should not hang on one that is not.
_CONNECT_SECONDS = 5


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Let Dask compute on the cluster at ``address``, if there is one."""
    if address is None:
        yield
        return
    distributed = require("distributed", "dask")
    try:
        asyncio.run(asyncio.wait_for(_greet(address), _CONNECT_SECONDS))
        client = distributed.Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        cause = str(error) or f"nothing within {_CONNECT_SECONDS} seconds"
        raise OSError(
            f"No Dask scheduler answers at {address!r} ({cause}). Start one with `dask scheduler` "
            "and give the address that it prints, or leave out --scheduler."
        ) from None
    with client:
        # This is no error, since an adaptive cluster starts workers only once there is work.
        if not client.nthreads():
            print(f"warning: {address} has no workers: waiting for one.", file=sys.stderr)
        try:
            yield
        except distributed.KilledWorker as error:
            raise OSError(
                f"Several workers died on the task {error.task}. See their logs: they may need "
                "more memory."
            ) from None
        except CancelledError:
            raise OSError(f"The scheduler at {address} was lost. Run again.") from None


async def _greet(address: str) -> None:
    """Open and close one connection, so that the caller can put a time limit on it.

    A ``Client`` would wait for ever on a port that accepts the connection and then sends nothing.
    """
    distributed = require("distributed", "dask")
    security = distributed.Security().get_connection_args("client")
    await (await distributed.comm.connect(address, **security)).close()

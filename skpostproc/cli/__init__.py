"""The ``skpostproc`` command."""

import gc
import sys
from collections.abc import Sequence

from ._cluster import connected
from ._log import LOGGER, add_handlers, logged
from ._parsing import parse

__all__ = ["main"]

_OUT_OF_MEMORY = "Memory ran out. Free some, raise the limit, or read less at a time."


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with the arguments ``argv``, and return its exit status."""
    if argv is None:  # The imported modules stay, so the collector need not look at them again.
        gc.freeze()
    arguments = parse(sys.argv[1:] if argv is None else argv)
    with logged() as stack:
        try:
            add_handlers(stack, arguments)
            with connected(getattr(arguments, "scheduler", None)):
                return arguments.run(arguments) or 0
        except (ValueError, OSError, ImportError, MemoryError) as error:
            silent = isinstance(error, MemoryError) and not str(error)
            LOGGER.error(_OUT_OF_MEMORY if silent else str(error))
            return 1
        except KeyboardInterrupt:
            return 130

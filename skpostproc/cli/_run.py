"""Running a subcommand, and turning its errors into a message and an exit status."""

from collections.abc import Callable

from ._cluster import connected
from ._compare import compare
from ._control import declare, rollback, status
from ._daily import forecast, train
from ._log import LOGGER, add_handlers, logged
from ._parser import Arguments
from ._verify import verify

_COMMANDS: dict[str, Callable[[Arguments], int | None]] = {
    "compare": compare,
    "train": train,
    "forecast": forecast,
    "verify": verify,
    "status": status,
    "rollback": rollback,
    "declare": declare,
}
#: Python's own ``MemoryError`` has no message, and gets this one.
_OUT_OF_MEMORY = "Memory ran out. Free some, raise the limit, or read less at a time."
#: The exit status that shells give to a process which was ended with Ctrl-C.
_INTERRUPTED = 130


def run(arguments: Arguments) -> int:
    with logged() as stack:
        try:
            add_handlers(stack, arguments)
            with connected(getattr(arguments, "scheduler", None)):
                return _COMMANDS[arguments.command](arguments) or 0
        except (ValueError, OSError, ImportError, MemoryError) as error:
            silent = isinstance(error, MemoryError) and not str(error)
            LOGGER.error(_OUT_OF_MEMORY if silent else str(error))
            return 1
        except KeyboardInterrupt:
            return _INTERRUPTED

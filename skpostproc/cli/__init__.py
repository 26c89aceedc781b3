"""The ``skpostproc`` command."""

import gc
import sys
import warnings
from collections.abc import Sequence

from ._arguments import parser
from ._cluster import connected
from ._parsing import parse

__all__ = ["main"]

_OUT_OF_MEMORY = "Memory ran out. Free some, raise the limit, or read less at a time."


def _show_warning(message: Warning | str, *args: object, **kwargs: object) -> None:
    for line in str(message).splitlines():
        print(f"warning: {line}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with the arguments ``argv``, and return its exit status."""
    if argv is None:  # The imported modules stay, so the collector need not look at them again.
        gc.freeze()
    arguments = parse(parser(), sys.argv[1:] if argv is None else argv)
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            with connected(arguments.scheduler):
                arguments.run(arguments)
        except (ValueError, OSError, ImportError, MemoryError) as error:
            silent = isinstance(error, MemoryError) and not str(error)
            print(f"error: {_OUT_OF_MEMORY if silent else error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            return 130
    return 0

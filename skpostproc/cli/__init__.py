"""The ``skpostproc`` command."""

import gc
import sys
from collections.abc import Sequence

from ._parsing import parse

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : list of str, optional
        The arguments, without the program's name. By default those of this process.

    Returns
    -------
    int
        The exit status. For ``--help``, and for flags that cannot be parsed, argparse exits itself.
    """
    arguments = parse(sys.argv[1:] if argv is None else argv)
    # This import brings in the library, which `--help` and a mistyped flag need not wait for.
    from ._run import run

    if argv is None:
        # The process is ours and its modules stay, so the garbage collector may skip their objects.
        gc.freeze()
    return run(arguments)

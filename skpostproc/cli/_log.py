"""The command's warnings, which go through the logger ``skpostproc``."""

import json
import logging
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from ._overwriting import refuse_other_file
from ._parser import Arguments

LOGGER = logging.getLogger("skpostproc")
#: A summary has at most this many lines for the warnings that have a code. If there are more
#: warnings, its last line lists only their codes.
_MOST_SUMMARY_LINES = 4
_CODE = re.compile(r"(.*?)(?: \[([a-z0-9-]+)\])?", re.DOTALL)


def _message_and_code(record: logging.LogRecord) -> tuple[str, str | None]:
    """Split a message from the code in square brackets at its end, if it has one."""
    found = _CODE.fullmatch(record.getMessage())
    assert found
    return found[1], found[2]


class _JsonLinesFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        message, code = _message_and_code(record)
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="seconds")
        level = record.levelname.lower()
        return json.dumps({"time": time, "level": level, "code": code, "message": message})


class _TerminalHandler(logging.Handler):
    """Prints to standard error.

    With ``summarize``, warnings are held back until an error or the end of the command, because the
    summary depends on their number.
    """

    def __init__(self, summarize: bool) -> None:
        super().__init__()
        self.summarize, self.waiting = summarize, list[logging.LogRecord]()

    def emit(self, record: logging.LogRecord) -> None:
        self.waiting.append(record)
        if not self.summarize or record.levelno >= logging.ERROR:
            self.flush()

    def flush(self) -> None:
        records, self.waiting = self.waiting, []
        coded = [record for record in records if _message_and_code(record)[1]]
        rest = coded[_MOST_SUMMARY_LINES - 1 :] if len(coded) > _MOST_SUMMARY_LINES else []
        lines = [f"{r.levelname.lower()}: {r.getMessage()}" for r in records if r not in rest]
        if rest:
            codes = " ".join(dict.fromkeys(f"[{_message_and_code(record)[1]}]" for record in rest))
            line = f"warning: {len(rest)} more, which --verbose spells out: {codes}"
            ends_in_error = records[-1].levelno >= logging.ERROR  # The error stays last.
            lines.insert(len(lines) - 1 if ends_in_error else len(lines), line)
        for line in lines:
            print(line, file=sys.stderr)


def _log_warning(message: Warning | str, *args: object, **kwargs: object) -> None:
    """Replaces ``warnings.showwarning``. Each line of a warning is a record of its own."""
    for line in str(message).splitlines():
        LOGGER.warning(line)


@contextmanager
def _handled_by(handler: logging.Handler) -> Iterator[None]:
    LOGGER.addHandler(handler)
    try:
        yield
    finally:
        LOGGER.removeHandler(handler)
        handler.flush()
        handler.close()


@contextmanager
def logged() -> Iterator[ExitStack]:
    """Send warnings to the logger, and yield the stack that :func:`add_handlers` fills.

    The handlers are added in a second step, so that an error in opening the log is reported like
    any other.
    """
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.showwarning = _log_warning
        yield stack


def add_handlers(stack: ExitStack, arguments: Arguments) -> None:
    summarize = arguments.command in ("train", "compare") and not arguments.verbose
    stack.enter_context(_handled_by(_TerminalHandler(summarize)))
    if arguments.log:
        # This check precedes the handler, which would append even the refusal to that file.
        refuse_other_file(Path(arguments.log), "--log", b"{")
        handler = logging.FileHandler(arguments.log, encoding="utf-8")
        handler.setFormatter(_JsonLinesFormatter())
        stack.enter_context(_handled_by(handler))

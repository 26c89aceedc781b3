"""The command's warnings, which go through the logger ``skpostproc``."""

import json
import logging
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path

LOGGER = logging.getLogger("skpostproc")
#: A summary has at most this many warnings in full.
_IN_SUMMARY = 4
_CODE = re.compile(r"(.*?)(?: \[([a-z0-9-]+)\])?", re.DOTALL)


def _parts(record: logging.LogRecord) -> tuple[str, str | None]:
    """The sentence, and its code if it has one."""
    found = _CODE.fullmatch(record.getMessage())
    assert found
    return found[1], found[2]


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        message, code = _parts(record)
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="seconds")
        level = record.levelname.lower()
        return json.dumps({"time": time, "level": level, "code": code, "message": message})


class _Terminal(logging.Handler):
    """Standard error. With ``summarize``, warnings wait for the end, when their number is known."""

    def __init__(self, summarize: bool) -> None:
        super().__init__()
        self.summarize, self.waiting = summarize, list[logging.LogRecord]()

    def emit(self, record: logging.LogRecord) -> None:
        self.waiting.append(record)
        if not self.summarize or record.levelno >= logging.ERROR:
            self.flush()

    def flush(self) -> None:
        records, self.waiting = self.waiting, []
        coded = [record for record in records if _parts(record)[1]]
        rest = coded[_IN_SUMMARY - 1 :] if len(coded) > _IN_SUMMARY else []
        lines = [f"{r.levelname.lower()}: {r.getMessage()}" for r in records if r not in rest]
        if rest:
            codes = " ".join(dict.fromkeys(f"[{_parts(record)[1]}]" for record in rest))
            line = f"warning: {len(rest)} more, which --verbose spells out: {codes}"
            lines.insert(len(lines) - (records[-1].levelno >= logging.ERROR), line)
        for line in lines:
            print(line, file=sys.stderr)


def _log_warning(message: Warning | str, *args: object, **kwargs: object) -> None:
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
    """Send warnings to the logger. :func:`add_handlers` takes what this yields."""
    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.showwarning = _log_warning
        yield stack


def _refuse_other_file(path: Path) -> None:
    """Even the refusal of a slip such as ``--log obs.csv`` would be appended to that file."""
    if path.is_file():
        with path.open("rb") as file:
            if file.read(1) not in (b"", b"{"):
                raise ValueError(f"{path} is no log, and will not be changed: name another file.")


def add_handlers(stack: ExitStack, arguments: Namespace) -> None:
    summarize = arguments.command in ("train", "compare") and not arguments.verbose
    stack.enter_context(_handled_by(_Terminal(summarize)))
    if arguments.log:
        _refuse_other_file(Path(arguments.log))
        handler = logging.FileHandler(arguments.log, encoding="utf-8")
        handler.setFormatter(_JsonLines())
        stack.enter_context(_handled_by(handler))

"""Fallbacks are noted where they happen and reported once, by the outermost call."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from .checks import listing


class PostprocessingWarning(UserWarning):
    """Something was left out, repaired or replaced; the message says what and how often."""


@dataclass
class Notes:
    """How often each kind of fallback happened, and in which margins."""

    counts: dict[str, int] = field(default_factory=dict)
    names: dict[str, dict[str, None]] = field(default_factory=dict)

    def add(self, what: str, count: int, names: Iterable[str]) -> None:
        self.counts[what] = self.counts.get(what, 0) + count
        self.names.setdefault(what, {}).update(dict.fromkeys(names))

    def lines(self) -> list[str]:
        return [
            f"{what}: {count}" + (f" ({listing(self.names[what])})" if self.names[what] else "")
            for what, count in self.counts.items()
        ]

    def forward(self, prefix: str = "") -> None:
        """Hand these notes to the call in progress."""
        with summary():
            for what, count in self.counts.items():
                note(prefix + what, count, self.names[what])


_active: ContextVar[Notes | None] = ContextVar("notes", default=None)


def warn(message: str) -> None:
    """Warn from the first frame outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("skpostproc", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PostprocessingWarning, stacklevel=level)


def note(what: str, count: Any = 1, names: Iterable[str] = ()) -> None:
    """Record that ``what`` happened ``count`` times; zero times is no note."""
    if not count:
        return
    with summary():
        notes = _active.get()
        assert notes is not None
        notes.add(what, int(count), names)


@contextmanager
def collect() -> Iterator[Notes]:
    """Gather notes without passing them on."""
    token = _active.set(notes := Notes())
    try:
        yield notes
    finally:
        _active.reset(token)


@contextmanager
def summary(record_on: Any = None) -> Iterator[Notes]:
    """Gather notes, set ``record_on.fallbacks_``, and warn once if no outer call will."""
    with collect() as notes:
        yield notes
    if record_on is not None:
        record_on.fallbacks_ = dict(notes.counts)
    if (outer := _active.get()) is not None:
        for what, count in notes.counts.items():
            outer.add(what, count, notes.names[what])
    elif notes.counts:
        warn("; ".join(notes.lines()) + ".")

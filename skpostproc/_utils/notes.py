"""Fallbacks are noted where they happen, and reported in one warning by the outermost call.

Code that falls back calls :func:`note`. Each public function runs inside :func:`summary`, which
gathers the notes and hands them to the enclosing ``summary``. The outermost one warns.
"""

import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple, SupportsInt

from sklearn.base import BaseEstimator

from .checks import listing
from .fallbacks import FALLBACKS

#: Matches ``[is|are]``: the singular and the plural of a word that agrees with the count.
_AGREEMENT = re.compile(r"\[([^\[\]|]*)\|([^\[\]|]*)\]")


class PostprocessingWarning(UserWarning):
    """Something was left out, repaired or replaced.

    The message has a line for each kind of fallback. It says what happened and how often, and
    ends in a code in square brackets. The wording may change between releases; the code does not.

    Attributes
    ----------
    codes : dict
        How often each fallback happened, by its code.
    """

    codes: Mapping[str, int] = {}

    def __init__(self, *args: object, codes: Mapping[str, int] | None = None) -> None:
        super().__init__(*args)
        self.codes = dict(codes or {})


class Event(NamedTuple):
    """A kind of fallback: its entry in the catalogue, and the values for its sentence's fields.

    In a comparison, ``method`` names the method in which it happened.
    """

    code: str
    key: str
    sentence: str
    details: tuple[tuple[str, object], ...] = ()
    method: str = ""

    def describe(self, count: int, names: Iterable[str]) -> str:
        """The line of the warning for ``count`` occurrences in the margins ``names``."""
        sentence = _AGREEMENT.sub(r"\1" if count == 1 else r"\2", self.sentence)
        named = f" ({text})" if (text := listing(names)) else ""
        sentence = sentence.format(n=f"{count:,}", names=named, **dict(self.details))
        where = f"Method {self.method}: " if self.method else ""
        return f"{where}{sentence} [{self.code}]"


@dataclass
class Notes:
    """How often each kind of fallback happened, and in which margins."""

    counts: dict[Event, int] = field(default_factory=dict)
    #: The keys of each inner dict serve as an ordered set.
    names: dict[Event, dict[str, None]] = field(default_factory=dict)

    def add(self, event: Event, count: int, names: Iterable[str]) -> None:
        self.counts[event] = self.counts.get(event, 0) + count
        self.names.setdefault(event, {}).update(dict.fromkeys(names))

    def lines(self) -> list[str]:
        return [event.describe(count, self.names[event]) for event, count in self.counts.items()]

    def totals(self, by: str) -> dict[str, int]:
        """The counts by ``"code"`` or by ``"key"``."""
        totals: dict[str, int] = {}
        for event, count in self.counts.items():
            totals[getattr(event, by)] = totals.get(getattr(event, by), 0) + count
        return totals

    def only(self, *codes: str) -> "Notes":
        """The notes that have one of the ``codes``."""
        return Notes({e: n for e, n in self.counts.items() if e.code in codes}, self.names)

    def without(self, others: "Notes") -> "Notes":
        """The notes whose codes do not occur in ``others``."""
        known = others.totals("code")
        counts = {event: n for event, n in self.counts.items() if event.code not in known}
        return Notes(counts, self.names)

    def forward(self, method: str = "") -> None:
        """Hand these notes to the call in progress, or warn if there is none."""
        outer = _active.get() or Notes()
        for event, count in self.counts.items():
            outer.add(event._replace(method=method or event.method), count, self.names[event])
        if _active.get() is None and outer.counts:
            _warn(PostprocessingWarning("\n".join(outer.lines()), codes=outer.totals("code")))


#: The notes of the innermost :func:`collect` that is in progress.
_active: ContextVar[Notes | None] = ContextVar("notes", default=None)


def _warn(warning: PostprocessingWarning) -> None:
    """Warn from the first frame outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("skpostproc", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def _record(event: Event, count: SupportsInt, names: Iterable[str]) -> None:
    notes = Notes()
    notes.add(event, int(count), names)
    notes.forward()


def note(code: str, count: SupportsInt = 1, names: Iterable[str] = (), **details: object) -> None:
    """Record that the fallback ``code`` of the catalogue happened ``count`` times.

    ``names`` are those of the margins or columns concerned, and ``details`` fill the other fields
    of its sentence. A count of 0 records nothing, so callers need no ``if``.
    """
    key, sentence = FALLBACKS[code]
    if count:
        _record(Event(code, key.format(**details), sentence, tuple(details.items())), count, names)


def note_fallback(code: str, sentence: str, count: SupportsInt = 1) -> None:
    """Report a fallback of your own estimator in the one warning of the call in progress.

    Parameters
    ----------
    code : str
        A short name, which is also its key in ``fallbacks_``.
    sentence : str
        What happened. ``{n}`` stands for the total count, and ``[is|are]`` agrees with it.
    count : int, default=1
        How often; 0 reports nothing.
    """
    if count:
        literal = sentence.replace("{", "{{").replace("}", "}}").replace("{{n}}", "{n}")
        _record(Event(code, code, literal), count, ())


@contextmanager
def collect() -> Iterator[Notes]:
    """Gather notes without passing them on."""
    token = _active.set(notes := Notes())
    try:
        yield notes
    finally:
        _active.reset(token)


@contextmanager
def summary() -> Iterator[Notes]:
    """Gather notes, and warn once if no outer call will."""
    with collect() as notes:
        yield notes
    notes.forward()


@contextmanager
def fitting(estimator: BaseEstimator) -> Iterator[None]:
    """A :func:`summary` around a fit, which also sets the estimator's ``fallbacks_``.

    If the fit fails, the estimator gets its attributes back. Half a fit would pass for a whole one,
    and could forecast nonsense in silence.
    """
    before = dict(vars(estimator))
    with summary() as notes:
        try:
            yield
        except BaseException:
            estimator.__dict__ = before
            raise
        estimator.fallbacks_ = notes.totals("key")

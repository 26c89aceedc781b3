"""Reading what the command was pointed at."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .._layout import describe, keep_labels
from .._utils import Data, collect, listing
from ..datasets import make_ensemble
from ..io import ROLE_NAMES, expand, read, read_observations


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def refuse_overwriting(arguments: Namespace, outputs: list[Path]) -> None:
    given = [*arguments.files, *(arguments.observations or []), *(arguments.predictors or [])]
    given += [arguments.stations] if arguments.stations else []
    with collect():  # reading reports what a folder's listing skips
        inputs = expand(given) if given else []
    for output in outputs:
        if output.exists() and any(output.samefile(path) for path in inputs):
            raise ValueError(f"{output} is an input, and will not be overwritten: change --out.")


def load(arguments: Namespace, join: bool = True) -> tuple[Data, Data]:
    """The ensemble and observations, after the selections; and say what was read.

    Without ``join`` the files of ``--observations`` are left to :func:`load_observations`, and
    ``y`` has only what the forecasts' own files hold.
    """
    if arguments.files:
        roles = _roles(arguments)
        if arguments.observations and not join:
            roles["obs"] = None  # it names a column of those other files
        X, y = read(
            arguments.files,
            arguments.observations if join else None,
            stations=arguments.stations,
            predictors=arguments.predictors,
            **roles,
        )
        print(f"Read {_sizes(X)}.")
    else:
        lead = 24 if arguments.lead_time is None else arguments.lead_time
        X, y = make_ensemble(lead_time=lead, random_state=arguments.seed)
        if arguments.stations or arguments.predictors:
            X, _ = read(X, stations=arguments.stations, predictors=arguments.predictors)
        print(f"No file given: using simulated forecasts, with {_sizes(X)}.")
    for selection in arguments.select:
        X, y = _select(X, y, selection)
    if arguments.select:
        print(f"Selected {_sizes(X)}.")
    return X, y


def load_observations(arguments: Namespace) -> Data | None:
    """The files of ``--observations`` by valid time; None if there are none."""
    if not arguments.observations:
        return None
    return read_observations(arguments.observations, **_roles(arguments))


def _roles(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ROLE_NAMES}


def _sizes(X: Data) -> str:
    layout = describe(X)
    assert layout.members is not None
    return f"{len(layout)} cases, {len(layout.margins)} margins and {len(layout.members)} members"


def _select(X: Data, y: Data, selection: str) -> tuple[Data, Data]:
    margins = describe(X).margins
    level, _, text = (part.strip() for part in selection.partition("="))
    labels = margins.level(level)
    if labels is None or not text:
        levels = [] if margins.labels is None else margins.labels.names
        raise ValueError(
            f"Cannot select {selection!r}: write LEVEL=A,B with one of {listing(levels)}."
        )
    spelled = np.array([f"{v:.10g}" if isinstance(v, float) else str(v) for v in labels])
    wanted = [text] if text in spelled else [part.strip() for part in text.split(",")]
    if unknown := [value for value in wanted if value not in spelled]:
        raise ValueError(
            f"There is no {level} {unknown[0]!r}: "
            f"choose from {listing(dict.fromkeys(spelled), 60)}."
        )
    chosen = labels[np.isin(spelled, wanted)]
    return keep_labels(X, level, chosen), keep_labels(y, level, chosen)

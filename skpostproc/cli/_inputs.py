"""Reading what the command was pointed at."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from .._layout import Margins, describe, is_chunked, keep_labels
from .._utils import Array, Data, check_memory, collect, listing, note
from ..datasets import make_ensemble
from ..io import IF_LARGE, ROLE_NAMES, NoRows, expand, is_large, read, read_observations, read_parts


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
            raise ValueError(
                f"{output} is an input, and will not be overwritten: name another file."
            )


def load(arguments: Namespace, join: bool = True) -> tuple[Data, Data]:
    """The ensemble and observations, after the selections; and say what was read.

    Without ``join`` the files of ``--observations`` are left to :func:`load_observations`, and
    ``y`` has only what the forecasts' own files hold. Arrays that are large stay lazy.
    """
    if arguments.files:
        X, y = read_parts(
            arguments.files,
            arguments.observations if join else None,
            arguments.stations,
            arguments.predictors,
            _roles(arguments),
            obs_expected=not arguments.observations and (join or arguments.obs is not None),
            chunks=IF_LARGE,
        )
        print(f"Read {_sizes(X)}.")
        note("no-observations", join and not is_chunked(y) and np.isnan(np.asarray(y)).all())
    else:
        lead = 24 if arguments.lead_time is None else arguments.lead_time
        X, y = make_ensemble(lead_time=lead, random_state=arguments.seed)
        if arguments.stations or arguments.predictors:
            simulated = X.attrs
            X, _ = read(X, stations=arguments.stations, predictors=arguments.predictors)
            X.attrs |= simulated
        print(f"No file given: using simulated forecasts, with {_sizes(X)}.")
    for selection in arguments.select:
        X, y = _select(X, y, selection)
    if arguments.select:
        print(f"Selected {_sizes(X)}.")
    return (X, y) if is_chunked(X) and is_large(X) else (in_memory(X), in_memory(y))


def in_memory(data: Data) -> Data:
    if not is_chunked(data):
        return data
    check_memory(data.size, "The data are needed whole here, and", "Keep a part with --select.")
    return data.compute(scheduler="synchronous")  # in this thread, which gathers the warnings


def load_observations(arguments: Namespace) -> Data | None:
    """The files of ``--observations`` by valid time; None if there are none."""
    if not arguments.observations:
        return None
    parts = arguments.observations
    try:
        return read_observations(parts, chunks=IF_LARGE, **_roles(arguments))
    except NoRows:  # they are late, which must not stop the forecast
        with collect():
            files = expand(parts)
    filled = [path for path in files if _has_rows(path, arguments)]
    if not filled:
        print(f"warning: No observations have arrived in {listing(parts)}.", file=sys.stderr)
    return read_observations(filled, chunks=IF_LARGE, **_roles(arguments)) if filled else None


def _has_rows(path: Path, arguments: Namespace) -> bool:
    try:
        with collect():
            read_observations(path, chunks=IF_LARGE, **_roles(arguments))
    except ValueError as error:  # any other fault shows when the files are read together
        return not isinstance(error, NoRows)
    return True


def selected(arguments: Namespace, margins: Margins) -> Margins:
    """Those that ``--select`` keeps."""
    for selection in arguments.select:
        level, _, text = (part.strip() for part in selection.partition("="))
        if (labels := margins.level(level)) is not None:
            margins = margins[np.isin(*_spelled(labels, text))]
    return margins


def _spelled(labels: Array, text: str) -> tuple[Array, list[str]]:
    """The labels as one would type them, and those that the text names."""
    spelled = np.array([f"{v:.10g}" if isinstance(v, float) else str(v) for v in labels])
    return spelled, [text] if text in spelled else [part.strip() for part in text.split(",")]


def _roles(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ROLE_NAMES}


def _sizes(X: Data) -> str:
    layout = describe(X)
    assert layout.members is not None
    counts = {"case": len(layout), "margin": len(layout.margins), "member": len(layout.members)}
    return "{}, {} and {}".format(*(f"{n} {noun}{'s' * (n != 1)}" for noun, n in counts.items()))


def _select(X: Data, y: Data, selection: str) -> tuple[Data, Data]:
    margins = describe(X).margins
    level, _, text = (part.strip() for part in selection.partition("="))
    labels = margins.level(level)
    if labels is None or not text:
        levels = [] if margins.labels is None else margins.labels.names
        raise ValueError(
            f"Cannot select {selection!r}: write LEVEL=A,B with one of {listing(levels)}."
        )
    spelled, wanted = _spelled(labels, text)
    if unknown := [value for value in wanted if value not in spelled]:
        raise ValueError(
            f"There is no {level} {unknown[0]!r}: "
            f"choose from {listing(dict.fromkeys(spelled), 60)}."
        )
    chosen = labels[np.isin(spelled, wanted)]
    return keep_labels(X, level, chosen), keep_labels(y, level, chosen)

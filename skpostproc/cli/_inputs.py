"""Reading the files that the arguments name, and applying ``--select``."""

import glob
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._layout import Margins, as_typed, describe, is_chunked, keep_labels
from .._matching import is_grid, with_orography
from .._utils import Array, Data, check_memory, collect, listing, note
from ..datasets import make_ensemble
from ..io import (
    IF_LARGE,
    ROLE_NAMES,
    NoRows,
    constant,
    expand,
    is_large,
    read,
    read_observations,
    read_parts,
)
from ..study import Forecaster, extraction_of, known_members
from ._log import LOGGER
from ._parser import Arguments, number_or_name

#: The range that an error message suggests for ``--select`` holds this many labels.
_LABELS_IN_EXAMPLE = 5
#: The flag for each option of ``io.read``. One is renamed, since ``--quantiles`` asks for products.
_READING_FLAGS = {name: name for name in ROLE_NAMES} | {"quantiles": "quantile_columns"}


def refuse_overwriting(arguments: Arguments, outputs: list[Path]) -> None:
    """Refuse an output that is one of the command's input files."""
    named = map(_source_and_path, arguments.files)
    # The files of a named source model may be absent, which is no error.
    given = [path for name, path in named if not name or glob.glob(path) or Path(path).exists()]
    given += [*(arguments.observations or []), *(arguments.predictors or [])]
    given += filter(None, [arguments.stations, arguments.orography, arguments.land_mask])
    # Files that a folder's listing skips are reported when the folder is read.
    with collect():
        inputs = expand(given) if given else []
    for output in outputs:
        if output.exists() and any(output.samefile(path) for path in inputs):
            raise ValueError(
                f"{output} is an input, and will not be overwritten: name another file."
            )


def load(
    arguments: Arguments, join: bool = True, model: Forecaster | None = None
) -> tuple[Data, Data]:
    """Read the ensemble and its observations, apply ``--select``, and print their sizes.

    Without ``join``, the files of ``--observations`` are left to :func:`load_observations`, and
    ``y`` has only the observations in the forecasts' own files. A saved ``model`` supplies the
    labels of its members, and the stations to which a grid is interpolated. Large arrays stay lazy.
    """
    if arguments.files:
        options, extraction = _reading_options(arguments), None
        if model is not None:
            extraction = extraction_of(model, constant(options, "land_mask"))
        X, y = read_parts(
            _forecast_files(arguments.files),
            arguments.observations if join else None,
            arguments.stations,
            arguments.predictors,
            options,
            obs_expected=not arguments.observations and (join or arguments.given("obs")),
            chunks=IF_LARGE,
            extraction=extraction,
            trained_members=() if model is None else known_members(model),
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
        X, y = _select(X, y, selection, arguments.given("select"))
    if arguments.select:
        print(f"Selected {_sizes(X)}.")
    return (X, y) if is_chunked(X) and is_large(X) else (in_memory(X), in_memory(y))


def reading_flags(arguments: Arguments) -> dict[str, Any]:
    """The given flags that say how files are read. ``train`` stores them in the model."""
    return {
        name: getattr(arguments, name)
        for name in (*_READING_FLAGS.values(), "select")
        if arguments.given(name)
    }


def load_grid(arguments: Arguments) -> Data:
    """Read the forecasts on their own grid, for ``--map``, with any ``--orography``."""
    options, files = _reading_options(arguments), _forecast_files(arguments.files)
    # The same files have been read for the stations, with the same warnings.
    with collect():
        X, _ = read_parts(files, None, None, arguments.predictors, options, False, IF_LARGE)
    if not is_grid(X):
        raise ValueError("--map needs forecasts on a grid with latitudes and longitudes.")
    return with_orography(X, constant(options, "orography")) if arguments.orography else X


def in_memory(data: Data) -> Data:
    if not is_chunked(data):
        return data
    check_memory(data.size, "The data are needed whole here, and", "Keep a part with --select.")
    # Notes are gathered by thread, so the reading must happen in this one.
    return data.compute(scheduler="synchronous")


def load_observations(arguments: Arguments) -> Data | None:
    """Read the files of ``--observations`` by valid time; None if no observation has arrived."""
    if not arguments.observations:
        return None
    parts = arguments.observations
    try:
        return read_observations(parts, chunks=IF_LARGE, **_reading_options(arguments))
    except NoRows:  # Late observations must not stop the forecast, so empty files are left out.
        with collect():
            files = expand(parts)
    filled = [path for path in files if _has_rows(path, arguments)]
    if not filled:
        LOGGER.warning("No observations have arrived in %s.", listing(parts))
    return (
        read_observations(filled, chunks=IF_LARGE, **_reading_options(arguments))
        if filled
        else None
    )


def _has_rows(path: Path, arguments: Arguments) -> bool:
    try:
        with collect():
            read_observations(path, chunks=IF_LARGE, **_reading_options(arguments))
    except ValueError as error:  # Any other fault shows when the files are read together.
        return not isinstance(error, NoRows)
    return True


def selected(arguments: Arguments, margins: Margins) -> Margins:
    """The margins that ``--select`` keeps."""
    for selection in arguments.select:
        level, _, text = (part.strip() for part in selection.partition("="))
        if (labels := margins.level(level)) is not None:
            margins = margins[np.isin(labels, _selected_labels(labels, level, text)[0])]
    return margins


def _selected_labels(labels: Array, level: str, text: str) -> tuple[Array, list[str]]:
    """The distinct labels that ``text`` selects, and the words in it that match no label.

    ``text`` is a list such as ``A,B``. For numeric labels, each word may be a range.
    """
    distinct = pd.unique(labels)
    words = [word.strip() for word in text.split(",")]
    if distinct.dtype.kind not in "fiu":
        spelled = [_spelled(label) for label in distinct]
        # A label may itself contain a comma.
        words = [text] if text in spelled else words
        return distinct[np.isin(spelled, words)], [word for word in words if word not in spelled]
    values = np.array([as_typed(label) for label in distinct])
    found = {word: _matches(values, level, word) for word in words}
    return distinct[np.any([*found.values()], 0)], [word for word in words if not found[word].any()]


def _matches(values: Array, level: str, word: str) -> Array:
    """Which values equal the number ``word``, or lie in the range ``FROM:TO``.

    A range includes its ends. An end that is left out is unbounded.
    """
    first, colon, last = word.partition(":")
    low, high = map(number_or_name, (first or "-inf", last or "inf") if colon else (word, word))
    if isinstance(low, str) or isinstance(high, str):
        return np.zeros(len(values), bool)
    if low > high:
        raise ValueError(
            f"Cannot select {level}={word}: write {last}:{first} for what lies between, or "
            f"{first}:,:{last} for both ends."
        )
    return (values >= low) & (values <= high)


def _spelled(label: object) -> str:
    """A label as a user would type it, such as ``24`` for 24.0."""
    label = as_typed(label)
    return f"{label:.10g}" if isinstance(label, float) else str(label)


def example_selection(margins: Margins) -> str:
    """A value of ``--select`` that suits these margins."""
    levels = [] if margins.labels is None else list(margins.labels.levels)
    places = [level for level in levels if level.name not in ("variable", "lead_time")]
    if not places or any(level.name == "station" for level in places):
        return "station=A,B"
    level = max(places, key=len)
    if level.dtype.kind not in "fiu":
        return f"{level.name}=A,B"
    few = level.sort_values()[:_LABELS_IN_EXAMPLE]
    return f"{level.name}={_spelled(few[0])}:{_spelled(few[-1])}"


def _reading_options(arguments: Arguments) -> dict[str, Any]:
    """The keyword arguments for the readers of ``io``."""
    options = {option: getattr(arguments, flag) for option, flag in _READING_FLAGS.items()}
    if options["na_values"]:  # argparse leaves them as text, because a file may be among them.
        options["na_values"] = list(map(number_or_name, options["na_values"]))
    return options


def _source_and_path(word: str) -> tuple[str, str]:
    """Split ``ecmwf=runs/*.nc`` into a source model and a path; a plain path has no source.

    An existing folder such as ``station=06260`` is a plain path.
    """
    name, mark, path = word.partition("=")
    is_named = mark and name.replace("-", "_").isidentifier() and not glob.glob(word)
    return (name, path) if is_named else ("", word)


def _forecast_files(words: list[str]) -> list[str] | dict[str, list[str]]:
    """The paths, in a dict by source model if the words name any."""
    models: dict[str, list[str]] = {}
    for name, path in map(_source_and_path, words):
        models.setdefault(name, []).append(path)
    if "" in models and len(models) > 1:
        raise ValueError(f"{models[''][0]} names no model: write NAME=FILE for all or none.")
    return models.get("", models)


def _sizes(X: Data) -> str:
    layout = describe(X)
    assert layout.members is not None
    counts = {"case": len(layout), "margin": len(layout.margins), "member": len(layout.members)}
    return "{}, {} and {}".format(*(f"{n} {noun}{'s' * (n != 1)}" for noun, n in counts.items()))


def _select(X: Data, y: Data, selection: str, strict: bool) -> tuple[Data, Data]:
    """Apply one ``--select``.

    If it is ``strict``, every label must exist. A selection that a model remembers is not strict,
    because some of its stations may be absent today.
    """
    margins = describe(X).margins
    level, _, text = (part.strip() for part in selection.partition("="))
    labels = margins.level(level)
    if labels is None or not text:
        levels = [] if margins.labels is None else margins.labels.names
        raise ValueError(
            f"Cannot select {selection!r}: write LEVEL=A,B with one of {listing(levels)}. "
            "Numbers also take a range, LEVEL=FROM:TO."
        )
    chosen, unknown = _selected_labels(labels, level, text)
    if unknown and (strict or not len(chosen)):
        raise ValueError(
            f"There is no {level} {unknown[0]!r}: "
            f"choose from {listing(map(_spelled, pd.unique(labels)), 60)}."
        )
    return keep_labels(X, level, chosen), keep_labels(y, level, chosen)

"""Reading what the command was pointed at."""

import glob
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._layout import Margins, as_typed, describe, is_chunked, keep_labels
from .._matching import Extraction, is_grid, with_orography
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

#: An example of a range holds so many labels.
_IN_EXAMPLE = 5


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def refuse_overwriting(arguments: Namespace, outputs: list[Path]) -> None:
    named = map(_model_and_path, arguments.files)  # The files of a named model may be late.
    given = [path for name, path in named if not name or glob.glob(path) or Path(path).exists()]
    given += [*(arguments.observations or []), *(arguments.predictors or [])]
    given += filter(None, [arguments.stations, arguments.orography, arguments.land_mask])
    with collect():  # reading reports what a folder's listing skips
        inputs = expand(given) if given else []
    for output in outputs:
        if output.exists() and any(output.samefile(path) for path in inputs):
            raise ValueError(
                f"{output} is an input, and will not be overwritten: name another file."
            )


def load(
    arguments: Namespace, join: bool = True, model: Forecaster | None = None
) -> tuple[Data, Data]:
    """The ensemble and observations, after the selections; and say what was read.

    Without ``join`` the files of ``--observations`` are left to :func:`load_observations`, and
    ``y`` has only what the forecasts' own files hold. Arrays that are large stay lazy.
    """
    if arguments.files:
        X, y = read_parts(
            _forecast_files(arguments.files),
            arguments.observations if join else None,
            arguments.stations,
            arguments.predictors,
            _roles(arguments),
            obs_expected=not arguments.observations and (join or arguments.given("obs")),
            chunks=IF_LARGE,
            extraction=None if model is None else extraction_in(arguments, model),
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


def reading_flags(arguments: Namespace) -> dict[str, Any]:
    """Those that were given and say how files are read, for a model to remember."""
    names = [*(name for name in ROLE_NAMES if name != "quantiles"), "quantile_columns", "select"]
    return {name: getattr(arguments, name) for name in names if arguments.given(name)}


def load_grid(arguments: Namespace) -> Data:
    """The forecasts on their own grid, with its terrain."""
    roles, files = _roles(arguments), _forecast_files(arguments.files)
    with collect():  # They have been read for the stations.
        X, _ = read_parts(files, None, None, arguments.predictors, roles, False, IF_LARGE)
    if not is_grid(X):
        raise ValueError("--map needs forecasts on a grid with latitudes and longitudes.")
    return with_orography(X, constant(roles, "orography")) if arguments.orography else X


def extraction_in(arguments: Namespace, model: Forecaster) -> Extraction | None:
    return extraction_of(model, constant(_roles(arguments), "land_mask"))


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
        LOGGER.warning("No observations have arrived in %s.", listing(parts))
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
            margins = margins[np.isin(labels, _named(labels, level, text)[0])]
    return margins


def _named(labels: Array, level: str, text: str) -> tuple[Array, list[str]]:
    """The distinct labels that a list or a range names, and those of its words that name none."""
    distinct = pd.unique(labels)
    words = [word.strip() for word in text.split(",")]
    if distinct.dtype.kind not in "fiu":
        spelled = [_spelled(label) for label in distinct]
        words = [text] if text in spelled else words
        return distinct[np.isin(spelled, words)], [word for word in words if word not in spelled]
    values = np.array([as_typed(label) for label in distinct])
    found = {word: _matches(values, level, word) for word in words}
    return distinct[np.any([*found.values()], 0)], [word for word in words if not found[word].any()]


def _matches(values: Array, level: str, word: str) -> Array:
    """Which values are a number, or lie in a range with its ends, of which one may be open."""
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
    few = level.sort_values()[:_IN_EXAMPLE]
    return f"{level.name}={_spelled(few[0])}:{_spelled(few[-1])}"


def _roles(arguments: Namespace) -> dict[str, Any]:
    roles = {name: getattr(arguments, name) for name in ROLE_NAMES if name != "quantiles"}
    return roles | {"quantiles": arguments.quantile_columns}  # --quantiles asks for products.


def _model_and_path(word: str) -> tuple[str, str]:
    """The parts of ``ecmwf=runs/*.nc``. A folder such as ``station=06260`` names no model."""
    name, mark, path = word.partition("=")
    is_named = mark and name.replace("-", "_").isidentifier() and not glob.glob(word)
    return (name, path) if is_named else ("", word)


def _forecast_files(words: list[str]) -> list[str] | dict[str, list[str]]:
    models: dict[str, list[str]] = {}
    for name, path in map(_model_and_path, words):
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
    """Unless it is ``strict``, some of the labels may be absent."""
    margins = describe(X).margins
    level, _, text = (part.strip() for part in selection.partition("="))
    labels = margins.level(level)
    if labels is None or not text:
        levels = [] if margins.labels is None else margins.labels.names
        raise ValueError(
            f"Cannot select {selection!r}: write LEVEL=A,B with one of {listing(levels)}. "
            "Numbers also take a range, LEVEL=FROM:TO."
        )
    chosen, unknown = _named(labels, level, text)
    if unknown and (strict or not len(chosen)):
        raise ValueError(
            f"There is no {level} {unknown[0]!r}: "
            f"choose from {listing(map(_spelled, pd.unique(labels)), 60)}."
        )
    return keep_labels(X, level, chosen), keep_labels(y, level, chosen)

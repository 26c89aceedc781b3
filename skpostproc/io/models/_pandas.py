"""The codecs for pandas. They store plain content, so that later versions can read the files."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ._builtins import from_zone, zone
from ._codec import Codec


def _values(labelled: pd.Index | pd.Series) -> Any:
    return labelled.to_numpy() if isinstance(labelled.dtype, np.dtype) else labelled.array


def _split_index(index: pd.Index) -> tuple[Any, ...]:
    return _values(index), index.name, getattr(index, "freqstr", None)


def _build_index(values: Any, name: Any, frequency: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if frequency is not None and isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        # pandas renames its frequencies between versions, and the labels are complete without one.
        with suppress(ValueError):
            index = type(index)(index, freq=frequency)
    return index


def _build_series(values: Any, index: pd.Index, name: Any, attrs: dict[Any, Any]) -> pd.Series:
    series = pd.Series(values, index, values.dtype, name)
    series.attrs = attrs
    return series


def _split_frame(frame: pd.DataFrame) -> tuple[Any, ...]:
    dtypes = set(frame.dtypes)
    values: Any
    if len(dtypes) == 1 and isinstance(dtypes.pop(), np.dtype):
        # pandas lays out a new frame in this order.
        values = np.asfortranarray(frame.to_numpy())
    else:
        values = tuple(_values(column) for _, column in frame.items())
    return values, frame.index, frame.columns, frame.attrs


def _build_frame(
    values: Any, index: pd.Index, columns: pd.Index, attrs: dict[Any, Any]
) -> pd.DataFrame:
    if isinstance(values, tuple):
        parts = {at: pd.Series(column, dtype=column.dtype) for at, column in enumerate(values)}
        frame = pd.DataFrame(parts, pd.RangeIndex(len(index)))
    else:
        frame = pd.DataFrame(values, dtype=values.dtype)
    frame.index, frame.columns, frame.attrs = index, columns, attrs
    return frame


def _split_times(times: Any) -> tuple[Any, ...]:
    utc = times if times.tz is None else times.tz_convert(None)
    return utc.to_numpy(), zone(times.tz)


def _zoned(utc: Any, tz: str | float | None) -> Any:
    if (found := from_zone(tz)) is None:
        return utc
    # The zone is given by name, because pandas 2 and 3 take their zones from different libraries.
    return utc.tz_localize("UTC").tz_convert(getattr(found, "key", found))


def _split_extension(array: Any) -> tuple[Any, ...]:
    return tuple(array.to_numpy(object, na_value=None)), str(array.dtype)


CODECS: dict[type, Codec] = {
    pd.DataFrame: Codec("frame", _split_frame, _build_frame),
    pd.Series: Codec("series", lambda s: (_values(s), s.index, s.name, s.attrs), _build_series),
    pd.RangeIndex: Codec(
        "range index",
        lambda index: (index.start, index.stop, index.step, index.name),
        lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    ),
    pd.MultiIndex: Codec(
        "multi-index",
        lambda index: (tuple(index.levels), tuple(map(np.asarray, index.codes)), (*index.names,)),
        lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    ),
    pd.Categorical: Codec(
        "categorical",
        lambda array: (array.codes, array.categories, array.ordered),
        pd.Categorical.from_codes,
    ),
    pd.arrays.DatetimeArray: Codec(
        "times", _split_times, lambda utc, tz: _zoned(pd.DatetimeIndex(utc), tz).array
    ),
    pd.Timestamp: Codec("timestamp", _split_times, lambda utc, tz: _zoned(pd.Timestamp(utc), tz)),
    pd.Timedelta: Codec("duration", lambda span: (span.to_timedelta64(),), pd.Timedelta),
    pd.Period: Codec("period", lambda period: (str(period), period.freqstr), pd.Period),
    pd.Interval: Codec("interval", lambda span: (span.left, span.right, span.closed), pd.Interval),
    type(pd.NaT): Codec("no time", lambda _: (), lambda: pd.NaT),
    type(pd.NA): Codec("not available", lambda _: (), lambda: pd.NA),
}
#: These codecs apply to subclasses too.
BASE_CODECS: dict[type, Codec] = {
    pd.Index: Codec("index", _split_index, _build_index),
    pd.api.extensions.ExtensionArray: Codec(
        "extension array", _split_extension, lambda items, dtype: pd.array(list(items), dtype)
    ),
}

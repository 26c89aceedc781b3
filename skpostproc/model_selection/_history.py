"""A rolling refit's ``history_`` in a form that stays small in a pickle."""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd


class PackedHistory(NamedTuple):
    """``history_`` with its times and window sizes stored as compressed differences.

    For regular runs these take a few bytes, however long the history is.
    """

    steps: bytes
    empty_index: pd.Index
    records: pd.DataFrame

    @classmethod
    def of(cls, history: pd.DataFrame) -> "PackedHistory":
        columns = np.array([history.index.to_numpy().astype("<i8"), history["n_train"]], "<i8")
        steps = zlib.compress(np.diff(columns, prepend=0).astype("<i8").tobytes())
        records = history.drop(columns="n_train").reset_index(drop=True)
        return cls(steps, history.index[:0], records)

    def unpack(self) -> pd.DataFrame:
        times, sizes = np.frombuffer(zlib.decompress(self.steps), "<i8").reshape(2, -1).cumsum(1)
        index = pd.Index(times.astype(self.empty_index.dtype), name=self.empty_index.name)
        return pd.DataFrame({"n_train": sizes}).join(self.records).set_axis(index)

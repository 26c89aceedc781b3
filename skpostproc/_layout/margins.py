"""The identity of the margins: their labels, lead times and keys for random draws."""

import zlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils import Array, ByMargin, Positions, Stored, listing, mix
from .grids import Grid, eastwards
from .marks import position_name
from .roles import LEAD_NAMES, role_of
from .times import lead_hours, unit_in_name
from .values import as_floats

#: A grid with more places or margins than these is worked through in chunks.
MOST_PLACES, MOST_MARGINS = 10_000, 200_000


def as_typed(label: Any) -> Any:
    """A label without the digits that only its storage added: -4.9 for -4.900000095367432."""
    if not isinstance(label, float | np.floating) or (label := float(label)).is_integer():
        return label
    single = np.float32(label)
    return float(str(single) if float(single) == label else f"{label:.10g}")


@dataclass(frozen=True, eq=False)
class Margins(Stored, tag="margins"):
    """d margins, flattened in C order from ``shape``.

    ``labels`` has a level for each kind of label, with ``lead_time`` in hours. Levels named
    in ``positional`` only count positions, as for a dimension without a coordinate.
    """

    shape: tuple[int, ...]
    keys: Array
    labels: pd.MultiIndex | None = None
    positional: frozenset[Hashable] = frozenset()
    #: The units of each margin, or one string for all; empty where none are stated.
    units: Array | str = ""
    #: The latitudes and longitudes of a grid whose labels do not give them.
    grid: Grid | None = None
    #: Each margin's period as text, such as ``6h sum``, or one for all; empty for an instant.
    periods: Array | str = ""

    @classmethod
    def unlabelled(cls, shape: tuple[int, ...]) -> "Margins":
        return cls(shape, mix(np.arange(1, prod(shape) + 1, dtype=np.uint64)))

    @classmethod
    def labelled(
        cls, shape: tuple[int, ...], index: pd.Index, positional: frozenset[Hashable] = frozenset()
    ) -> "Margins":
        labels = index if isinstance(index, pd.MultiIndex) else pd.MultiIndex.from_arrays([index])
        if any((codes < 0).any() for codes in labels.codes):
            raise ValueError("A margin's label is missing (NaN): give every margin a label.")
        if labels.has_duplicates:
            raise ValueError(f"Margins occur twice: {listing(labels[labels.duplicated()])}.")
        labels = labels.remove_unused_levels()
        if (name := LEAD_NAMES.among(labels.names)) is not None:
            at = labels.names.index(name)
            hours = lead_hours(labels.levels[at], unit_in_name(name) or "hours")
            labels = labels.set_levels(hours, level=at).set_names("lead_time", level=at)
        # A margin's key is the sum of the hashes of its labels on the levels that vary. So its
        # random draws do not change when levels are reordered, or a constant level is added.
        keys = np.zeros(len(labels), dtype=np.uint64)
        for at, (level, codes) in enumerate(zip(labels.levels, labels.codes, strict=True)):
            if len(level) > 1:
                text = np.array([f"{level.name or at}={value}" for value in level], dtype=object)
                keys += pd.util.hash_array(text, categorize=False)[codes]
        return cls(shape, mix(keys + np.uint64(zlib.crc32(b"labelled"))), labels, positional)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, columns: Positions) -> "Margins":
        keys = self.keys[columns]
        labels = None if self.labels is None else self.labels[columns]
        units, periods = (
            v if isinstance(v, str) else v[columns] for v in (self.units, self.periods)
        )
        return Margins(keys.shape, keys, labels, units=units, periods=periods)

    def level(self, name: str) -> Array | None:
        """Each margin's label on one level, if there is such a level."""
        if self.labels is None or name not in self.labels.names:
            return None
        return np.asarray(self.labels.get_level_values(name))

    @property
    def lead(self) -> Array:
        """Each margin's lead time in seconds; 0 if unknown."""
        hours = self.level("lead_time")
        return np.zeros(len(self), int) if hours is None else np.round(hours * 3600).astype(int)

    @property
    def is_field(self) -> bool:
        """Whether the margins are a large grid. Stations never are, however many there are."""
        if self.labels is not None and "station" in map(role_of, self.labels.names):
            return False
        if not MOST_PLACES < len(self) <= MOST_MARGINS:
            return len(self) > MOST_MARGINS
        levels = (self.level(name) for name in ("lead_time", "variable"))
        per_place = prod(len(pd.unique(labels)) for labels in levels if labels is not None)
        return len(self) > MOST_PLACES * per_place

    def index(self) -> pd.Index:
        """Labels for the rows of a table."""
        if self.labels is None:
            return pd.RangeIndex(len(self), name="margin")
        return self.labels if self.labels.nlevels > 1 else self.labels.get_level_values(0)

    def names(self, which: Positions = slice(None)) -> list[str]:
        """Readable names, such as ``De Bilt/t2m/24h``."""
        columns = np.arange(len(self))[which]
        if self.labels is None:
            return [f"margin {column}" for column in columns]
        units = ["{:g}h" if name == "lead_time" else "{}" for name in self.labels.names]
        return [
            "/".join(map(str.format, units, map(as_typed, label))) for label in self.labels[columns]
        ]

    def locate(self, other: "Margins", what: str, reference: str, all_new: bool = False) -> Array:
        """The position here of each of ``other``'s margins; -1 where it is unknown.

        If none is known, that is an error unless ``all_new`` allows it. ``what`` and ``reference``
        name ``other`` and these margins in its message.
        """
        if self.labels is None or other.labels is None:
            flat = len(self.shape) < 2 or len(other.shape) < 2
            labelled = self.labels is not None or other.labels is not None
            if self.shape != other.shape and not (flat and labelled and len(self) == len(other)):
                raise ValueError(
                    f"{what} has margins of shape {other.shape}, but {reference} has "
                    f"{self.shape}. Without labels they must be the same, with the members last."
                )
            return np.arange(len(self))
        if self.grid and other.grid and (self.positional | other.positional) & {*self.grid.dims}:
            self.grid.check_same(other.grid, what, reference)
        if self.labels.names == other.labels.names and self.labels.equals(other.labels):
            return np.arange(len(self))
        here, there = self._common_levels(other, what, reference)
        distinct = np.flatnonzero(~here.duplicated())  # A global grid may have both 0° and 360°.
        found = np.r_[distinct, -1][here[distinct].get_indexer(there)]
        if (found < 0).all() and not all_new:
            raise ValueError(
                f"No margin of {what} ({listing(other.names(slice(50)), 3)}) is in {reference} "
                f"({listing(self.names(slice(50)), 3)}). Margins are matched by label, so check "
                "their spelling. An array's cases must be on its first axis."
            )
        return found

    def sources(self, other: "Margins") -> Array:
        """The position in ``other`` of each of these training margins; -1 where it is absent."""
        found = self.locate(other, "X", "the training data")
        source = np.full(len(self), -1)
        source[found[found >= 0]] = np.flatnonzero(found >= 0)
        return source

    def joined(self, added: "Margins") -> "Margins":
        """These margins followed by the ``added`` ones, on the levels that these have.

        A level that only one side has must be constant there.
        """
        assert self.labels is not None and added.labels is not None
        by_name = None not in (*self.labels.names, *added.labels.names)
        levels = []
        for at, name in enumerate(self.labels.names):
            old = self.labels.get_level_values(at)
            if by_name and name not in added.labels.names:
                levels.append(old.append(old[:1].repeat(len(added))))
            else:
                levels.append(old.append(added.labels.get_level_values(name if by_name else at)))
        labels = pd.MultiIndex.from_arrays(levels, names=self.labels.names)
        units = self.units
        if not isinstance(units, str) or (
            units and np.any((added.units != units) & (added.units != ""))
        ):
            units = np.concatenate([np.broadcast_to(m.units, len(m)) for m in (self, added)])
        periods = self.periods
        if not isinstance(periods, str) or (periods and np.any(added.periods != periods)):
            periods = np.concatenate([np.broadcast_to(m.periods, len(m)) for m in (self, added)])
        return replace(Margins.labelled((len(labels),), labels), units=units, periods=periods)

    def places(self) -> Array:
        """A number (d,) that is shared by the margins that differ only in their lead time."""
        assert self.labels is not None
        places = np.zeros(len(self), int)
        for name, code in zip(self.labels.names, self.labels.codes, strict=True):
            if name != "lead_time":
                places = pd.factorize(places * (int(code.max()) + 1) + code, sort=True)[0]
        return places

    def _common_levels(self, other: "Margins", what: str, reference: str) -> list[pd.MultiIndex]:
        """The labels of both sides on the levels that they share, in a form that can be matched."""
        assert self.labels is not None and other.labels is not None
        sides = [self.labels, other.labels]
        names = [list(side.names) for side in sides]
        if len(names[0]) == len(names[1]) and None in names[0] + names[1]:
            return sides
        common = [name for name in names[0] if name in names[1]]
        for side in sides:
            if any(len(side.unique(name)) > 1 for name in side.names if name not in common):
                raise ValueError(
                    f"The margins of {what} are labelled by {names[1]}, but those of "
                    f"{reference} by {names[0]}. Give both the same names."
                )
        columns = [[side.get_level_values(name) for name in common] for side in sides]
        for at, name in enumerate(common):
            if position_name(name) == "longitude" and name not in self.positional:
                columns[0][at], columns[1][at] = (eastwards(c[at]) for c in columns)
            elif all(column[at].dtype.kind == "f" for column in columns):
                # One of two files may have stored the same coordinates in single precision.
                columns[0][at], columns[1][at] = (c[at].astype(np.float32) for c in columns)
            if name in self.positional | other.positional:
                (left, a), (right, b) = (pd.factorize(column[at]) for column in columns)
                if len(a) != len(b):
                    raise ValueError(
                        f"{what} has {len(b)} along {name!r} and {reference} has {len(a)}. "
                        "Give that dimension a coordinate, so that it can be matched by label."
                    )
                columns[0][at], columns[1][at] = left, right
        return [pd.MultiIndex.from_arrays(column or [[0]]) for column in columns]

    def assign(self, name: str, setting: Any, default: Any = None) -> list[Any]:
        """Each margin's value of a setting: one value, a list, or a dict by label or position.

        A dict's entry for ``...`` serves the margins that it does not name.
        """
        if hasattr(setting, "coords") and self.labels is not None:
            setting = setting.to_series()
        if isinstance(setting, pd.Series) and self.labels is not None:
            return list(setting.to_numpy()[self._find_in(setting.index, name)])
        if isinstance(setting, pd.Series | list | tuple | np.ndarray):
            values = np.asarray(setting, dtype=object)
            if values.shape not in (self.shape, (len(self),)):
                raise ValueError(
                    f"{name} has shape {values.shape}, but one value a margin is {self.shape}."
                )
            return list(values.flat)
        if not isinstance(setting, Mapping):
            return [setting] * len(self)
        labels = [(i,) for i in range(len(self))] if self.labels is None else list(self.labels)
        if unknown := set(setting).difference([...], *labels):
            known = dict.fromkeys(part for label in labels for part in label)
            raise ValueError(
                f"{name} names {listing(map(repr, unknown))}, but the margins are labelled "
                f"{listing(map(repr, known), 20)}."
            )
        return [
            next((setting[k] for k in setting if k in label), setting.get(..., default))
            for label in labels
        ]

    def numbers(self, name: str, setting: ByMargin[float | None], default: float) -> Array:
        """One number for each margin, shape (d,); ``default`` where the setting gives none."""
        values = [default if value is None else value for value in self.assign(name, setting)]
        return as_floats(values, name).astype(float)

    def pairs(self, name: str, table: ArrayLike) -> Array:
        """A (d, d) table in the order of these margins; a data frame goes by label."""
        values = as_floats(table, name).astype(float)
        if isinstance(table, pd.DataFrame) and self.labels is not None:
            return values[
                np.ix_(self._find_in(table.index, name), self._find_in(table.columns, name))
            ]
        if values.shape != (len(self),) * 2:
            raise ValueError(
                f"{name} has shape {values.shape}, but {len(self)} margins need {(len(self),) * 2}."
            )
        return values

    def _find_in(self, index: pd.Index, name: str) -> Array:
        """Each margin's position in ``index``, which may have only some of the levels."""
        assert self.labels is not None
        given = Margins.labelled((len(index),), index).labels
        assert given is not None
        if set(given.names) <= set(self.labels.names):
            options = [given.names]
        else:  # Unnamed levels stand for all of ours, or for whichever single one fits.
            options = [[at] for at in range(self.labels.nlevels)] if given.nlevels == 1 else []
            options += [list(range(given.nlevels))] if given.nlevels == self.labels.nlevels else []
        for levels in options:
            ours = pd.MultiIndex.from_arrays([self.labels.get_level_values(at) for at in levels])
            if ((found := given.get_indexer(ours)) >= 0).all():
                return found
        raise ValueError(
            f"{name} is labelled {listing(index, 3)}, which does not cover the margins "
            f"{listing(self.names(slice(50)), 3)}. Label it like them, or pass a plain array."
        )

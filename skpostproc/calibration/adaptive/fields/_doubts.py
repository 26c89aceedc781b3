"""What the data say against a field's bounds and scale, which it never revises."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from ...._nature import Kind, find_factor
from ...._utils import Array, note
from ..._variables import Variable
from ._summary import MEAN, OBSERVED, SPREAD

#: So many verified runs of so many sampled margins are kept as evidence.
_RUNS, _MARGINS = 16, 512
#: A bound that was chosen is in doubt once this share of a run's values lies beyond it.
_BEYOND = 0.02
#: Values may pass a cap by this factor, as humidity does.
_OVERSHOOT = 1.15
#: The largest observation is a cap if so many runs and margins reach it, and if it has so many
#: times the ties of the next value: rounding ties that too.
_LEAST_REACHING, _TIE_RATIO = 3, 5
#: The kinds that may have a cap.
_CAPPED = (None, Kind.AMOUNT, Kind.SHARE)

#: For some issue times, raw means and observations (2, k) in the data's units.
Evidence: TypeAlias = Mapping[int, Array]


def with_evidence(before: Evidence, variable: Variable, runs: Mapping[int, Array]) -> Evidence:
    """The latest evidence, with that in the summaries of a sample's ``runs``."""
    seen = [time for time, rows in runs.items() if not np.isnan(rows[OBSERVED]).all()]
    found = {
        time: _in_units(variable, runs[time][[MEAN, OBSERVED], :_MARGINS]).astype(np.float32)
        for time in sorted(seen)[-_RUNS:]
    }
    return dict(sorted({**before, **found}.items())[-_RUNS:])


def note_members(variable: Variable, kind: Kind | None, rows: Array, name: str) -> None:
    """Doubt the bounds that the summaries (n, size, d) of new runs leave."""
    if not variable.chosen:
        return
    below = _often(rows[:, MEAN] < -np.nan_to_num(rows[:, SPREAD]), rows[:, MEAN])
    note("field-bound-doubted", variable.bounded and below)
    if kind is Kind.SHARE:  # other members may well exceed a cap, such as a curtailed farm's
        _note_above(variable, _in_units(variable, rows[:, MEAN]), name)


def note_evidence(variable: Variable, kind: Kind | None, evidence: Evidence, name: str) -> None:
    """Doubt the scale of the members, and the cap or the lack of one."""
    if not evidence:
        return
    mean, y = np.array(list(evidence.values()), float).swapaxes(0, 1)
    names = filter(None, [name])
    factor = find_factor(Kind.DIRECTION if variable.period else kind, mean[..., None], y)
    if factor != 1:
        note("field-scale-doubted", 1, names, factor=f"{factor:.3g}")
    elif variable.cap < np.inf:
        _note_above(variable, y, name)
    elif variable.chosen and not variable.period and kind in _CAPPED and (cap := _pile(y)):
        note("field-cap-ignored", 1, names, cap=f"{cap:g}")


def _note_above(variable: Variable, values: Array, name: str) -> None:
    above = _often(values > _OVERSHOOT * variable.cap, values)
    note("field-cap-doubted", above, filter(None, [name]), cap=f"{variable.cap:g}")


def _often(beyond: Array, values: Array) -> bool:
    return bool((beyond.sum(1) > _BEYOND * (~np.isnan(values)).sum(1)).any())


def _pile(y: Array) -> float | None:
    """The positive value on which the observations (n, d) pile up at their top, if any."""
    values, ties = np.unique(y[y > 0], return_counts=True)
    if len(values) < _LEAST_REACHING or ties[-1] < _TIE_RATIO * ties[-2]:
        return None
    reached = y == values[-1]
    several = min(reached.any(0).sum(), reached.any(1).sum()) >= _LEAST_REACHING
    return float(values[-1]) if several else None


def _in_units(variable: Variable, values: Array) -> Array:
    """Back from the model's scale."""
    values = values + variable.offset
    return values if variable.power == 1 else np.maximum(values, 0) ** (1 / variable.power)

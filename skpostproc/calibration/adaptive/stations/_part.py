"""The margins of one variable that are modelled alike, and their runs on the model's scale."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._nature import Kind
from ...._utils import Array, blocks
from ....distributions import to_model_scale
from ..._variables import Variable
from .._features import Statistics
from .._runs import Run, stacked, statistics
from .._small import Caching, some
from ._recursion import Recursion
from ._screen import Suspect

#: An observation outside a bound by over this share of the largest member is no rounding.
_OUTSIDE = 0.5
#: Less suffices below a speed's, where −1 is a code for a gap. For rain it can stand for a trace.
_BELOW_CALM = 0.02
#: Runs are taken in batches this many times the usual block, since each costs hundreds of calls.
_BATCH_SCALE = 16
#: About so many values are kept for each case and margin that waits for its observation.
_RECORD_SIZE = 50


class Forecast(NamedTuple):
    """What one part issued for the cases ``rows`` (n,)."""

    variable: Variable
    margins: Array
    caps: Array
    rows: Array
    parameters: Array  # (n, n_parameters, d)

    def only(self, rows: Array) -> "Forecast":
        wanted = np.isin(self.rows, rows)
        return self._replace(rows=self.rows[wanted], parameters=self.parameters[wanted])


@dataclass
class Part(Caching):
    """Some of a variable's margins that are modelled alike, each with a cap or infinity.

    Its methods take runs of all the variable's margins, with the ``factor`` on their members, and
    add what the screen finds to ``suspects``.
    """

    variable: Variable
    margins: Array
    caps: Array
    recursion: Recursion

    @cached_property
    def low(self) -> float:
        return self.variable.lower if self.variable.bounded else -np.inf

    @cached_property
    def free(self) -> bool:
        """Whether every value is possible, so that no check of bounds is needed."""
        return self.low == -np.inf and not self.variable.period and bool(np.isinf(self.caps).all())

    def own(self, run: Run) -> Run:
        return run if len(self.margins) == run.y.shape[-1] else run.take(self.margins)

    def observe(
        self, runs: Sequence[Run], kind: Kind | None, factor: float, suspects: list[Suspect]
    ) -> Array:
        """Forecast and queue runs with like members, and give the parameters that were issued."""
        variable, issued = self.variable, []
        d, m = runs[0].members.shape
        for at in blocks(len(runs), d * max(m, _RECORD_SIZE), scale=_BATCH_SCALE):
            batch = stacked(runs[at])
            target = y = self.own(batch).y
            if not variable.period:
                inside = y.clip(self.low, self.caps) if variable.chosen and not self.free else y
                target = to_model_scale(inside, variable.lower, variable.power)
            if not self.free:
                target = np.where(self.impossible(batch, kind, factor), np.nan, target)
            raw, weight = self._statistics(batch, factor), np.asarray(batch.weight)
            with self._reporting(suspects) as found:
                issued.append(self.recursion.observe(raw, target, y, weight, found))
        return np.concatenate(issued)

    def issue(self, run: Run, factor: float, suspects: list[Suspect]) -> Array:
        with self._reporting(suspects) as found:
            return self.recursion.issue(self._statistics(stacked([run]), factor), found)

    def explain(self, run: Run, factor: float, suspects: list[Suspect]) -> dict[str, Array]:
        with self._reporting(suspects) as found:
            return self.recursion.explain(self._statistics(stacked([run]), factor), found)

    def advance(self, time: int, suspects: list[Suspect]) -> None:
        with self._reporting(suspects) as found:
            self.recursion.advance(time, found)

    def forecast(self, rows: Sequence[int], parameters: Array) -> Forecast:
        return Forecast(self.variable, self.margins, self.caps, np.array(rows), parameters)

    def impossible(self, run: Run, kind: Kind | None, factor: float) -> Array:
        """Whether each observation lies too far outside the bounds for any rounding."""
        variable, y = self.variable, run.y.take(self.margins, -1)
        if period := variable.period:
            return np.abs(y - variable.lower - period / 2) > period * (0.5 + _OUTSIDE)
        if not some(outside := (y < self.low) | (y > self.caps)):
            return outside
        largest = factor * np.fmax.reduce(run.members, axis=(-2, -1), initial=0)[..., None]
        below = _BELOW_CALM if kind is Kind.SPEED else _OUTSIDE
        return (y < self.low - below * largest) | (y > self.caps + _OUTSIDE * largest)

    def _statistics(self, runs: Run, factor: float) -> Statistics:
        return statistics(self.own(runs), self.variable, factor)

    @contextmanager
    def _reporting(self, suspects: list[Suspect]) -> Iterator[list[Suspect]]:
        """A list for the recursion's suspects, which then get the variable's margins."""
        found: list[Suspect] = []
        yield found
        suspects += [suspect._replace(margin=self.margins[suspect.margin]) for suspect in found]

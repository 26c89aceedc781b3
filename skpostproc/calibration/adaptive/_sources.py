"""Several weather models, blended into one raw forecast.

Each source is moved by its own offset, and weighted so that the blend's error has the least
variance (Bates and Granger 1969). That allows for models which err alike, and works for whichever
are present. Each source has two *slots*: its run of today, and its latest run before that.

All statistics are relative to the blend that was issued. So they stay comparable although the
sources were present on different days, and the history alone holds what all have in common.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._layout import DAY, HOUR
from ..._utils import Array
from ...distributions import around
from .._variables import Variable
from ..quality import caution
from ._history import ERROR_SCALE, LEVEL, History, RunningMeans
from ._network import Network
from ._summary import Run

#: The pull towards k equal weights is so many times k² cases, since each may be off by about 1/k.
_PENALTY = 8.0
#: The lead times nearby count for at most so many cases, and less by 1/e for each span between.
_NEARBY_CASES, _NEARBY_LEADS = 200, DAY
#: An offset of so many times the sources' usual disagreement counts as half of one.
_SMALL_OFFSET = 2
#: No error or departure counts as more than so many error scales.
_MOST_SCALES = 10
#: The least eigenvalue of the errors' covariance, which is estimated pair by pair.
_LEAST_VARIANCE = 0.01
#: Where a source ends, what it added to the blend fades by 1/e in this time.
_FADING = 6 * HOUR
#: A source is left out so many of the usual errors and disagreements from the likeliest one.
_FAR = 20
#: A source is expected if it had this share of the recent runs, which have this half-life.
_USUALLY, _RECENT_RUNS = 0.75, 10


@dataclass
class Sources:
    """What each of d margins knows of s sources, and of their k = 2 s slots."""

    #: (k, d) The blend less each slot's value.
    offset: RunningMeans
    #: (1, d) The variance between the slots.
    between: RunningMeans
    #: (s, d) How often each source has come lately, and its latest run with that run's time.
    presence: RunningMeans
    latest: Array
    latest_time: Array

    @classmethod
    def blank(cls, s: int, d: int) -> "Sources":
        offset, between, presence = (RunningMeans.blank(size, d) for size in (2 * s, 1, s))
        return cls(offset, between, presence, np.zeros((s, d)), np.zeros((s, d), np.int64))

    def widened(self, s: int) -> "Sources":
        def padded(means: RunningMeans, size: int) -> RunningMeans:
            return RunningMeans(_padded(means.value, size), _padded(means.weight, size))

        offset, presence = padded(self.offset, 2 * s), padded(self.presence, s)
        latest = _padded(self.latest, s), _padded(self.latest_time, s)
        return Sources(offset, self.between, presence, *latest)

    def expected(self) -> Array:
        """The sources (s, d) whose absence is news."""
        return (self.presence.value >= _USUALLY) & (self.presence.weight > 2)

    def remember(self, values: Array, time: int, network: Network) -> None:
        """Take note of a run's ``values`` (s, d), which are NaN for an absent source."""
        present = ~np.isnan(values)
        came = network.place_totals(present) > 0
        shown = np.where(came.any(0), present, np.nan)
        self.presence.update(shown, np.ones(1), 0.5 ** (1 / _RECENT_RUNS))
        self.latest = np.where(came, values, self.latest)
        self.latest_time = np.where(came, time, self.latest_time)

    def slots(self, run: Run, network: Network) -> Array:
        """The values (k, d) of today's runs, each followed by the one before for the same times."""
        slots = np.full((2 * len(self.latest), len(run.mean)), np.nan)
        slots[::2] = run.group_means
        if network.leads.any() and not network.isolated:
            later = network.later_leads(run.time - self.latest_time)
            has_run = network.place_totals(~np.isnan(run.mean)) > 0
            older = np.take_along_axis(self.latest, later, 1)
            came = np.take_along_axis(self.presence.weight > 0, later, 1) & (self.latest_time != 0)
            slots[1::2] = np.where((later >= 0) & has_run & came, older, np.nan)
        return slots


@dataclass(frozen=True)
class Record:
    """How the slots' errors compare at each of some ``leads`` (in seconds), in error scales.

    The ``means`` (k, k, n_leads) of two slots are those of their squared difference. Those of a
    slot with itself are of its squared error less that of the blend.
    """

    leads: Array
    means: RunningMeans

    def over(self, leads: Array, k: int) -> "Record":
        """For other lead times or more slots. What is new has no cases."""
        value, weight = np.zeros((2, k, k, len(leads)))
        _, old, new = np.intersect1d(self.leads, leads, return_indices=True)
        size = len(self.means.value)
        value[:size, :size, new] = self.means.value[..., old]
        weight[:size, :size, new] = self.means.weight[..., old]
        return Record(leads, RunningMeans(value, weight))

    def updated(
        self, departure: Array, error: Array, weight: Array, leads: Array, decay: float
    ) -> "Record":
        """With each slot's ``departure`` (k, d) from the blend, and the blend's ``error`` (d,)."""
        at = np.flatnonzero(~np.isnan(error))
        used = np.flatnonzero(~np.isnan(departure[:, at]).all(1))
        u, r = (v.clip(-_MOST_SCALES, _MOST_SCALES) for v in (departure[used][:, at], error[at]))
        squares = (u[:, None] - u) ** 2
        squares[range(len(used)), range(len(used))] = u * (u - 2 * r)
        by_lead = (leads[at, None] == np.arange(len(self.leads))) * weight[at, None]
        total, count = np.nan_to_num(squares) @ by_lead, ~np.isnan(squares) @ by_lead
        values, cases = np.full(self.means.value.shape, np.nan), np.ones(self.means.value.shape)
        values[np.ix_(used, used)] = total / np.where(count > 0, count, np.nan)
        # Places share their weather, so together they count as the cube root of their number.
        cases[np.ix_(used, used)] = np.where(count > 0, np.cbrt(count), 1)
        (means := replace(self.means)).update(values, cases, decay)
        return Record(self.leads, means)

    def covariance(self) -> Array:
        """That (n_leads, k, k + 1) of the errors, with each slot's number of cases beside it."""
        value, weight = self.means.value, self.means.weight
        near = np.exp(-np.abs(self.leads[:, None] - self.leads) / _NEARBY_LEADS)
        np.fill_diagonal(near, 0)
        n_near = weight @ near
        share = _NEARBY_CASES / (n_near + _NEARBY_CASES)
        cases = weight + share * n_near
        # Slots that were never seen together are taken to differ by one error scale.
        total = value * weight + share * ((value * weight) @ near)
        means = np.where(
            cases > 0, total / np.maximum(cases, 1e-9), 1 - np.eye(len(value))[..., None]
        )
        means, cases = np.moveaxis(means, -1, 0), np.einsum("kkl->lk", cases)
        excess = np.einsum("lkk->lk", means)
        apart = means * (1 - np.eye(len(value)))
        covariance = 1 + (excess[:, :, None] + excess[:, None] - apart) / 2
        return np.concatenate([covariance, cases[..., None]], axis=-1)


class Blend(NamedTuple):
    """A run with the blend as its mean, and what that is made of."""

    run: Run
    #: (k, d) The slots' values and their weights.
    slots: Array
    weights: Array
    #: (d,) How much more variance its error has than usual, in squared error scales.
    excess: Array
    #: (d,) The variance between the slots.
    between: Array
    #: (k, d) The slots that were left out as faulty.
    far: Array


def blended(
    run: Run, sources: Sources, table: Array, history: History, network: Network, variable: Variable
) -> Blend:
    """``table`` is the :meth:`Record.covariance`. A margin with only ever one source stays."""
    slots, known = sources.slots(run, network), sources.offset.weight > 0
    slots = around(slots, run.mean, variable.period) if variable.period else slots
    values, present = slots + sources.offset.value, ~np.isnan(slots)
    # A slot's first offset could be anything, so it counts only if there is no other.
    fresh = present & (np.arange(len(slots)) % 2 == 0)[:, None]
    usable = np.where((present & known).any(0), present & known, fresh)
    usable &= ~(far := _far(np.where(usable & known, values, np.nan), sources, history, variable))
    several = (known | present)[::2].sum(0) > 1
    usable[1::2] &= several
    weights, excess = _least_variance(table, usable, sources.offset.weight, network.leads)
    mean = np.nansum(weights * values, axis=0)
    mixed = usable.any(0) & several
    mean = np.where(mixed, mean, run.mean) + _without_seams(values, weights, usable, mean, network)
    if variable.bounded and not variable.period:  # If all agree on the bound, no offset moves them.
        mean = np.where(run.mean <= 0, 0, np.maximum(mean, 0))

    between = _disagreement(np.where(usable & known, values, np.nan), sources)
    # One source cannot disagree, which is no sign of easy weather.
    usual = np.where(sources.between.weight[0] > 0, sources.between.value[0], np.nan)
    parts = np.array([run.spread**2, np.where(np.isnan(between), usual, between)])
    spread = np.where(np.isnan(parts).all(0), np.nan, np.sqrt(np.nansum(parts, axis=0)))
    run = run._replace(
        mean=mean,
        spread=np.where(mixed, spread, run.spread),
        median=run.median + mean - run.mean,
        lowest=np.fmin(run.lowest, mean),
        highest=np.fmax(run.highest, mean),
        group_means=np.where(usable, values, np.nan)[::2],
        first=np.where(mixed, mean, run.first),
        last=np.where(mixed, mean, run.last),
    )
    return Blend(run, slots, weights, excess * mixed, np.where(mixed, between, np.nan), far)


def _far(values: Array, sources: Sources, history: History, variable: Variable) -> Array:
    """The slots (k, d) that are far from the one which is nearest to the recent forecasts.

    One model may well have a storm that the others lack, so this is not asked of rain and the like.
    """
    if variable.episodic or variable.period:
        return np.zeros(values.shape, bool)
    means = history.means.value
    nearest = np.nan_to_num(np.abs(values - means[LEVEL]), nan=np.inf).argmin(0)
    usual = np.sqrt(sources.between.value[0] + means[ERROR_SCALE] ** 2)
    apart = np.abs(values - values[nearest, np.arange(len(nearest))])
    n_cases = np.minimum(history.count, sources.between.weight[0])
    return apart > np.where(usual > 0, _FAR * caution(n_cases) * usual, np.inf)


def _disagreement(values: Array, sources: Sources) -> Array:
    """The variance (d,) between the slots' ``values``; NaN for fewer than two.

    An offset that is small beside the usual disagreement is mostly weather, and counts as such.
    """
    offset, usual = sources.offset.value, _SMALL_OFFSET**2 * sources.between.value[0]
    values = values - offset * usual / np.maximum(offset**2 + usual, 1e-300)
    count = np.count_nonzero(~np.isnan(values), axis=0)
    squares = np.nansum((values - np.nansum(values, axis=0) / np.maximum(count, 1)) ** 2, axis=0)
    return squares / np.where(count > 1, count - 1, np.nan)


def _least_variance(
    table: Array, usable: Array, n_offsets: Array, leads: Array
) -> tuple[Array, Array]:
    """The weights (k, d), which are not negative and sum to 1; and the excess variance (d,)."""
    weights, used = np.zeros(usable.shape), np.flatnonzero(usable.any(1))
    if not used.size:
        return weights, np.zeros(len(leads))
    values, vectors = np.linalg.eigh(table[:, used[:, None], used])
    covariance = ((vectors * np.maximum(values, _LEAST_VARIANCE)[:, None]) @ vectors.mT)[leads]
    penalty = _PENALTY * usable.sum(0)[:, None] ** 2
    doubt = penalty / (table[leads][:, used, -1] + 1) + 0.1 / (n_offsets[used].T + 1)
    system, kept = covariance + doubt[..., None] * np.eye(len(used)), usable[used].T.copy()
    own, open_ = np.zeros(kept.shape), np.flatnonzero(kept.any(1))
    while open_.size:  # A slot whose weight would be negative is left out, and the rest refitted.
        both = kept[open_, :, None] & kept[open_, None]
        matrices = np.where(both, system[open_], np.eye(len(used)))
        own[open_] = np.linalg.solve(matrices, 1.0 * kept[open_, :, None])[..., 0]
        open_ = open_[(own[open_] < 0).any(1)]
        kept[open_] &= own[open_] > 0
    own /= np.maximum(own.sum(1, keepdims=True), 1e-300)
    weights[used] = own.T
    return weights, np.einsum("dj,djk,dk->d", own, covariance, own) - kept.any(1)


def _without_seams(
    values: Array, weights: Array, usable: Array, mean: Array, network: Network
) -> Array:
    """What (d,) to add to the blend, so that it does not jump where a source's range ends."""
    positions = np.where(usable.any(0), np.arange(len(mean)), np.nan)
    before, added = network.adjacent_leads(positions)[0], np.zeros(len(mean))
    after = np.flatnonzero(~np.isnan(before))
    before = before[after].astype(int)
    going_on = weights[:, before] * usable[:, after]
    seams = (usable[:, before] & ~usable[:, after]).any(0) & (going_on.sum(0) > 0)
    before, going_on = before[seams], going_on[:, seams]
    jumps = mean[before] - np.nansum(going_on * values[:, before], axis=0) / going_on.sum(0)
    lead = network.lead_times[network.leads]
    for end in np.unique(lead[before]):
        own = lead[before] == end
        jump = np.bincount(network.places[before[own]], jumps[own], network.n_places)
        added += jump[network.places] * (lead > end) * np.exp(-np.abs(lead - end) / _FADING)
    return added


def _padded(values: Array, size: int) -> Array:
    return np.pad(values, [(0, size - len(values)), (0, 0)])

"""Several weather models, called *sources*, blended into one raw forecast.

Each source has two *slots*: its current run, and its latest earlier run at the same valid time. So
s sources have k = 2 s slots. The even rows of an array (k, d) are the current runs, and the odd
rows the earlier ones.

Each slot is moved by its own offset. The slots are then weighted so that the blend's error has the
least variance (Bates and Granger 1969). That allows for models whose errors are correlated, and
works for whichever slots are present.

All statistics are relative to the blend that was issued. So they are comparable even if the sources
were present on different days. The bias that all sources have in common is left to the history.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._layout import DAY, HOUR
from ..._utils import Array
from ...distributions import around
from .._variables import Variable
from ..quality import small_sample_factor
from ._history import ERROR_SCALE, LEVEL, History, RunningMeans
from ._network import Network
from ._summary import Run

#: The pull towards equal weights for k slots is worth _PENALTY × k² cases. It grows with k² because
#: each weight is only about 1/k, and must be known to within that.
_PENALTY = 8.0
#: The statistics of a lead time borrow up to _NEARBY_CASES cases from the other lead times. The
#: weight of another lead time falls by 1/e for each _NEARBY_LEADS of distance.
_NEARBY_CASES, _NEARBY_LEADS = 200, DAY
#: In the disagreement between the sources, an offset of this multiple of their usual disagreement
#: is removed by half.
_SMALL_OFFSET = 2
#: Errors and departures from the blend are clipped to this number of error scales.
_MOST_SCALES = 10
#: The covariance of the errors is estimated pair by pair, and need not be positive definite. Its
#: eigenvalues are raised to at least this.
_LEAST_VARIANCE = 0.01
#: Beyond a source's last lead time, its effect on the blend fades by 1/e in this time.
_FADING = 6 * HOUR
#: A slot is an outlier at this distance from the most plausible slot. The unit combines the error
#: scale and the usual disagreement.
_OUTLIER_DISTANCE = 20
#: A source is expected if it was present in this share of the recent runs, which are weighted with
#: this half-life.
_EXPECTED_SHARE, _RECENT_RUNS = 0.75, 10


@dataclass
class Sources:
    """What each of d margins knows of s sources, and of their k = 2 s slots."""

    #: (k, d) The running mean of the blend minus each slot's value.
    offset: RunningMeans
    #: (1, d) The running mean of the variance between the slots.
    between: RunningMeans
    #: (s, d) The share of the recent runs in which each source was present.
    presence: RunningMeans
    #: (s, d) The values of each source's latest run, and that run's issue time.
    latest: Array
    latest_time: Array

    @classmethod
    def blank(cls, s: int, d: int) -> "Sources":
        offset, between, presence = (RunningMeans.blank(size, d) for size in (2 * s, 1, s))
        return cls(offset, between, presence, np.zeros((s, d)), np.zeros((s, d), np.int64))

    def widened(self, s: int) -> "Sources":
        """A copy for s sources, in which the new ones have no past."""

        def padded(means: RunningMeans, size: int) -> RunningMeans:
            return RunningMeans(_padded(means.value, size), _padded(means.weight, size))

        offset, presence = padded(self.offset, 2 * s), padded(self.presence, s)
        latest = _padded(self.latest, s), _padded(self.latest_time, s)
        return Sources(offset, self.between, presence, *latest)

    def expected(self) -> Array:
        """Whether each source (s, d) is usually present, so that its absence deserves a warning."""
        return (self.presence.value >= _EXPECTED_SHARE) & (self.presence.weight > 2)

    def remember(self, values: Array, time: int, network: Network) -> None:
        """Keep a run's ``values`` (s, d), which are NaN for an absent source."""
        present = ~np.isnan(values)
        came = network.place_totals(present) > 0
        shown = np.where(came.any(0), present, np.nan)
        self.presence.update(shown, np.ones(1), 0.5 ** (1 / _RECENT_RUNS))
        self.latest = np.where(came, values, self.latest)
        self.latest_time = np.where(came, time, self.latest_time)

    def slots(self, run: Run, network: Network) -> Array:
        """The value (k, d) of each slot for a run; NaN for an empty slot."""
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
class SourceErrors:
    """How the errors of the k slots compare at each lead time, pooled over the places.

    Let r be the blend's error and uᵢ the departure of slot i from the blend, both in error scales.
    The slot's own error is then r - uᵢ.
    """

    #: (n_leads,) The lead times in seconds.
    leads: Array
    #: (k, k, n_leads) Off the diagonal, the running means of (uᵢ - uⱼ)². On the diagonal, those of
    #: (r - uᵢ)² - r², which is the slot's squared error in excess of the blend's.
    means: RunningMeans

    def over(self, leads: Array, k: int) -> "SourceErrors":
        """A copy for these lead times and for k slots. New lead times and slots have no cases."""
        value, weight = np.zeros((2, k, k, len(leads)))
        _, old, new = np.intersect1d(self.leads, leads, return_indices=True)
        size = len(self.means.value)
        value[:size, :size, new] = self.means.value[..., old]
        weight[:size, :size, new] = self.means.weight[..., old]
        return SourceErrors(leads, RunningMeans(value, weight))

    def updated(
        self, departure: Array, error: Array, weight: Array, leads: Array, decay: float
    ) -> "SourceErrors":
        """A copy with the slots' ``departure`` u (k, d) and the blend's ``error`` r (d,).

        ``leads`` (d,) gives each margin's position among the lead times.
        """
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
        return SourceErrors(self.leads, means)

    def covariance(self) -> Array:
        """The covariance of the slots' errors, as an array (n_leads, k, k + 1).

        The last column holds each slot's number of cases. The blend's error has a variance of 1 in
        error scales, so slot i has the variance Vᵢ = 1 + its excess. The covariance of two slots is
        (Vᵢ + Vⱼ - the mean of (uᵢ - uⱼ)²) / 2.
        """
        value, weight = self.means.value, self.means.weight
        near = np.exp(-np.abs(self.leads[:, None] - self.leads) / _NEARBY_LEADS)
        np.fill_diagonal(near, 0)
        n_near = weight @ near
        share = _NEARBY_CASES / (n_near + _NEARBY_CASES)
        cases = weight + share * n_near
        total = value * weight + share * ((value * weight) @ near)
        # Slots that were never seen together are taken to differ by one error scale.
        means = np.where(
            cases > 0, total / np.maximum(cases, 1e-9), 1 - np.eye(len(value))[..., None]
        )
        means, cases = np.moveaxis(means, -1, 0), np.einsum("kkl->lk", cases)
        excess = np.einsum("lkk->lk", means)
        apart = means * (1 - np.eye(len(value)))
        covariance = 1 + (excess[:, :, None] + excess[:, None] - apart) / 2
        return np.concatenate([covariance, cases[..., None]], axis=-1)


class SourceBlend(NamedTuple):
    """A run whose mean is the blend of its sources, and the parts of that blend."""

    run: Run
    #: (k, d) The slots' values and their weights.
    slots: Array
    weights: Array
    #: (d,) The variance of this blend's error minus that of the usual blend, in squared error
    #: scales.
    excess: Array
    #: (d,) The variance between the slots.
    between: Array
    #: (k, d) Whether each slot was left out as an outlier.
    outlying: Array


def blended(
    run: Run, sources: Sources, table: Array, history: History, network: Network, variable: Variable
) -> SourceBlend:
    """Blend the slots of a run, given the ``table`` of :meth:`SourceErrors.covariance`.

    The blend's variance is the variance within the sources plus that between them. A margin that
    has only ever had one source keeps the mean and spread of its members.
    """
    slots, known = sources.slots(run, network), sources.offset.weight > 0
    slots = around(slots, run.mean, variable.period) if variable.period else slots
    values, present = slots + sources.offset.value, ~np.isnan(slots)
    # A new slot could have any offset. So it is used only if no slot with a known offset is
    # present, and then only for the current run.
    fresh = present & (np.arange(len(slots)) % 2 == 0)[:, None]
    usable = np.where((present & known).any(0), present & known, fresh)
    usable &= ~(
        outlying := _outlying_slots(
            np.where(usable & known, values, np.nan), sources, history, variable
        )
    )
    several = (known | present)[::2].sum(0) > 1
    usable[1::2] &= several
    weights, excess = _minimum_variance_weights(table, usable, sources.offset.weight, network.leads)
    mean = np.nansum(weights * values, axis=0)
    mixed = usable.any(0) & several
    mean = np.where(mixed, mean, run.mean) + _seam_correction(
        values, weights, usable, mean, network
    )
    # If all members are on the lower bound, as on a dry day, no offset moves the blend off it.
    if variable.bounded and not variable.period:
        mean = np.where(run.mean <= 0, 0, np.maximum(mean, 0))

    between = _disagreement(np.where(usable & known, values, np.nan), sources)
    # A lone source cannot disagree with itself. That is no sign of predictable weather, so the
    # usual disagreement takes the place of today's.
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
    return SourceBlend(
        run, slots, weights, excess * mixed, np.where(mixed, between, np.nan), outlying
    )


def _outlying_slots(values: Array, sources: Sources, history: History, variable: Variable) -> Array:
    """Whether each slot (k, d) is far from the slot that is nearest to the margin's recent level.

    Amounts are exempt, since one model may well have a storm that the others lack. So are
    directions.
    """
    if variable.episodic or variable.period:
        return np.zeros(values.shape, bool)
    means = history.means.value
    nearest = np.nan_to_num(np.abs(values - means[LEVEL]), nan=np.inf).argmin(0)
    usual = np.sqrt(sources.between.value[0] + means[ERROR_SCALE] ** 2)
    apart = np.abs(values - values[nearest, np.arange(len(nearest))])
    n_cases = np.minimum(history.count, sources.between.weight[0])
    return apart > np.where(
        usual > 0, _OUTLIER_DISTANCE * small_sample_factor(n_cases) * usual, np.inf
    )


def _disagreement(values: Array, sources: Sources) -> Array:
    """The variance (d,) between the slots' ``values`` (k, d); NaN if there are fewer than two.

    The values include their offsets. An offset that is small beside the usual disagreement reflects
    the recent weather more than a real bias, so most of it is taken out again.
    """
    offset, usual = sources.offset.value, _SMALL_OFFSET**2 * sources.between.value[0]
    values = values - offset * usual / np.maximum(offset**2 + usual, 1e-300)
    count = np.count_nonzero(~np.isnan(values), axis=0)
    squares = np.nansum((values - np.nansum(values, axis=0) / np.maximum(count, 1)) ** 2, axis=0)
    return squares / np.where(count > 1, count - 1, np.nan)


def _minimum_variance_weights(
    table: Array, usable: Array, n_offsets: Array, leads: Array
) -> tuple[Array, Array]:
    """The slots' weights (k, d), and the variance (d,) of the blend's error in excess of 1.

    The weights are proportional to C⁻¹1, where C is the covariance of the ``usable`` slots (k, d).
    They are not negative, and sum to 1. A ridge on the diagonal of C pulls them towards equal
    weights. It is larger for a slot whose errors, or whose offset (``n_offsets``), rest on few
    cases.
    """
    weights, used = np.zeros(usable.shape), np.flatnonzero(usable.any(1))
    if not used.size:
        return weights, np.zeros(len(leads))
    values, vectors = np.linalg.eigh(table[:, used[:, None], used])
    covariance = ((vectors * np.maximum(values, _LEAST_VARIANCE)[:, None]) @ vectors.mT)[leads]
    penalty = _PENALTY * usable.sum(0)[:, None] ** 2
    ridge = penalty / (table[leads][:, used, -1] + 1) + 0.1 / (n_offsets[used].T + 1)
    system, kept = covariance + ridge[..., None] * np.eye(len(used)), usable[used].T.copy()
    own, unsolved = np.zeros(kept.shape), np.flatnonzero(kept.any(1))
    while (
        unsolved.size
    ):  # A slot whose weight would be negative is left out, and the rest refitted.
        both = kept[unsolved, :, None] & kept[unsolved, None]
        matrices = np.where(both, system[unsolved], np.eye(len(used)))
        own[unsolved] = np.linalg.solve(matrices, 1.0 * kept[unsolved, :, None])[..., 0]
        unsolved = unsolved[(own[unsolved] < 0).any(1)]
        kept[unsolved] &= own[unsolved] > 0
    own /= np.maximum(own.sum(1, keepdims=True), 1e-300)
    weights[used] = own.T
    return weights, np.einsum("dj,djk,dk->d", own, covariance, own) - kept.any(1)


def _seam_correction(
    values: Array, weights: Array, usable: Array, mean: Array, network: Network
) -> Array:
    """The correction (d,) that keeps the blend continuous where a source's lead times end.

    At the last lead time of a source, the blend is compared with the blend of the slots that
    continue. That difference is added to the later lead times, and fades with their distance.
    """
    positions = np.where(usable.any(0), np.arange(len(mean)), np.nan)
    before, added = network.adjacent_leads(positions)[0], np.zeros(len(mean))
    after = np.flatnonzero(~np.isnan(before))
    before = before[after].astype(int)
    continuing = weights[:, before] * usable[:, after]
    seams = (usable[:, before] & ~usable[:, after]).any(0) & (continuing.sum(0) > 0)
    before, continuing = before[seams], continuing[:, seams]
    offsets = mean[before] - np.nansum(continuing * values[:, before], axis=0) / continuing.sum(0)
    lead = network.lead_times[network.leads]
    for end in np.unique(lead[before]):
        own = lead[before] == end
        offset = np.bincount(network.places[before[own]], offsets[own], network.n_places)
        added += offset[network.places] * (lead > end) * np.exp(-np.abs(lead - end) / _FADING)
    return added


def _padded(values: Array, size: int) -> Array:
    return np.pad(values, [(0, size - len(values)), (0, 0)])

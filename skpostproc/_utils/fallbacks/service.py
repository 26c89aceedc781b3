"""The warnings of a daily service. Each alert is a warning on the morning that it begins."""

from .entry import Fallback

#: What each alert means. Its message comes from `study/daily/_alerts.py`, as the ``cause``.
_ALERTS = {
    "observations-stale": "no new observation for two days",
    "observations-partial": "a quarter or more of the usual stations without observations",
    "observations-frozen": "observations that repeat the day before under new times",
    "runs-stale": "no new run for two days",
    "run-partial": "a run that lacks a quarter or more of the usual values",
    "runs-frozen": "a run that repeats the one before under a new time",
    "source-stale": "a source model without a run for two days",
    "station-shifted": "a station whose observations have jumped or drifted",
    "network-shifted": "a jump or drift of the errors at most stations",
    "skill-below-raw": "recent forecasts that are worse than the raw ensemble",
    "coverage-low": "recent 90% intervals that cover too few observations",
}
FALLBACKS = {code: Fallback(f"alerts of {key}", "{cause}") for code, key in _ALERTS.items()} | {
    "flags-not-used": Fallback(
        "mornings read without some flags of training",
        "The files were read without some flags of training{names}, because reading with them "
        "failed: {cause}",
    ),
}

"""The fallbacks of inputs and their labels."""

from .entry import Fallback

FALLBACKS = {
    "units-may-differ": Fallback(
        "observations whose units may differ from the forecast's",
        "The units of the observations may differ from the forecast's{names}: check that they are "
        "the same.",
    ),
    "units-converted": Fallback(
        "margins whose observations were converted to the forecast's units",
        "The observations of {n} [margin|margins] were converted to the forecast's units{names}. "
        "If you had converted them already, correct their label.",
    ),
    "new-units-may-differ": Fallback(
        "new forecasts whose units may differ from those in training",
        "The units of X may differ from those in training{names}: check that they are the same.",
    ),
    "margins-unobserved": Fallback(
        "margins that are not in y, taken as unobserved",
        "{n} [margin is|margins are] not in y{names}, and [was|were] taken as unobserved.",
    ),
    "times-as-issue-times": Fallback(
        "observations at the times of X but without its lead time, taken to belong to the same "
        "rows (if their times are valid times, rename them to valid_time)",
        "The observations have the times of X but not its lead time, and were taken to belong to "
        "the same rows. If their times are valid times, rename them to valid_time.",
    ),
    "valid-time-unobserved": Fallback(
        "forecasts whose valid time is not in y, taken as unobserved",
        "{n} [forecast|forecasts] whose valid time is not in y [was|were] taken as unobserved.",
    ),
    "fill-values-used": Fallback(
        "values in {name} that look like fill values but were used; set them to NaN",
        "{n} [value|values] in {name} [looks like a fill value|look like fill values] but "
        "[was|were] used: set what is missing to NaN.",
    ),
    "unknown-stations": Fallback(
        "stations without a row in the table of stations",
        "{n} [station has|stations have] no row in the table of stations{names}, so [its|their] "
        "positions are unknown.",
    ),
    "new-margins": Fallback(
        "margins not seen in training are NaN",
        "{n} [margin was|margins were] not seen in training{names}, so [its|their] forecasts are "
        "NaN.",
    ),
    "time-not-first": Fallback(
        "splits of data whose time is not the first dimension",
        "These positions count along the time dimension, but scikit-learn's searches index the "
        "first one. Give them skpostproc.io.align(X, y), which puts time first.",
    ),
}

"""The fallbacks of inputs and their labels."""

from .entry import Fallback

FALLBACKS = {
    "transformed-columns-as-members": Fallback(
        "columns that a ColumnTransformer made, which count as members",
        "Some columns from a ColumnTransformer count as members{names}. If they are predictors, "
        "wrap the transformer in a PredictorTransformer, which keeps them apart.",
    ),
    "periods-matched": Fallback(
        "variables whose forecasts were brought to the periods of their observations",
        "The forecasts were brought to the periods of the observations{names}.",
    ),
    "period-assumed": Fallback(
        "variables whose observations state no period, which was taken from their times",
        "The observations state no period, and were taken to cover the interval that ends at their "
        "time{names}. If that is wrong, give io.read an obs_period (--obs-period).",
    ),
    "observations-combined": Fallback(
        "variables whose observations were combined over the forecasts' periods",
        "The observations were combined over the longer periods of the forecasts{names}.",
    ),
    "periods-differ": Fallback(
        "variables whose forecasts and observations have other periods, joined as they are",
        "The forecasts and the observations have different periods{names}, but were joined as they "
        "are. Read them together with io.read, which matches periods if the forecasts state theirs "
        "or are marked as accumulated (--accumulated), as by '6h' for six-hourly amounts.",
    ),
    "periods-unmatched": Fallback(
        "variables whose observations cannot make up the forecasts' periods, taken as unobserved",
        "Some observations cannot make up the periods of their forecasts{names}, and were not "
        "used. Read both together with io.read, or give it an obs_period (--obs-period).",
    ),
    "totals-unmarked": Fallback(
        "variables that look like running totals, but were not marked as such",
        "Some forecasts never fall with the lead time{names}. If they are running totals, give "
        "io.read accumulated=True (--accumulated).",
    ),
    "totals-fall": Fallback(
        "variables marked as running totals whose values fall, taken as amounts for each step",
        "Some forecasts are marked as running totals, but fall with the lead time{names}. They "
        "were taken for the amounts of each step, as they are after taking differences.",
    ),
    "periods-overlap": Fallback(
        "sums over lead times whose periods overlap, and so count twice",
        "The periods of some lead times overlap{names}, so a sum over them counts the same hours "
        "twice. Keep those that follow each other with where (--where).",
    ),
    "impossible-observations": Fallback(
        "variables with observations outside their range",
        "Some observations lie outside their variable's range{names}. If they are codes, as -1 is "
        "for a trace of rain, replace them, or list them in na_values (--na-values).",
    ),
    "periods-incomplete": Fallback(
        "periods of the model that a run lacks the steps for",
        "{n} [period|periods] cannot be made from the steps of this run{names}, and [is|are] not "
        "forecast.",
    ),
    "altitudes-unknown": Fallback(
        "stations without an altitude, whose temperatures stay at the model's terrain",
        "{n} [station has|stations have] no altitude{names}, so no lapse rate was applied there.",
    ),
    "heights-absent": Fallback(
        "runs at stations without the orography that the model was trained with",
        "The model was trained on temperatures at the stations' altitudes, but these runs were "
        "brought to the stations without the orography. Give that too, or give the model the grid "
        "itself.",
    ),
    "stations-outside": Fallback(
        "stations outside the grid or without a position, which have no forecasts",
        "{n} [station lies|stations lie] outside the grid, or [has|have] no position{names}, and "
        "so [gets|get] no forecasts.",
    ),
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

"""The fallbacks of fields, which are large grids."""

from .entry import Fallback

FALLBACKS = {
    "field-partly-observed": Fallback(
        "margins of a field that the grid of an analysis lacks",
        "The grid of the observations lacks {n} [margin|margins] that had some before{names}. "
        "Give it the forecast's labels: longitudes from 0 to 360 do not match negative ones.",
    ),
    "field-without-learners": Fallback(
        "fields, on which the stacked model is the adaptive one",
        "The data are a field, on which the stacked model trains no learners. The forecasts are "
        "those of the adaptive model, with the covariates as linear predictors.",
    ),
}

"""The fallbacks of fields."""

from .entry import Fallback

FALLBACKS = {
    "observations-limited": Fallback(
        "observations of a field so far from their forecast that they counted less",
        "{n} [observation|observations] of the field [lies|lie] far from the forecast{names}, and "
        "[counts|count] as only six usual errors off. Check the analysis: a corrected one "
        "replaces it within a saved model's patience.",
    ),
    "field-partly-observed": Fallback(
        "margins of a field that the grid of an analysis lacks",
        "The grid of the observations lacks {n} [margin|margins] that had some before{names}. "
        "Give it the forecast's labels: longitudes from 0 to 360 do not match negative ones.",
    ),
    "field-scale-doubted": Fallback(
        "variables of a field whose observations are about {factor} times the members",
        "The observations{names} are about {factor} times the members. A field is not rescaled, "
        "so its forecasts are wrong: convert one side, or state the units of both, and train "
        "again.",
    ),
    "field-cap-doubted": Fallback(
        "variables of a field that go above their upper bound of {cap}",
        "The data{names} go well above {cap}, the upper bound of the field's forecasts. State "
        "their units (as in '%') or set the calibrator's upper, and train again.",
    ),
    "field-cap-ignored": Fallback(
        "variables of a field that pile up at {cap}, which is not their upper bound",
        "The observations{names} pile up at {cap}, but the field's forecasts may exceed that. "
        "Train again with margins=AdaptiveEMOSRegressor('auto', upper={cap}) in "
        "make_postprocessor.",
    ),
    "field-bound-doubted": Fallback(
        "variables of a field that now go below the bound chosen from the first run",
        "A variable of the field goes below the bound that was chosen from its first run. Name it "
        "(as in 't2m') or set distribution, and train again.",
    ),
    "field-without-learners": Fallback(
        "fields, on which the stacked model is the adaptive one",
        "The data are a field, for which there are no learners: this is the adaptive model, with "
        "the covariates as linear predictors.",
    ),
}

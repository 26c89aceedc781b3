"""The fallbacks of fields."""

from .entry import Fallback

FALLBACKS = {
    "observations-limited": Fallback(
        "observations of a field so far from their forecast that they counted less",
        "{n} [observation|observations] of the field lay over six usual errors from the forecast, "
        "and counted as no further.",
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

"""The warnings of scores, tests and products, by their codes."""

from .entry import Fallback

FALLBACKS = {
    "observations-not-forecast": Fallback(
        "observations without a forecast, which a model's score leaves out",
        "{n} [observation has|observations have] no forecast, so this score cannot be compared "
        "with that of a model that forecasts [it|them]. compare_methods scores all on the same "
        "values.",
    ),
    "cases-left-out": Fallback(
        "cases left out of the mean score, for a missing observation or forecast",
        "{n} [case was|cases were] left out of the mean score, for a missing observation or "
        "forecast.",
    ),
    "cases-partly-left-out": Fallback(
        "cases partly left out of the mean score, for a missing observation or forecast",
        "{n} [case was|cases were] partly left out of the mean score, for a missing observation "
        "or forecast.",
    ),
    "values-left-out": Fallback(
        "values left out, for a missing observation or forecast",
        "{n} [value was|values were] left out, for a missing observation or forecast.",
    ),
    "histogram-gaps": Fallback(
        "values left out of the histogram, for a missing observation or member",
        "{n} [value was|values were] left out of the histogram, for a missing observation or "
        "member.",
    ),
    "intervals-cut": Fallback(
        "intervals cut to the range of too few members",
        "{n} [interval was|intervals were] cut to the range of too few members.",
    ),
    "too-few-scenarios": Fallback(
        "products from too few scenarios for their tail",
        "{n} [product rests|products rest] on too few scenarios for the tail{names}. Draw more, "
        "with n_members or --product-scenarios.",
    ),
    "aggregates-with-gaps": Fallback(
        "aggregates over their available margins",
        "{n} [aggregate lacks|aggregates lack] margins{names}, and [was|were] taken over the "
        "others: see n_missing.",
    ),
    "uneven-lead-times": Fallback(
        "means in which unevenly spaced lead times count alike",
        "In {n} [mean|means] the lead times are unevenly spaced, but each counts alike. For the "
        "mean over time, ask for 'time mean'.",
    ),
    "aggregates-too-short": Fallback(
        "ramps and rolling sums left empty, for too few lead times",
        "{n} [aggregate was|aggregates were] left empty. A ramp needs two lead times that all its "
        "stations have, and a rolling sum or mean needs its whole span.",
    ),
    "reference-with-gaps": Fallback(
        "aggregates without a skill, since the reference lacks some of their margins",
        "The reference lacks margins of {n} [aggregate|aggregates], which [is|are] left out of the "
        "skill. Select the margins that both have, with where.",
    ),
    "directions-without-tails": Fallback(
        "directions left out of the verification of quantiles",
        "{n} [margin is a direction|margins are directions], which [has|have] no tails and "
        "[was|were] left out of the table of quantiles.",
    ),
    "aggregates-not-verified": Fallback(
        "issued aggregates that cannot be taken of the observations",
        "{n} [product was|products were] not verified{names}. An aggregate's weights or function "
        "cannot be recovered from its name: give the weights, or verify the scenarios.",
    ),
    "aggregates-left-empty": Fallback(
        "aggregates left empty, for a missing margin",
        "{n} [aggregate lacks|aggregates lack] margins{names}, and [was|were] left empty.",
    ),
    "directions-not-aggregated": Fallback(
        "sums and extremes that leave out the directions",
        "Directions{names} have no sum or extreme, and were left out of those.",
    ),
    "ordinary-scenarios-used": Fallback(
        "aggregates from the ordinary scenarios, as the method cannot draw more",
        "The method cannot draw more scenarios{names}, so the aggregates use the ordinary ones.",
    ),
    "observations-not-drawn": Fallback(
        "pages without observations, as these do not match the forecast",
        "The observations do not match the forecast{names}, so the page shows none.",
    ),
    "margins-not-scaled": Fallback(
        "margins with constant observations were not scaled",
        "{n} [margin has|margins have] constant observations, and [was|were] not scaled.",
    ),
    "pairs-left-out": Fallback(
        "pairs left out, for a missing score",
        "{n} [pair|pairs] of scores [was|were] left out, because one of the two is missing.",
    ),
    "constant-differences": Fallback(
        "score differences that never vary: infinite statistic",
        "The score differences of {n} [test|tests] never vary, so the statistic is infinite.",
    ),
    "variance-replaced": Fallback(
        "variance estimates that were not positive, replaced by Bartlett's",
        "{n} variance [estimate was|estimates were] not positive, and [was|were] replaced by "
        "Bartlett's.",
    ),
    "methods-with-gaps": Fallback(
        "observations left out of a comparison, because some methods lack them",
        "{n} [observation is|observations are] left out of every method's score, because some "
        "methods do not forecast [it|them]{names}.",
    ),
    "cases-with-gaps": Fallback(
        "cases with gaps, scored on their available margins",
        "{n} [case has|cases have] gaps, and [was|were] scored on the available margins{names}.",
    ),
    "cases-without-pairs": Fallback(
        "cases without a variogram score, for lack of a pair of margins",
        "{n} [case has|cases have] no variogram score, for lack of a pair of margins.",
    ),
    "too-few-to-test": Fallback(
        "tests with no more cases than the horizon are NaN",
        "{n} [test has|tests have] no more cases than the horizon, and [is|are] NaN.",
    ),
    "window-shortened": Fallback(
        "comparisons with too few cases for the default window, which was shortened",
        "The default window leaves no case to score, so it was shortened{names}. Give --window to "
        "choose another.",
    ),
}

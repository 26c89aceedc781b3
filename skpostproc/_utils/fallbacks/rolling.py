"""The fallbacks of rolling refits, daily updates and comparisons."""

from .entry import Fallback

FALLBACKS = {
    "unfitted-windows": Fallback(
        "windows with too few observations for any fit, whose forecasts are NaN",
        "{n} [window has|windows have] too few observations for any fit, so [its|their] forecasts "
        "are NaN.",
    ),
    "no-full-window": Fallback(
        "new cases without a full window are NaN",
        "{n} new [case has|cases have] no full window, so [its|their] forecasts are NaN.",
    ),
    "history-not-stored": Fallback(
        "cases from before the stored history are NaN",
        "{n} [case needs|cases need] older history than was stored with the model, so [its|their] "
        "forecasts are NaN. Use fit_predict for a backtest.",
    ),
    "update-without-suspects": Fallback(
        "latest observations far from their forecasts, which the update left out",
        "{n} of the latest observations [is|are] far from [its forecast|their forecasts]{names}, "
        "and [was|were] left out of the update.",
    ),
    "nothing-to-update": Fallback(
        "updates without any observation since their runs began",
        "No observation is known at a lead time of up to {hours} h, so the forecasts are not "
        "updated. Give the latest observations by valid time.",
    ),
    "runs-too-late": Fallback(
        "runs that came after the model's patience had ended, not learnt",
        "{n} [run|runs]{names} came too late to be learnt. Train with a longer patience.",
    ),
    "observations-too-late": Fallback(
        "observations that came after the model's patience had ended, not learnt",
        "{n} [observation|observations]{names} came too late to be learnt. Train with a longer "
        "patience.",
    ),
    "observations-unmatched": Fallback(
        "updates whose observations fit none of the model's runs",
        "No observation was learnt. {cause} The forecast goes on without them.",
    ),
    "margins-not-scored": Fallback(
        "margins left out, never both observed and forecast",
        "The scores have {n} [margin|margins] left out{names}, which [was|were] never both "
        "observed and forecast.",
    ),
    "precomputed": Fallback(
        "methods that were given as forecasts, which may not be out of sample",
        "{n} [method was|methods were] given finished or frozen{names}, so the comparison "
        "cannot vouch for [its|their] being out of sample.",
    ),
    "mixed-units": Fallback(
        "comparisons whose overall scores mix variables",
        "The overall scores mix variables whose units may differ{names}. Read those of each "
        "variable, in by_variable or the report, or give scale='std' to judge them together.",
    ),
    "cases-not-scored": Fallback(
        "cases left out of the scores, for a missing observation or forecast",
        "{n} [case was|cases were] left out of the scores, for a missing observation or forecast.",
    ),
    "margins-not-forecast": Fallback(
        "margins without a forecast, for lack of members or history",
        "{n} [margin is|margins are] without a forecast, for lack of members or history{names}.",
    ),
    "no-figures": Fallback(
        "reports without figures, which need matplotlib from the extra 'plot'",
        "The report has no figures, which need matplotlib from the extra 'plot'.",
    ),
    "margins-added": Fallback(
        "margins that were new to the model, added without a past",
        "{n} [margin is|margins are] new to the model{names}, and [starts|start] without a past. "
        "If a known station was renamed, give it its old name.",
    ),
    "stations-unmatched": Fallback(
        "stations without new observations, while unknown stations have some",
        "{n} [station|stations] of the model got no new observations{names}, while some came for "
        "{cause}. If one was renamed, give it its old name.",
    ),
    "other-variable": Fallback(
        "arrays with another name than in training, taken for the same variable",
        "An array has another name than in training{names}, but was taken for the same variable. "
        "If it is another variable, give the right data for the same times to replace its values.",
    ),
    "margins-without-scenarios": Fallback(
        "margins with a distribution but no scenarios, for lack of history",
        "{n} [margin has|margins have] quantiles and probabilities but no scenarios yet{names}, "
        "since the dependence needs more runs. Aggregates lack [it|them] until then.",
    ),
}

"""Every fallback that a warning can report, by its code.

Codes and keys are promised to users, and never change. Sentences may be improved.
"""

from typing import NamedTuple


class Fallback(NamedTuple):
    """The ``key`` in ``fallbacks_``, and the ``sentence`` in the warning.

    In a sentence, ``{n}`` is the count, ``[is|are]`` agrees with it, and ``{names}`` lists the
    margins or columns concerned. Other fields are filled in by the caller.
    """

    key: str
    sentence: str


FALLBACKS = {
    # The learners
    "no-pytorch": Fallback(
        "stacked models without the network, as PyTorch is not installed",
        "PyTorch is not installed, so no network is trained and the other learners are used. "
        "Install the extra 'neural' to add it.",
    ),
    "equal-weights": Fallback(
        "variables blended equally, for lack of out-of-sample forecasts",
        "{n} [variable is|variables are] blended with equal weights, because no training case had "
        "an out-of-sample forecast from every estimator.",
    ),
    # Fields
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
    # The data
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
    # Calibration
    "few-observations": Fallback(
        "fits with fewer than {least} observations are NaN",
        "{n} [fit has|fits have] fewer than {least} observations{names}, so [its|their] forecasts "
        "are NaN.",
    ),
    "missing-covariates": Fallback(
        "forecasts without their covariates are NaN",
        "{n} [forecast lacks|forecasts lack] a covariate, and [is|are] NaN.",
    ),
    "negative-members": Fallback(
        "negative members taken as 0 before the power",
        "{n} negative [member was|members were] taken as 0 before the power.",
    ),
    "gap-too-short": Fallback(
        "cases trained on observations from after their issue time, for a short gap",
        "{n} [case was|cases were] trained on observations from after [its|their] issue time, "
        "since the gap is shorter than the lead time. Use gap='auto' for forecasts that could "
        "have been issued.",
    ),
    "not-out-of-sample": Fallback(
        "cases issued before observations that the fit has used, so not out of sample",
        "{n} [case was|cases were] issued before observations that the fit has used, so [it "
        "is|they are] not out of sample. Use fit_transform for a backtest.",
    ),
    "not-converged": Fallback(
        "{model} fits that did not converge and keep their best point",
        "{n} {model} [fit|fits] did not converge, and [keeps its|keep their] best point.",
    ),
    "constant-observations": Fallback(
        "EMOS fits on constant observations, which forecast that value",
        "{n} EMOS [fit has|fits have] constant observations, and [forecasts|forecast] that value.",
    ),
    "no-seasons": Fallback(
        "fits on cases without dates, whose climatologies have no seasons",
        "The cases have no dates, so their climatologies have no seasons. Label them with their "
        "issue times, or set n_harmonics=0.",
    ),
    "climatology-interpolated": Fallback(
        "margins with too few observations, whose climatology is interpolated",
        "{n} [margin has|margins have] too few observations{names}, and [takes|take] a "
        "climatology from other stations.",
    ),
    "anomalies-clipped": Fallback(
        "forecasts with a covariate far outside its climatology, which was clipped",
        "{n} [forecast has|forecasts have] a covariate far outside its climatology, which was "
        "clipped.",
    ),
    "scale-capped": Fallback(
        "scales far beyond those in training, capped",
        "{n} [spread was|spreads were] far beyond those in training, and [was|were] capped.",
    ),
    "forecast-capped": Fallback(
        "forecasts far beyond the ensemble and the training data, capped",
        "{n} [forecast was|forecasts were] far beyond the ensemble and the training data, and "
        "[was|were] capped. A longer window helps.",
    ),
    "few-wet-days": Fallback(
        "EMOS fits with few values above the bound, held near least squares",
        "{n} EMOS [fit has|fits have] few values off the bounds, and [was|were] held near least "
        "squares. A longer window helps.",
    ),
    "distribution-chosen": Fallback(
        "fits that chose {choice}",
        "The distribution {choice} was chosen{names}. To overrule it, name one.",
    ),
    "forecasts-rescaled": Fallback(
        "fits that multiplied the members by {factor}",
        "The members{names} were multiplied by {factor} to match the observations. Check the "
        "units of both.",
    ),
    "suspect-observations": Fallback(
        "observations far from their forecasts, set aside",
        "{n} [observation is|observations are] far from [its forecast|their forecasts] or stuck"
        "{names}, and [was|were] set aside unless later ones confirm [it|them].",
    ),
    "suspect-members": Fallback(
        "members far from all others, taken as missing",
        "{n} [member lies|members lie] far from all others{names}, and [was|were] left out.",
    ),
    "step-followed": Fallback(
        "steps between members and observations that the forecasts follow",
        "Members and observations have stepped apart or back {n} [time|times]{names}, and the "
        "forecasts follow the observations. Check the units of both.",
    ),
    "from-the-network": Fallback(
        "margins with too few observations, forecast from the network",
        "{n} [margin has|margins have] fewer than 3 observations{names}, and [is|are] forecast "
        "from the other stations until [it has|they have] more.",
    ),
    "impossible-positions": Fallback(
        "stations with a latitude beyond 90, taken as unknown",
        "The latitude of {n} [station|stations] lies beyond ±90, so [its|their] position counts "
        "as unknown. Arithmetic on a data frame changes its stations too.",
    ),
    "outside-range": Fallback(
        "members outside the variable's range of {range}",
        "{n} [member lies|members lie] outside the variable's range of {range}{names}. Give the "
        "calibrator distribution='auto' (--distribution auto), or use the method 'auto'.",
    ),
    "short-training": Fallback(
        "fits on fewer than {least} observations, which only correct the bias and the spread",
        "{n} [fit has|fits have] fewer than {least} observations, and only [corrects|correct] the "
        "ensemble's bias and spread.",
    ),
    "extrapolated": Fallback(
        "forecasts far outside the training data, which follow the raw ensemble from there",
        "{n} [forecast lies|forecasts lie] far outside the training data, and [follows|follow] "
        "the raw ensemble from there. A longer window helps.",
    ),
    "fit-restrained": Fallback(
        "EMOS fits whose coefficients would run away, held by a prior",
        "{n} EMOS [fit has|fits have] coefficients that would run away, as in a dry spell, and "
        "[was|were] held by a prior. A longer window helps.",
    ),
    "crossing-quantiles": Fallback(
        "forecasts whose quantiles cross, sorted",
        "The quantiles of {n} [forecast|forecasts] did not rise with their levels, and were "
        "sorted.",
    ),
    # Dependence
    "no-positive-dependence": Fallback(
        "{copula} fits without positive dependence, taken as independence",
        "{n} {copula} [fit|fits] found no positive dependence, and [assumes|assume] independence.",
    ),
    "uninformative-margins": Fallback(
        "copula fits with constant or unobserved margins, taken as independent",
        "{n} copula [fit has|fits have] constant or unobserved margins, which were taken as "
        "independent.",
    ),
    "correlation-repaired": Fallback(
        "correlation matrices repaired to be positive definite",
        "{n} correlation [matrix was|matrices were] repaired to be positive definite. With more "
        "margins than days, use the copula 'shrunk'.",
    ),
    "dates-reused": Fallback(
        "cases that reuse dates, from an archive smaller than the ensemble",
        "{n} [case has|cases have] to reuse dates, because the archive is smaller than the "
        "ensemble.",
    ),
    "no-archive-dates": Fallback(
        "cases without any archive date, put in random order",
        "{n} [case has|cases have] no date in the archive, and [was|were] put in random order.",
    ),
    "season-widened": Fallback(
        "cases whose season was widened to find enough dates",
        "The season of {n} [case|cases] was widened to find enough dates.",
    ),
    "one-scenario": Fallback(
        "cases with a single scenario",
        "X has one member, so each case got a single scenario: set n_members for more.",
    ),
    "members-without-dependence": Fallback(
        "ensembles whose members hold no dependence",
        "The raw members are one to a margin or sorted, as quantiles are, so they hold no "
        "dependence for ECC to copy. Use a copula or a Schaake shuffle.",
    ),
    "field-without-dependence": Fallback(
        "fields whose members hold no dependence",
        "A field takes its dependence from the raw members, but these are one to a margin or "
        "sorted, as from a mean and spread, so the scenarios' patterns mean nothing. Give the "
        "members themselves, or use SchaakeReorderer (the method 'ssh'), which also streams.",
    ),
    "dependence-borrowed": Fallback(
        "copula fits with margins or pairs never observed, which borrow from others",
        "{n} copula [fit has|fits have] margins that were never observed, or never together. Their"
        " dependence was borrowed from their distance or from like pairs.",
    ),
    "margins-without-history": Fallback(
        "new margins, whose dependence was not learnt from their own past",
        "{n} [margin is|margins are] new since the fit{names}, so [its|their] dependence was not "
        "learnt from [its|their] own past.",
    ),
    "unequal-scales": Fallback(
        "archives in which the margins of the largest scale decide the similarity",
        "The margins' scales differ so much that the largest decide which dates are similar. Give "
        "SimSchaakeReorderer standardize=True.",
    ),
    "run-hours-mixed": Fallback(
        "training windows that mix runs from different hours of the day",
        "{n} training [window mixes|windows mix] runs from different hours of the day, whose "
        "biases may differ. Give by_run_hour=True (--by-run-hour), or use the method 'auto'.",
    ),
    # Rolling refits and comparisons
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
    # Scores and tests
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
        "{n} [observation is|observations are] scored for no method, because some do not forecast"
        " [it|them]{names}.",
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
    # Files
    "no-lead-time": Fallback(
        "inputs without a lead time, where training may use observations from the future (give "
        "lead_time or --lead-time, in hours)",
        "The input is without a lead time, so training may use observations from the future. Give "
        "lead_time or --lead-time, in hours.",
    ),
    "years-as-margins": Fallback(
        "forecasts with a dimension year, taken for margins (io.read makes cases of reforecasts)",
        "The dimension 'year' was taken for margins. If it holds reforecasts, pass the data "
        "through skpostproc.io.read, which makes cases of them.",
    ),
    "reforecast-years": Fallback(
        "reforecasts whose years 1 to 20 were read as in EUPPBench, where 20 is the year before "
        "the date",
        "The dimension 'year' was read as in EUPPBench: 1 is twenty years before the date, and "
        "20 is the year before. If that is wrong, label it with calendar years.",
    ),
    "times-missing": Fallback(
        "entries of an array without a time, left out",
        "{n} [entry has|entries have] no time, and [was|were] left out.",
    ),
    "negative-leads": Fallback(
        "steps before their issue time, left out",
        "{n} [step lies|steps lie] before the issue time, and [was|were] left out.",
    ),
    "lead-in-hours": Fallback(
        "lead times without units, read as hours",
        "The lead times{names} have no units, and were read as hours.",
    ),
    "time-as-issue-time": Fallback(
        "times with the standard name time, read as issue times (give valid_time if they are not)",
        "The coordinate 'time' has the standard name of a valid time, but was read as the issue "
        "time. Give issue_time='time' or valid_time='time' to say which it is.",
    ),
    "files-without-variable": Fallback(
        "files without the variable that was asked for, left out",
        "{n} [file lacks|files lack] the variable that was asked for, and [was|were] left "
        "out{names}.",
    ),
    "outside-valid-range": Fallback(
        "values outside their valid range, read as missing",
        "{n} [value lies|values lie] outside the file's valid range, and [was|were] read as "
        "missing.",
    ),
    "columns-not-members": Fallback(
        "numeric columns not taken for members; give members to include them",
        "{n} numeric [column was|columns were] not taken for members{names}: give members to "
        "include [it|them].",
    ),
    "columns-ignored": Fallback(
        "columns ignored in a table without stations; give station if one is",
        "The table has no stations, and {n} [column was|columns were] ignored{names}: give "
        "station if a column names them.",
    ),
    "spreadsheet-days": Fallback(
        "columns read as a spreadsheet's day numbers, counted from 1900",
        "{n} [column was|columns were] read as a spreadsheet's day numbers, counted from "
        "1900{names}.",
    ),
    "zone-in-name": Fallback(
        "time columns whose name gives a zone, read as UTC all the same",
        "The name of a time column gives a zone{names}, but its times were read as UTC.",
    ),
    "zone-without-summer": Fallback(
        "time columns whose name gives a zone's abbreviation, read as a fixed offset",
        "The name of a time column gives a zone{names}, which was read as a fixed offset. If its "
        "clocks change in summer, give timezone, such as 'Europe/Vienna'.",
    ),
    "issue-time-from-name": Fallback(
        "files whose issue time was taken from their name",
        "The issue time of {n} [file was|files was] taken from the name{names}.",
    ),
    "names-differ": Fallback(
        "observations joined to a forecast of another name; give obs to confirm",
        "The observations have another name than the forecast{names}: give obs to confirm that "
        "they are the same variable.",
    ),
    "rows-skipped": Fallback(
        "rows of units or totals, which hold no data",
        "Skipped {n} [row that holds|rows that hold] no data{names}.",
    ),
    "files-skipped": Fallback(
        "entries of a folder that were not read; name them to have them read",
        "Skipped {n} [entry|entries] of a folder, unlike its other files{names}.",
    ),
    "columns-as-predictors": Fallback(
        "numeric columns beside a single forecast, carried as predictors",
        "{n} further numeric [column was|columns were] taken for [a predictor|predictors]{names}.",
    ),
    "columns-as-variables": Fallback(
        "columns beside members in rows, each read as a variable; give value for one",
        "{n} [column was|columns were each] read as a variable{names}: give value to choose one.",
    ),
    "labels-joined": Fallback(
        "labels joined to another spelling",
        "{n} [label was|labels were] joined to another spelling{names}.",
    ),
    "duplicate-rows": Fallback(
        "duplicate rows, each the same as another, were read once",
        "{n} duplicate [row was|rows were] the same as another, and read once.",
    ),
    "no-observations": Fallback(
        "tables without observations; give obs if there is such a column",
        "The input has no observations: give obs if it has such a column, or give their files "
        "(--observations).",
    ),
    "statistics-not-members": Fallback(
        "rows of ensemble statistics, not taken for members",
        "{n} [row|rows] of ensemble statistics{names} [was|were] not taken for members.",
    ),
    "fill-values": Fallback(
        "fill values read as missing",
        "{n} fill [value was|values were] read as missing{names}.",
    ),
    "fill-values-kept": Fallback(
        "possible fill values kept, as they lie among the data",
        "{n} possible fill [value was|values were] kept{names}, because [it lies|they lie] among "
        "the data. List what is missing in na_values.",
    ),
    "rows-above-header": Fallback(
        "rows of numbers above the header were skipped",
        "{n} [row|rows] of numbers above the header [was|were] skipped{names}.",
    ),
    "windows-1252": Fallback(
        "files read as Windows-1252, not UTF-8; if labels look wrong, give encoding",
        "The file is not UTF-8, and was read as Windows-1252. If labels look wrong, give encoding.",
    ),
}

"""The fallbacks of the calibrators, by their warning codes.

The first text of each is its key in ``fallbacks_``, and the second is its line in a warning.
"""

from .entry import Fallback

FALLBACKS = {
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
        "{n} EMOS [fit has|fits have] few observations that are not on a bound, and [was|were] "
        "kept close to a least-squares fit. A longer window helps.",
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
    "shift-learnt": Fallback(
        "confirmed observations far from their forecasts, learnt as a shift",
        "{n} [observation|observations] far from [its forecast|their forecasts]{names} [was|were]"
        " confirmed by later ones, and learnt as a real shift. If that is a fault or a change of "
        "units, give the right values or train again.",
    ),
    "run-unlike-past": Fallback(
        "runs whose members are unlike all before",
        "The members of {n} [run are|runs are] unlike the past, or all the same{names}. The "
        "forecasts follow them: check the file and its units.",
    ),
    "step-followed": Fallback(
        "steps between members and observations that the forecasts follow",
        "The difference between members and observations has changed abruptly {n} [time|times]"
        "{names}, and the forecasts follow the observations. Check the units of both.",
    ),
    "members-jumped": Fallback(
        "changes of the members' units, which the forecasts undo",
        "The members of a variable have jumped by a factor{names}, and its observations have not. "
        "The forecasts now undo that, but those since that time were wrong. Check the units.",
    ),
    "start-forgotten": Fallback(
        "margins whose first observations were taken for a fault, and forgotten",
        "The observations of {n} [margin|margins] have come close to the members{names}. Earlier "
        "observations were far from the members, so they were taken for a fault and forgotten.",
    ),
    "forecast-held-back": Fallback(
        "forecasts far beyond the members and all observations, held back",
        "{n} [forecast was|forecasts were] far beyond both the members and all that was observed"
        "{names}, and [was|were] held back. Check the units of the members.",
    ),
    "field-scale-doubted": Fallback(
        "variables whose observations are about {factor} times the members, and were not rescaled",
        "The observations{names} are about {factor} times the members. They were not rescaled, "
        "since units are stated or rescale is off: convert one side, and train again.",
    ),
    "source-absent": Fallback(
        "forecasts without a source model that they usually have",
        "A source model that is usually there is absent from {n} [run|runs]{names}. The others "
        "share its weight and determine the spread. If it comes late, give the run again.",
    ),
    "source-unlike-others": Fallback(
        "runs of a source model far from the others, left out",
        "A source model is far from the others in {n} [run|runs]{names}, and was left out. Check "
        "its units. If the difference persists, it is learnt as a new offset.",
    ),
    "sources-added": Fallback(
        "source models that were new to a saved model",
        "{n} source [model is|models are] new{names}, with no past errors to be weighted by. If "
        "you did not mean to add a model, check the spelling of the names.",
    ),
    "predictors-absent": Fallback(
        "predictors from training that new runs lack, taken to be as usual",
        "{n} [predictor|predictors] from training [is|are] absent{names}, and taken to have [its "
        "usual value|their usual values].",
    ),
    "bound-exceeded": Fallback(
        "observations above the predictor that is their upper bound",
        "{n} [observation exceeds|observations exceed] the upper bound{names}, but the forecasts "
        "stay below it. Check the units of the bound, or raise it.",
    ),
    "predictors-ignored": Fallback(
        "fits that do not use some predictors",
        "Some predictors are not used{names}. Name them in the calibrator's covariates, or give "
        "covariates='all', as the method 'auto' does.",
    ),
    "pooling-shared": Fallback(
        "margins that are too many for coefficients of their own",
        "The model has {n} [margin|margins], too many for coefficients of their own, so they "
        "share them. In Python, the calibrator's pooling='local' gives a larger model with both.",
    ),
    "from-the-network": Fallback(
        "margins with too few observations, forecast from the network",
        "{n} [margin has|margins have] fewer than 3 observations{names}, and [is|are] forecast "
        "from the other stations until [it has|they have] more.",
    ),
    "impossible-positions": Fallback(
        "stations with a latitude beyond 90, taken as unknown",
        "The latitude of {n} [station|stations] lies beyond ±90, so [its|their] position counts "
        "as unknown. Arithmetic on a whole data frame also changes the coordinates in it.",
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
        "the raw ensemble beyond the edge of those data. A longer window helps.",
    ),
    "fit-restrained": Fallback(
        "EMOS fits whose coefficients would run away, held by a prior",
        "{n} EMOS [fit has|fits have] coefficients that would grow without limit, as in a dry "
        "spell, and [was|were] restrained by a prior. A longer window helps.",
    ),
    "crossing-quantiles": Fallback(
        "forecasts whose quantiles cross, sorted",
        "The quantiles of {n} [forecast|forecasts] did not rise with their levels, and were "
        "sorted.",
    ),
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
}

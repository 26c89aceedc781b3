"""The library's names that the parser needs for its help and its choices.

They are repeated here because importing their packages takes seconds, which ``--help`` must not
wait for. ``tests/cli/test_parsing.py`` checks that they agree with the library.
"""

#: The labels of ``make_postprocessor``.
METHOD_LABELS = (
    *("emos-r", "emos-q", "ecc", "ssh", "simssh", "simssh-r", "gca", "clayton", "frank", "gumbel"),
    *("cobase-gca", "cobase-clayton", "cobase-frank", "cobase-gumbel", "mindiv", "auto"),
    *("stacked", "network", "bernstein", "boosting", "forest", "idr", "bma", "samos", "blend"),
)
#: The keys of ``distributions.FAMILIES``.
FAMILY_NAMES = (
    *("normal", "logistic", "lognormal", "truncated_normal", "truncated_logistic"),
    *("censored_normal", "censored_logistic", "censored_shifted_gamma", "von_mises", "student"),
    *("gev", "censored_gev"),
)
#: The changes that ``Forecaster.declare`` takes.
CHANGE_KINDS = ("upgrade", "moved", "forecast-units", "observation-units", "retired", "added")
#: The aggregates that have a flag of their own, such as ``--sum-over``.
AGGREGATE_FLAGS = ("sum", "mean", "min", "max", "ramp", "any", "all")

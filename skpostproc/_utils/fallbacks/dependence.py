"""The fallbacks of the dependence steps."""

from .entry import Fallback

FALLBACKS = {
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
    "constraint-contradicted": Fallback(
        "stated constraints that the observations break",
        "The observations break {n} stated [constraint|constraints]{names}. The forecasts keep "
        "[it|them] all the same: check the direction and the units.",
    ),
    "members-reused": Fallback(
        "cases whose scenarios repeat the pattern of each raw member",
        "ECC has only the raw members' patterns, and {n} [case repeats|cases repeat] them to make "
        "more scenarios. The tails of sums and extremes are then too short: use a copula.",
    ),
    "one-scenario": Fallback(
        "cases with a single scenario",
        "X has one member, so each case got a single scenario: set n_members for more.",
    ),
    "members-without-dependence": Fallback(
        "ensembles whose members hold no dependence",
        "Each margin has only one raw member, or its members are sorted, as quantiles are. They "
        "hold no dependence for ECC to copy. Use a copula or a Schaake shuffle.",
    ),
    "field-without-dependence": Fallback(
        "fields whose members hold no dependence",
        "A field takes its dependence from the raw members, but each margin has only one, or they "
        "are sorted, as when they are made from a mean and spread. So the scenarios' patterns mean "
        "nothing. Give the members themselves, or use SchaakeReorderer (the method 'ssh'), which "
        "also streams.",
    ),
    "dependence-borrowed": Fallback(
        "copula fits with margins or pairs never observed, which borrow from others",
        "{n} copula [fit has|fits have] margins that were never observed, or never together. Their"
        " dependence was borrowed from their distance or from similar pairs.",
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
}

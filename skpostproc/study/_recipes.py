"""The pipeline behind each method's label."""

from collections.abc import Mapping
from functools import partial

from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline

from .._support import Constraints
from .._utils import ByMargin, Seed, Upper, Window, check_choice
from ..calibration import (
    AdaptiveEMOSRegressor,
    BlendRegressor,
    BMARegressor,
    BoostedEMOSRegressor,
    EMOSRegressor,
    IDRRegressor,
    NetworkRegressor,
    QuantileForestRegressor,
    SAMOSRegressor,
    StackedRegressor,
)
from ..dependence import (
    CopulaReorderer,
    CopulaSampler,
    ECCReorderer,
    MarginalSampler,
    MinDivergenceReorderer,
    SchaakeReorderer,
    SimSchaakeReorderer,
)
from ..distributions import Family
from ..forecast import Latency
from ..model_selection import RollingRefitter, Schedule

_FAMILIES = {"gca": "gaussian", "clayton": "clayton", "frank": "frank", "gumbel": "gumbel"}
#: The dependence step of each method whose calibrator is EMOS.
_DEPENDENCE = {
    "emos-r": MarginalSampler("random", shuffle=False),
    "emos-q": MarginalSampler(),
    "ecc": ECCReorderer(),
    "ssh": SchaakeReorderer(),
    "simssh": SimSchaakeReorderer(),
    "simssh-r": SimSchaakeReorderer("random"),
    **{label: CopulaSampler(family) for label, family in _FAMILIES.items()},
    **{f"cobase-{label}": CopulaReorderer(family) for label, family in _FAMILIES.items()},
}
#: The dependence step of all the other methods.
_AUTO_DEPENDENCE = CopulaReorderer("scalable", "midpoint", template="optimized")
#: The calibrators that learn case by case.
_ADAPTIVE = {
    "auto": AdaptiveEMOSRegressor("auto", groups="auto", covariates="all"),
    "stacked": StackedRegressor("auto", groups="auto"),
}
#: The calibrators that are refitted now and then, on a long window.
_LEARNERS = {
    "network": NetworkRegressor("auto"),
    "bernstein": NetworkRegressor("bernstein"),
    "boosting": BoostedEMOSRegressor("auto"),
    "forest": QuantileForestRegressor(),
    "idr": IDRRegressor(),
    "bma": BMARegressor("auto"),
    "samos": SAMOSRegressor("auto"),
    "blend": BlendRegressor(
        [
            ("emos", EMOSRegressor("auto")),
            ("boosting", BoostedEMOSRegressor("auto")),
            ("idr", IDRRegressor()),
        ]
    ),
}
#: The labels of the paper's fourteen methods.
PAPER_METHODS = tuple(_DEPENDENCE)
_DEPENDENCE["mindiv"] = MinDivergenceReorderer()
SCHAAKE_METHODS = ("ssh", "simssh", "simssh-r", "mindiv")
METHODS = (*_DEPENDENCE, "auto")
LEARNER_METHODS = ("stacked", *_LEARNERS)
LABELS = (*METHODS, *LEARNER_METHODS)
#: The most cases that a learner is trained on: about seven years of daily runs.
_LEARNER_WINDOW = 2500
#: The number of cases from which ``auto`` and the learners estimate the dependence.
_AUTO_WINDOW = 365


def make_postprocessor(
    method: str,
    *,
    window: Window = 30,
    gap: int | str = "auto",
    n_members: int | None = None,
    random_state: Seed = None,
    distribution: ByMargin[str | Family] | None = None,
    power: ByMargin[float] | None = None,
    margins: BaseEstimator | None = None,
    by_run_hour: bool = False,
    constraints: Constraints = "auto",
    latency: Latency = None,
    upper: Upper = None,
) -> Pipeline:
    """Build the rolling pipeline of a method.

    Parameters
    ----------
    method : str
        ``"emos-r"``, ``"emos-q"``, ``"ecc"``, ``"ssh"``, ``"simssh"``, ``"simssh-r"``, ``"gca"``,
        ``"clayton"``, ``"frank"``, ``"gumbel"``, or one of the last four after ``"cobase-"``.
        Or ``"mindiv"``, the Schaake shuffle of :class:`MinDivergenceReorderer`.
        Or ``"auto"``, the best recipe: :class:`AdaptiveEMOSRegressor` on all the past, with
        ``distribution="auto"``, and its midpoint quantiles in an optimized template from a shrunk
        Gaussian copula. ``"stacked"`` is that with :class:`StackedRegressor`. The learners
        ``"network"``, ``"bernstein"``, ``"boosting"``, ``"forest"``, ``"idr"``, ``"bma"``,
        ``"samos"`` and ``"blend"`` have the same dependence step.
    window : int, str or None, default=30
        The training window of EMOS and the copulas, as in :class:`RollingRefitter`. The Schaake
        methods use all the past, from the same first case as the copulas. ``"auto"`` and
        ``"stacked"`` ignore it, except that they start no later than those do. A learner is
        refitted once for every ``window`` cases, on up to 2,500 cases.
    gap : "auto", "per_lead" or int, default="auto"
        As in :class:`RollingRefitter`. For ``"auto"`` and ``"stacked"``, ``"auto"`` is
        ``"per_lead"``.
    n_members : int, optional
        By default the size of the raw ensemble.
    random_state : int, Generator, RandomState or None
    distribution, power : optional
        Passed to the calibrator, for all margins or in a dict by label, such as
        ``{"wind_speed": "truncated_normal"}``. See :class:`EMOSRegressor`.
    margins : estimator, optional
        A calibrator to use instead of the method's own.
    by_run_hour : bool, default=False
        Train each run only on those issued at the same hour of the day. ``"auto"`` ignores it
        unless it is given other ``margins``: it learns each hour's bias anyway.
    constraints : "auto", list of str or None, default="auto"
        Variables that never exceed others, such as ``["dewpoint <= t2m"]``; the order then holds in
        quantiles and scenarios. ``"auto"`` takes those that the names suggest and the observations
        bear out. The paper's fourteen methods have only those in a list.
    latency : str, timedelta or float, optional
        Such as ``"3h"``: a forecast is issued that long after its run starts, and is conditioned
        on the observations until then. See :doc:`/updating`.
    upper : float, dict or str, optional
        An upper bound for the calibrator, or the name of the predictor that holds it.

    Returns
    -------
    Pipeline
        With the steps ``margins`` and ``dependence``. ``fit_predict`` is a backtest.

    Examples
    --------
    >>> from skpostproc import make_postprocessor
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(100, random_state=0)
    >>> len(make_postprocessor("cobase-gca").fit_predict(X, y).dropna())
    40
    """
    method = method.lower() if isinstance(method, str) else method
    check_choice("method", method, LABELS)
    adaptive, preset = method in _ADAPTIVE, (_ADAPTIVE | _LEARNERS).get(method)
    gap = "per_lead" if adaptive and gap == "auto" else gap
    given = {"distribution": distribution, "power": power, "upper": upper}
    given = {name: value for name, value in given.items() if value is not None}
    if margins is None:
        calibrator = _with_settings(clone(preset or EMOSRegressor()), given, random_state)
    else:
        calibrator = clone(margins).set_params(**given)
    step = clone(_AUTO_DEPENDENCE if preset else _DEPENDENCE[method])
    step.set_params(n_members=n_members, random_state=random_state)

    min_cases = Schedule.parse(window, gap, None).least
    apart = by_run_hour and (not adaptive or margins is not None)
    rolling = partial(RollingRefitter, gap=gap, by_run_hour=apart)
    first = rolling(
        calibrator, window, constraints=constraints_of(method, constraints), latency=latency
    )
    if adaptive:
        first.set_params(window=None, min_train_size=min(min_cases, 5))
    elif preset:
        first.set_params(window=_LEARNER_WINDOW, min_train_size=min_cases, step=max(min_cases, 2))
    if preset:
        step = rolling(step, _AUTO_WINDOW, min_train_size=min(min_cases, 10))
    elif method in SCHAAKE_METHODS:
        step = rolling(step, None, min_train_size=min_cases)
    elif isinstance(step, CopulaReorderer | CopulaSampler):
        step = rolling(step, window)
    return Pipeline([("margins", first), ("dependence", step)])


def constraints_of(method: str, given: Constraints = "auto") -> Constraints:
    """The constraints of a method. To keep their numbers, the paper's ignore ``"auto"``."""
    return None if method in PAPER_METHODS and isinstance(given, str) and given == "auto" else given


def _with_settings(
    calibrator: BaseEstimator, given: Mapping[str, object], seed: Seed
) -> BaseEstimator:
    """Set the user's settings and the seed in each part of a calibrator that has them.

    A Bernstein network keeps its ``distribution``, which defines the method. A dict by label leaves
    ``"auto"`` in force for the margins that it does not name.
    """
    for key, value in calibrator.get_params().items():
        name = key.rpartition("__")[2]
        if (setting := {**given, "random_state": seed}.get(name)) is None or value == "bernstein":
            continue
        if value == "auto" and isinstance(setting, Mapping):
            setting = {...: "auto", **setting}
        calibrator.set_params(**{key: setting})
    return calibrator


def with_n_members(step: BaseEstimator, n_members: int | None) -> BaseEstimator:
    """Set the number of scenarios of a dependence step, rolling or not. None changes nothing."""
    name = "estimator__n_members" if isinstance(step, RollingRefitter) else "n_members"
    return step if n_members is None else step.set_params(**{name: n_members})

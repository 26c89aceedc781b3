"""``align``, which puts labelled arrays in the form that scikit-learn can split."""

from ..._layout import XarrayContainer, describe, is_xarray, observations, with_case_dim
from ..._utils import Data, summary


def align(
    X: Data,
    y: Data,
    *,
    time: str | None = None,
    member: str | None = None,
    lead_time: str | None = None,
    valid_time: str | None = None,
) -> tuple[Data, Data]:
    """Put time first, and line the observations up with the runs and lead times.

    Estimators and scores do this themselves. ``GridSearchCV`` and ``cross_validate`` need it
    done beforehand, because they cut ``X`` and ``y`` along their first axes.

    Parameters
    ----------
    X : DataArray or DataFrame
    y : DataArray or DataFrame
        Indexed by issue time or by valid time.
    time, member, lead_time, valid_time : str, optional
        The dimension or coordinate in each role, if its name is unusual. It is renamed after the
        role. ``time`` is the issue time, and ``valid_time`` the time of ``y``.

    Returns
    -------
    X : array-like of shape (n_cases, *margins, n_members)
    y : array-like of shape (n_cases, *margins)
    """
    names = {time: "time", member: "member", lead_time: "lead_time"}
    X, y = _rename(X, names), _rename(y, names | {valid_time: "valid_time"})
    container = describe(X).container
    if isinstance(container, XarrayContainer):
        X = with_case_dim(X, "X")[0].transpose(container.case, ..., container.member)
    layout = describe(X)
    with summary():
        return X, layout.wrap(observations(y, layout, lazy=True))


def _rename(data: Data, names: dict[str | None, str]) -> Data:
    if not is_xarray(data):
        return data
    return data.rename(
        {a: b for a, b in names.items() if a != b and a in (*data.dims, *data.coords)}
    )

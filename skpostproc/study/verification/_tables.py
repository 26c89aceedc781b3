"""Tables of tails, events and aggregates, made from one row for each verified forecast.

Each row has a ``case``, and any of the ``KEYS``, by which the rows are grouped.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from ..._utils import Array
from ...metrics import pinball

KEYS = ("variable", "aggregate")
#: For the interval of a share, the cases are cut into at most this many consecutive blocks, which
#: are taken to be independent.
_BLOCKS = 20
#: The classes of probability in a reliability table. Rare events need the narrow ones.
_EDGES = np.array([0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1])


def keys_of(labels: pd.DataFrame) -> pd.DataFrame:
    """The columns ``case`` and ``KEYS`` for a table of products, or of their labels."""
    case = labels["issue_time" if "issue_time" in labels else "case"]
    keys = labels.filter(KEYS).astype(object).assign(case=case).reset_index(drop=True)
    return keys.mask(keys.isna(), "")


def quantile_table(rows: pd.DataFrame) -> pd.DataFrame:
    """How often each quantile was passed, and its quantile score.

    The ``rows`` have the level in ``quantile``, the forecast in ``value``, and ``observed``.
    """
    rows = rows.dropna(subset=["value", "observed"])
    level, value, y = (rows[name].to_numpy(float) for name in ("quantile", "value", "observed"))
    rows = rows.assign(
        hit=np.where(level <= 0.5, y < value, y > value),
        quantile_score=pinball(level[:, None], value[:, None], y)[:, 0],
    )
    keys = [*rows.columns.intersection(KEYS), "quantile"]
    table = _shares(rows, keys).rename(columns={"share": "beyond"})
    level = table.index.get_level_values("quantile").to_numpy()
    table.insert(1, "expected", np.minimum(level, 1 - level).round(12))
    return table.join(rows.groupby(keys)["quantile_score"].mean()).reset_index()


def event_tables(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tables ``thresholds`` and ``reliability``.

    The ``rows`` have the side in ``product``, the ``threshold``, the probability in ``value``, and
    1 or 0 in ``hit``. An optional column ``reference`` has another forecast's probability.
    """
    rows = rows.dropna(subset=["value", "hit"])
    keys = [*rows.columns.intersection(KEYS), "product", "threshold"]
    edge = np.searchsorted(_EDGES[1:-1], rows["value"], "right")
    binned = rows.assign(chance_from=_EDGES[edge], chance_to=_EDGES[edge + 1])
    tables = {}
    for name, own in ("thresholds", keys), ("reliability", [*keys, "chance_from", "chance_to"]):
        tables[name] = _shares(binned, own).rename(columns={"share": "observed"})
        tables[name].insert(1, "expected", binned.groupby(own)["value"].mean())
    brier = rows[keys].assign(brier=(rows["value"] - rows["hit"]) ** 2)
    if "reference" in rows:
        brier["reference"] = (rows["reference"] - rows["hit"]) ** 2
    tables["thresholds"] = tables["thresholds"].join(mean_scores(brier, keys, "brier"))
    return {name: table.reset_index() for name, table in tables.items()}


def mean_scores(rows: pd.DataFrame, keys: Sequence[str], score: str) -> pd.DataFrame:
    """The mean ``score`` by key, and any skill over the column ``reference`` where both exist."""
    table = rows.groupby(list(keys))[[score]].mean()
    if "reference" not in rows:
        return table
    both = rows.dropna(subset=[score, "reference"]).groupby(list(keys))[[score, "reference"]].mean()
    return table.assign(
        **{f"{score}_reference": both["reference"], "skill": skill(both[score], both["reference"])}
    )


def skill(scores: pd.Series, reference: pd.Series) -> pd.Series:
    return 1 - scores / reference.where(reference > 0)


def _shares(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The number ``n`` of rows, their ``share`` of hits, and its interval ``low`` to ``high``."""
    cases, distinct = pd.factorize(rows["case"], sort=True)
    rows = rows.assign(block=cases * _BLOCKS // max(len(distinct), 1), hit=rows["hit"] * 1.0)
    blocks = rows.groupby([*keys, "block"])["hit"].agg(["sum", "size"])
    by_key = blocks.groupby(keys)
    n, share = by_key["size"].sum(), by_key["sum"].sum() / by_key["size"].sum()
    pooled_share = by_key["sum"].transform("sum") / by_key["size"].transform("sum")
    squares = ((blocks["sum"] - pooled_share * blocks["size"]) ** 2).groupby(keys).sum()
    n_blocks = by_key.size().where(by_key.size() > 1)
    variance = squares / n**2 * n_blocks / (n_blocks - 1)
    # The effective sample size is the number of independent values whose share would have this
    # variance. If the blocks do not differ, as when there was no hit, it is the number of cases.
    n_effective = (share * (1 - share) / variance.where(variance > 1e-20)).clip(upper=n)
    n_effective = n_effective.fillna(rows.groupby(keys)["case"].nunique())
    low, high = _wilson(*(v.to_numpy(float) for v in (share, n_effective, n_blocks - 1)))
    return pd.DataFrame({"n": n, "share": share, "low": low, "high": high})


def _wilson(share: Array, n: Array, freedom: Array) -> tuple[Array, Array]:
    """Wilson's 95% interval for a share, given its effective sample size ``n``.

    It uses Student's t with ``freedom`` degrees, because ``n`` is estimated from few blocks.
    """
    pull = stats.t.ppf(0.975, freedom) ** 2 / n
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    low, high = ((share + pull / 2 + sign * half) / (1 + pull) for sign in (-1, 1))
    return low.clip(0, share), high.clip(share, 1)

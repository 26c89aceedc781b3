"""Today's forecast as one self-contained HTML page, with an overview and meteograms.

The page holds the numbers as JSON. Its script draws each meteogram when it scrolls into view.
"""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

import pandas as pd

from .._utils import __version__
from ..forecast import MarginalForecast
from ._panels import page_data
from ._templates import filled

#: These files are joined into one script, in which each uses what the earlier ones define.
_SCRIPTS = "meteograms_data.js", "meteograms_chart.js", "meteograms_overview.js", "meteograms.js"


def render_meteograms(
    forecast: MarginalForecast,
    observed: pd.DataFrame | None,
    thresholds: Mapping[str, list],
    *,
    alerts: Sequence[Mapping[str, Any]] = (),
) -> str:
    """An overview, and a meteogram for each station and variable from its newest run.

    ``observed`` is indexed by valid time, and ``thresholds`` has the lists ``below`` and ``above``.
    Each of the ``alerts`` has a ``code``, a ``message`` and the ``stations`` that it concerns.
    """
    layout = forecast.ensemble.layout
    if not layout.dated:
        raise ValueError("A meteogram needs issue times: give forecasts that are indexed by time.")
    data = page_data(forecast, observed, thresholds)
    data["alerts"] = [
        {"message": alert["message"], "stations": list(alert["stations"])} for alert in alerts
    ]
    script = "\n".join(map(_source, _SCRIPTS))
    return filled(
        "meteograms.html",
        title=f"Forecast of {layout.case_index().max():%Y-%m-%d %H:%M} UTC",
        alerts=alerts,
        version=__version__,
        style=_source("meteograms.css"),
        # Every "<" is escaped, so that a user's label cannot close the script element.
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        script=script,
        # The page's content security policy allows only the script with this hash.
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _source(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")

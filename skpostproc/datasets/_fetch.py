"""Public data sets, downloaded once and checked."""

import hashlib
import http.client
import os
import urllib.request
import warnings
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from sklearn.utils import Bunch

from .._utils import atomic, require
from ..io import from_long, read_table

#: The most bytes that are read from a server. A longer file then fails its checksum.
_MAX_DOWNLOAD = 2**26


class Remote(NamedTuple):
    """A public file's address and checksum, and the description that credits its authors."""

    url: str
    sha256: str
    description: str


KNMI = Remote(
    "https://raw.githubusercontent.com/katerobsau/deppr/"
    "07eb2efa63b9cbd5706c5a5ac06f70d48dfdfe36/data/kepsobs_data.rda",
    "c3b36ff3538744da48887b630fb2cdfa3cd017153a02c6865dccec96b53a0276",
    "Temperature at 2 m in °C: 404 runs, 4 Dutch stations, 48 lead times and 11 members. Made by "
    "KNMI, and published by Saunders and Whan in the R package deppr (katerobsau/deppr) under the "
    "MIT licence.",
)
COBASE_MOCK = Remote(
    "https://raw.githubusercontent.com/elisaperrone/COBASE_github/"
    "6867a36f1fe9bee48732050d1cf0775bb37db48c/Data/Datasets/Mock_data.csv",
    "248333038a85bf24a450351e7a74f32058a29f4b5bdb73f20e3ce857d7680480",
    "Mock temperatures in K: 300 runs, 3 stations and 10 members. Published with the COBASE paper "
    "by Flos, François, Schicker, Whan and Perrone (elisaperrone/COBASE_github) under the MIT "
    "licence.",
)


def fetch_knmi(
    *,
    data_home: str | os.PathLike[str] | None = None,
    download_if_missing: bool = True,
    return_X_y: bool = False,
) -> Bunch | tuple[pd.DataFrame, pd.DataFrame]:
    """Load a temperature ensemble from the Royal Netherlands Meteorological Institute (KNMI).

    It has 404 runs, 4 stations, 48 lead times and 11 members.

    It was published by Saunders and Whan in the R package deppr, under the MIT licence. Reading
    it needs the extra ``rdata``.

    Parameters
    ----------
    data_home : str or path, optional
        The cache folder: by default ``$SKPOSTPROC_DATA``, or else ``~/skpostproc_data``.
    download_if_missing : bool, default=True
        If False, a file that is not in the cache is an ``OSError``.
    return_X_y : bool, default=False
        Return the ensemble and its observations as a pair.

    Returns
    -------
    Bunch, or (X, y) if ``return_X_y``
        With ``data`` of shape (404, 192 * 11) and ``target`` of shape (404, 192), as from
        :func:`skpostproc.io.from_long`, and the credit in ``DESCR``.
    """
    rdata = require("rdata", "rdata")
    path = _fetch(KNMI, data_home, download_if_missing)
    # rdata warns that it does not know R's classes of times, which are converted below.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        (table,) = rdata.read_rda(path).values()
    table.columns = list(map(str, table.columns))
    for name in "init_time", "valid_time":
        table[name] = pd.to_datetime(table[name], unit="s")
    members = list(table.filter(regex=r"^EM\d"))
    X, y = from_long(table.assign(variable="t2m"), obs="T", members=members)
    return (X, y) if return_X_y else Bunch(data=X, target=y, DESCR=KNMI.description)


def fetch_cobase_mock(
    *,
    data_home: str | os.PathLike[str] | None = None,
    download_if_missing: bool = True,
    return_X_y: bool = False,
) -> Bunch | tuple[pd.DataFrame, pd.DataFrame]:
    """Load the mock data of the paper on copula-based shuffling (COBASE).

    They have 300 runs, 3 stations and 10 members.

    They were published by Flos et al. with the paper's code, under the MIT licence.

    Parameters
    ----------
    data_home, download_if_missing, return_X_y
        As for :func:`fetch_knmi`.

    Returns
    -------
    Bunch, or (X, y) if ``return_X_y``
        With ``data`` of shape (300, 3 * 10), ``target`` of shape (300, 3), and ``DESCR``.

    References
    ----------
    Flos, M., François, B., Schicker, I., Whan, K. and Perrone, E. (2025). COBASE: A new
    copula-based shuffling method for ensemble weather forecast postprocessing.
    https://arxiv.org/abs/2510.25610
    """
    X, y = read_table(_fetch(COBASE_MOCK, data_home, download_if_missing))
    X.attrs["source"] = "simulated by the authors of the COBASE paper"
    return (X, y) if return_X_y else Bunch(data=X, target=y, DESCR=COBASE_MOCK.description)


def _fetch(remote: Remote, data_home: str | os.PathLike[str] | None, download: bool) -> Path:
    """The path of a file in the cache, after downloading it if it is absent or damaged."""
    home = Path(data_home or os.environ.get("SKPOSTPROC_DATA") or "~/skpostproc_data").expanduser()
    path = home / remote.url.rpartition("/")[2]
    if path.exists() and hashlib.sha256(path.read_bytes()).hexdigest() == remote.sha256:
        return path
    if not download:
        state = "has the wrong checksum" if path.exists() else "is missing"
        raise OSError(f"{path} {state}, and download_if_missing is False.")
    try:
        with urllib.request.urlopen(remote.url, timeout=30) as response:
            content = response.read(_MAX_DOWNLOAD)
    except (OSError, http.client.HTTPException) as error:
        raise OSError(
            f"Could not download {remote.url} ({error}). If this machine is offline, fetch the "
            f"file elsewhere and save it as {path}."
        ) from error
    if hashlib.sha256(content).hexdigest() != remote.sha256:
        raise OSError(f"The download from {remote.url} has the wrong checksum, and was discarded.")
    home.mkdir(parents=True, exist_ok=True)
    with atomic(path) as temporary:
        temporary.write_bytes(content)
    return path

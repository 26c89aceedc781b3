"""The real data sets, from the folder that SKPOSTPROC_TEST_DATA names."""

import os
import sys
from functools import cache
from pathlib import Path

import pandas as pd

from skpostproc.io import read_table

FILES = {
    "knmi": ("knmi_keps_t2m.csv.gz", None),
    "frankfurt": ("ecmwf_frankfurt_precip.csv.gz", None),
    "innsbruck": ("gefs_innsbruck_rainibk.csv.gz", 192),
    "toulouse": ("tigge_toulouse_t2m.csv.gz", 30),
    "berlin": ("icon_berlin_wind_t2m.csv", None),
    "east_africa": ("ecmwf_eastafrica_precip.csv.gz", None),
    "uwme_2000": ("uwme_2000_t2m.csv.gz", None),
    "uwme_2004": ("uwme_2004_t2m.csv.gz", None),
    "glofas": ("glofas_discharge.csv.gz", None),
    "eyrarbakki": ("multimodel_eyrarbakki_wind.csv.gz", None),
    "surfrad": ("hres_surfrad_ghi.csv.gz", None),
    "dillingen": ("ecmwf_dillingen_t2m_predictors.csv.gz", None),
    "hannover": ("ecmwf_hannover_t2m_predictors.csv.gz", None),
    "axams": ("gefs_axams_precip_predictors.csv.gz", None),
    "hefs": ("hefs_lgnn5_flow_precip.csv.gz", None),
    "abrfc": ("abrfc_four_gauges_flow.csv.gz", None),
    "beijing": ("beijing_hourly_multivar.csv.gz", None),
    "us_airports": ("multimodel_us_t2m_dewpoint_wind.csv.gz", None),
    "gefcom": ("gefcom2014_wind_power.csv.gz", None),
    "uwme_2007": ("uwme_ensbmatest.csv", 48),
    "mock": ("cobase_mock/Mock_data.csv", None),
}
#: Where a table has further predictors, the columns of the forecast itself.
ROLES = {
    "abrfc": {"members": ["RFC"]},
    "beijing": {"members": ["nwp"]},
    "gefcom": {"members": ["ws100"]},
    "surfrad": {"mean": "HRES"},
    "dillingen": {"mean": "temp_mean", "sd": "temp_sd"},
    "hannover": {"mean": "t2m_mean", "sd": "t2m_sd"},
    "axams": {"mean": "tppow_mean", "sd": "tppow_sprd"},
}


def path(file):
    folder = os.environ.get("SKPOSTPROC_TEST_DATA") or sys.exit("Set SKPOSTPROC_TEST_DATA.")
    return Path(folder, file)


def stations(name):
    return pd.read_csv(path(f"{name}_stations.csv"), dtype={"station": str}, index_col="station")


@cache
def _read(name):
    file, lead_time = FILES[name]
    return read_table(path(file), lead_time=lead_time, **ROLES.get(name, {}))


def load(name, **selections):
    """X and y, with only the margins that have the labels given for each level."""
    data = _read(name)
    for level, labels in selections.items():
        data = [part.loc[:, part.columns.get_level_values(level).isin(labels)] for part in data]
    return data

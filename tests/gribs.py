"""Small GRIB files, written with ecCodes."""

import numpy as np
import pandas as pd
import pytest

LATITUDE, LONGITUDE = np.array([53.0, 52.0, 51.0]), np.array([-1.0, 0.0, 1.0, 2.0])


def message(field, name="2t", run="2024-03-05", end=6, start=None, number=1, mode=0, **keys):
    """A field that is given from the north-west, scanned as WMO's code table 3.4 has ``mode``."""
    codes = pytest.importorskip("eccodes")
    west, north, columns, turning = (bool(mode & bit) for bit in (128, 64, 32, 16))
    rows, across = slice(None, None, -1 if north else 1), slice(None, None, -1 if west else 1)
    lines = np.broadcast_to(field, (3, 4))[rows, across].astype(float)
    lines = (lines.T if columns else lines).copy()
    if turning:
        lines[1::2] = lines[1::2, ::-1]
    run = pd.Timestamp(run)
    settings = {"productDefinitionTemplateNumber": 1 if start is None else 11, "shortName": name}
    settings |= {"number": number, "dataDate": int(f"{run:%Y%m%d}"), "dataTime": 100 * run.hour}
    settings |= {"step": end} if start is None else {"stepRange": f"{start}-{end}"}
    settings |= {"Ni": 4, "Nj": 3, "scanningMode": mode, "packingType": "grid_ieee"}
    settings |= {"iDirectionIncrementInDegrees": 1.0, "jDirectionIncrementInDegrees": 1.0}
    for axis, values in {"latitude": LATITUDE[rows], "longitude": LONGITUDE[across] % 360}.items():
        settings[f"{axis}OfFirstGridPointInDegrees"] = values[0]
        settings[f"{axis}OfLastGridPointInDegrees"] = values[-1]
    handle = codes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    for key, value in (settings | keys).items():
        codes.codes_set(handle, key, value)
    if np.isnan(lines).any():
        codes.codes_set(handle, "bitmapPresent", 1)
    codes.codes_set_values(handle, np.nan_to_num(lines.ravel(), nan=9999))
    content = codes.codes_get_message(handle)
    codes.codes_release(handle)
    return content


def written(path, *messages):
    path.write_bytes(b"".join(messages))
    return path

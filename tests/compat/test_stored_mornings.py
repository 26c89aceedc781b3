"""A forecaster of release 0.2.0 goes on in this one, and forecasts about as well as it would have.

The adaptive model may improve from release to release, so its numbers are not held exactly.
"""

import numpy as np
import pytest
from promise import MOST_CRPS, MOST_MOVEMENT
from store_mornings import ARCHIVES, held, morning, read

import skpostproc as sk

#: The learners of "stacked" are refitted on one of its mornings, and its network needs PyTorch.
NAMES = [pytest.param(n, marks=[pytest.mark.torch] if n == "stacked" else []) for n in ARCHIVES]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", ARCHIVES)
def test_it_keeps_its_stations_and_open_runs(name, tmp_path):
    model, stored = read(name, tmp_path)
    for key, now in held(model, stored).items():
        np.testing.assert_array_equal(now, stored[key], err_msg=key)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", ARCHIVES)
def test_its_first_medians_hardly_move(name, tmp_path):
    model, stored = read(name, tmp_path)
    median, _, _ = morning(model, stored, stored["run_days"][0])
    assert np.mean(np.abs(median - stored["median"][0]) / stored["std"][0]) <= MOST_MOVEMENT


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_it_scores_as_well_over_the_next_mornings(name, tmp_path):
    model, stored = read(name, tmp_path)
    scores = []
    for day in stored["run_days"]:
        scores.append(morning(model, stored, day)[2])
        sk.save(model, tmp_path / "model")
        model = sk.load(tmp_path / "model")
    np.testing.assert_array_equal(np.isnan(scores), np.isnan(stored["crps"]))
    assert np.nanmean(scores) <= MOST_CRPS * np.nanmean(stored["crps"])


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("name", ARCHIVES)
def test_it_goes_on_learning(name, tmp_path):
    """Observations that are higher from now on raise its forecasts."""
    medians = []
    for factor in 1.0, 1.1:
        model, stored = read(name, tmp_path)
        stored["truth"] = factor * stored["truth"]
        medians.append([morning(model, stored, day)[0] for day in stored["run_days"][:10]][5:])
    assert np.mean(medians[1]) > 1.005 * np.mean(medians[0])

"""The README's picture: the last run of the KNMI data, raw and postprocessed."""

import warnings
from pathlib import Path

from real_data import load

import skpostproc as sk
from skpostproc.plotting import ScenarioDisplay

if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    X, y = load("knmi")
    scenarios = sk.make_postprocessor("auto", random_state=0).fit(X[:-1], y[:-1]).predict(X[-1:])
    ensembles = {
        "raw ensemble": X[-1:],
        "calibrated, in random order": sk.MarginalSampler(random_state=0).fit_predict(scenarios),
        "calibrated scenarios (auto)": scenarios,
    }
    display = ScenarioDisplay.from_predictions(y[-1:], ensembles)
    print(display.label)
    display.ax_[0].set_ylabel("Temperature (°C)")
    display.figure_.savefig(Path(__file__).parents[1] / "docs/figures/knmi.png", dpi=90)

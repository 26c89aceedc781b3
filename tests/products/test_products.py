"""Products against plain loops over the scenarios."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import skpostproc as sk
from skpostproc import products
from skpostproc.distributions import FAMILIES

RUNS = pd.DatetimeIndex(["2024-01-01 00:00", "2024-01-01 12:00"])
STATIONS, LEADS = ["06260", "NA", "=1+1"], [6, 18, 30]


def scenarios(m=200, variables=("t2m", "price")):
    names = ["station", "variable", "lead_time", "member"]
    columns = pd.MultiIndex.from_product([STATIONS, variables, LEADS, range(m)], names=names)
    return pd.DataFrame(np.random.default_rng(0).normal(size=(2, len(columns))), RUNS, columns)


def behind(X, row, over):
    """The values (k, m) that a row of an aggregate is about."""
    return np.array(
        [
            X.loc[row.issue_time, (station, row.variable, lead)]
            for station in STATIONS
            for lead in LEADS
            if ("station" in over or station == row.station)
            and row.valid_from <= row.issue_time + pd.Timedelta(hours=lead) <= row.valid_time
        ]
    )


def codes(caught):
    return {code for warning in caught for code in getattr(warning.message, "codes", ())}


def test_distributions_give_exact_products():
    raw = scenarios(3)
    mu = np.arange(36.0).reshape(2, 18) / 10
    forecast = sk.MarginalForecast.from_scipy(stats.norm(mu, 2), raw)
    table = products.quantiles(forecast, [0.9, 0.001])
    assert np.allclose(table["value"], stats.norm(mu.reshape(-1, 1), 2).ppf([0.001, 0.9]).ravel())
    assert (table.valid_time - table.issue_time == pd.to_timedelta(table.lead_time, "h")).all()
    table = products.probabilities(forecast, below=0, above={"t2m": 1})
    t2m = np.tile([True] * 3 + [False] * 3, 6)
    expected = [*stats.norm(mu, 2).cdf(0).ravel(), *stats.norm(mu, 2).sf(1).ravel()[t2m]]
    assert np.allclose(table["value"], expected)


def test_thresholds_are_strict_at_a_point_mass():
    dry = FAMILIES["censored_normal"](mu=np.zeros(1), sigma=np.ones(1))
    for forecast in sk.MarginalForecast.from_distribution(dry, [[0, 1]]), [[0, 1] * 50]:
        assert products.probabilities(forecast, below=0, above=0)["value"].tolist() == [0, 0.5]


@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
@pytest.mark.parametrize(
    ("of", "over", "count"),
    [
        ("sum", ["station", "day"], 8),
        ("mean", ["lead_time"], 12),
        ("min", ["station"], 12),
        ("max", ["day"], 24),
    ],
)
def test_aggregates(of, over, count):
    X = scenarios()
    table = products.quantiles(X, 0.05, of=of, over=over)
    chances = products.probabilities(X, above=0.3, of=of, over=over)["value"]
    members = products.aggregate(X, of, over).to_numpy()
    assert len(table) == count and table["n_values"].sum() == 36
    for row, chance, given in zip(table.itertuples(), chances, members, strict=True):
        expected = getattr(np, of)(behind(X, row, over), axis=0)
        assert np.allclose(given, expected)
        assert row.value == pytest.approx(np.quantile(expected, 0.05, method="weibull"))
        assert chance == pytest.approx((expected > 0.3).mean())
        assert "day" not in over or row.valid_from.date() == row.valid_time.date()


@pytest.mark.parametrize("of", ["any", "all"])
def test_joint_events_with_a_threshold_for_each_site(of):
    X, sites = scenarios(variables=["t2m"]), {"06260": 0, "NA": 0.5}
    where = {"lead_time": slice(10, None)}
    table = products.probabilities(
        X, below=sites, of=of, over=["station", "lead_time"], where=where
    )
    hits = X.to_numpy().reshape(2, 3, 3, -1)[:, :2, 1:] < np.array([0, 0.5])[:, None, None]
    assert np.allclose(table["value"], getattr(hits, of)((1, 2)).mean(1))
    assert table["threshold"].isna().all() and (table["n_values"] == 4).all()
    assert table["aggregate"][0] == f"{of} over station and lead_time where lead_time=10:"


def test_gaps_are_counted_and_reported():
    X = scenarios(3, ["t2m"])
    values = X.to_numpy(copy=True).reshape(2, 3, 3, 3)
    values[0, 1] = values[1, 0, 0, 2] = np.nan  # a station of one run; a value of one scenario
    X[:] = values.reshape(2, -1)
    with pytest.warns(sk.PostprocessingWarning, match=r"NA/t2m/6h.*aggregates-with-gaps"):
        total = products.aggregate(X, "sum", ["station", "lead_time"])
    assert np.allclose(total.iloc[0], values[0, [0, 2]].sum((0, 1)))
    assert total.iloc[1].isna().tolist() == [False, False, True]
    assert total.index.get_level_values("n_missing").tolist() == [3, 0]
    with pytest.warns(sk.PostprocessingWarning, match="aggregates-left-empty"):
        table = products.probabilities(
            X, below=99, of="all", over=["station", "lead_time"], missing="complete"
        )
    assert np.array_equal(table["value"], [np.nan, 1], equal_nan=True)
    assert table["n_scenarios"].tolist() == [0, 2]


def test_directions_stay_on_the_circle():
    X = scenarios(variables=["wind_direction", "t2m"])
    turned = X.columns.get_level_values("variable") == "wind_direction"
    line = 10 * X.loc[:, turned].to_numpy()
    X.loc[:, turned] = line % 360
    table = products.quantiles(X, [0.05, 0.95]).query("variable != 't2m'")
    expected = np.quantile(line.reshape(-1, 200), [0.05, 0.95], axis=1, method="weibull") % 360
    assert np.allclose(table["value"], expected.T.ravel())
    mean = products.aggregate(X, "mean", "station").xs("wind_direction", level="variable")
    expected = stats.circmean(line.reshape(2, 3, -1), high=360, axis=1)
    assert np.allclose(mean, expected.reshape(mean.shape))
    with pytest.warns(sk.PostprocessingWarning, match="wind_direction.*directions-not-aggregated"):
        assert set(products.quantiles(X, 0.5, of="max", over="day")["variable"]) == {"t2m"}
    with pytest.raises(ValueError, match="Directions have no sum"):
        products.aggregate(X.loc[:, turned], "sum", "station")


def test_a_northerly_distribution_has_its_median_in_the_north():
    rng = np.random.default_rng(0)
    truth = rng.normal(0, 30, 80)
    X = (truth[:, None] + rng.normal(0, 10, (80, 9))) % 360
    model = sk.EMOSRegressor("von_mises").fit(X, (truth + rng.normal(0, 10, 80)) % 360)
    today = np.linspace(-10, 10, 9)[None] % 360
    low, median, high = products.quantiles(model.transform(today), [0.05, 0.5, 0.95])["value"]
    assert 320 < low < 355 and 5 < high < 40 and min(median, 360 - median) < 5


def test_a_tail_needs_ten_scenarios(recwarn):
    assert [products.scenarios_needed(q) for q in (0.5, 0.9, 0.05, 0.999)] == [20, 100, 200, 10_000]
    products.quantiles(scenarios(), 0.05, of="sum", over="station")
    assert not codes(recwarn)
    with pytest.warns(sk.PostprocessingWarning, match="200 of 1,000 needed"):
        products.quantiles(scenarios(), 0.99, of="sum", over="station")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": "sum"}, "Say what to aggregate over"),
        ({"over": "station"}, "of"),
        ({"of": "sum", "over": "variable"}, "Variables cannot"),
        ({"of": "sum", "over": "site"}, "choose from lead_time, station, day"),
        ({"of": "sum", "over": "station", "below": {"NA": 0, "06260": 1}}, "different thresholds"),
        ({"below": np.nan}, "finite"),
        ({"below": None}, "Give a threshold"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ValueError, match=message):
        products.probabilities(scenarios(3), **{"below": 0} | options)


def test_margins_have_no_aggregates():
    with pytest.raises(ValueError, match="no dependence"):
        products.aggregate(sk.MarginalForecast.from_samples(scenarios(3)), "sum", "station")


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("scale", [1e-7, 1, 1e5])
def test_tables_keep_labels_as_text_and_sensible_digits(tmp_path, scale):
    X = scenarios() * scale
    tables = [
        products.quantiles(X, [0.05, 0.5], **o) for o in ({}, {"of": "sum", "over": "station"})
    ]
    sk.io.write_products(tmp_path / "p.csv", *tables)
    read = pd.read_csv(tmp_path / "p.csv", dtype=str, keep_default_na=False)
    assert set(read["station"]) == {"06260", "NA", "'=1+1", ""}
    assert set(read["lead_time"]) == {"6", "18", "30"}
    assert np.allclose(read["value"].astype(float), pd.concat(tables)["value"], 0, scale / 1000)
    assert read["value"].str.replace(r"e.*|\D", "", regex=True).str.strip("0").str.len().max() <= 4
    for name, reader in ("p.parquet", pd.read_parquet), ("p.xlsx", pd.read_excel):
        sk.io.write_products(tmp_path / name, *tables)
        assert {"06260", "=1+1"} <= set(reader(tmp_path / name)["station"])


def test_netcdf_has_times_units_and_the_same_numbers(tmp_path):
    values = scenarios(variables=["t2m"]).to_numpy().reshape(2, 3, 3, -1) + 273
    coords = {"time": RUNS, "station": STATIONS, "lead_time": LEADS, "member": range(200)}
    X = xr.DataArray(values, coords, list(coords), "t2m", {"units": "K"})
    sk.io.write_products(
        tmp_path / "p.nc",
        products.quantiles(X, [0.05, 0.5]),
        products.probabilities(X, below=[273, 272], above={"NA": 274, "06260": 275}),
        products.quantiles(X, 0.5, of="min", over=["station", "day"]),
    )
    read = xr.load_dataset(tmp_path / "p.nc", decode_timedelta=False)
    assert read["station"].values.tolist() == STATIONS
    assert read["valid_time"][1, 2] == np.datetime64("2024-01-02T18:00")
    assert read["time"].standard_name == "forecast_reference_time"
    units = [read[name].units for name in ("t2m_quantile", "t2m_below", "t2m_below_threshold")]
    assert units == ["K", "1", "K"]
    assert abs(read["t2m_quantile"].sel(t2m_quantile_level=0.5) - X.median("member")).max() < 1e-3
    frost = read["t2m_below"].sel(t2m_below_threshold=272)
    assert abs(frost - (X < 272).mean("member")).max() < 1e-12
    assert read["t2m_above_threshold_value"][0, 0, :2, 0].values.tolist() == [275, 274]
    name = "t2m_min_over_station_and_day_quantile"
    assert read[name][1, 1, 0] == pytest.approx(np.median(values[1, :, 1:].min((0, 1))), abs=1e-3)
    assert read[f"{name}_valid_from"][1, 1] == np.datetime64("2024-01-02T06:00")

"""Where files may stand among the flags, and what the help lists."""

import shlex
from pathlib import Path

import pytest
from helpers import small

import skpostproc as sk
from skpostproc import _aggregates
from skpostproc.cli import _names, main


def run(line):
    return main(shlex.split(line))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Six runs in ``a.csv`` and four in ``b.csv``, and their observations in several forms."""
    monkeypatch.chdir(tmp_path)
    X, y = small(10)
    sk.io.write_table("a.csv", X[:6])
    sk.io.write_table("b.csv", X[6:])
    sk.io.write_table("observed.csv", X, y)
    observed = y.xs(24, axis=1, level="lead_time").shift(24, freq="h")
    observed = observed.rename_axis("valid_time").stack().rename("obs")
    for name, rows in {"obs": slice(None), "early": slice(15), "late": slice(15, None)}.items():
        observed[rows].to_csv(f"{name}.csv")


def test_the_names_in_the_parser_are_those_of_the_library():
    # The parser has copies, so that the help imports nothing. Only these imports can compare them.
    assert _names.METHOD_LABELS == sk.study.LABELS
    assert tuple(sk.distributions.FAMILIES) == _names.FAMILY_NAMES
    assert _names.CHANGE_KINDS == sk.study.CHANGES
    assert (*_aggregates.STATISTICS, "ramp", *_aggregates.EVENTS) == _names.AGGREGATE_FLAGS


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("words", "n_cases"),
    [
        ("--observations obs.csv a.csv", 6),
        ("a.csv --observations early.csv late.csv", 6),
        ("--observations obs.csv --na-values -1 a.csv b.csv", 10),
        ("--observations early.csv late.csv --quantiles 0.1 0.9 [ab].csv", 10),
        ("a.csv --sampling quantile b.csv --observations obs.csv", 10),
        ("a.csv --below 0 b.csv --sampling quantile a.csv --observations obs.csv", 10),
    ],
)
def test_files_may_stand_anywhere_among_the_flags(words, n_cases, capsys):
    assert run(f"verify {words}") == 0
    assert f"Read {n_cases} cases" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("verify --observations early.csv late.csv a.csv", "required: FILE"),
        ("verify a.csv --sampling quantile absent.csv", "unrecognized arguments: absent.csv"),
        ("verify a.csv --observation obs.csv", "unrecognized arguments: --observation"),
        ("status a.csv b.csv", "unrecognized arguments: b.csv"),
        ("train a.csv", "required: --model"),
        ("forecast a.csv", "one of --out"),
    ],
)
def test_what_cannot_be_parsed_is_refused(line, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        run(line)
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "n_cases"),
    [
        ("", 6),
        ("b.csv", 4),
        ("--quantiles 0.5 b.csv", 4),
        ("--observations early.csv late.csv", 6),
    ],
)
def test_the_files_of_a_config_count_unless_others_are_typed(words, n_cases, capsys):
    Path("job.toml").write_text('files = "a.csv"\nobservations = "obs.csv"')
    assert run(f"verify --config job.toml {words}") == 0
    assert f"Read {n_cases} cases" in capsys.readouterr().out


@pytest.mark.parametrize("flags", ["", "--observations obs.csv --select station=S1"])
def test_a_reference_is_read_with_the_same_flags(flags, capsys):
    assert run(f"verify observed.csv --reference a.csv {flags}") == 0
    assert "crps_reference" in capsys.readouterr().out

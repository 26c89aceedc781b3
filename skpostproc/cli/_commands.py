"""What each subcommand does."""

from argparse import Namespace
from pathlib import Path

from ..datasets import make_ensemble
from ..io import read_table
from ..study import compare_methods


def compare(arguments: Namespace) -> None:
    if arguments.file is None:
        print("No file given: using simulated forecasts.")
        X, y = make_ensemble(random_state=0)
    else:
        X, y = read_table(arguments.file, lead_time=arguments.lead_time)
    for selection in arguments.select:
        level, _, values = selection.partition("=")
        X, y = (
            data.loc[:, data.columns.get_level_values(level).astype(str).isin(values.split(","))]
            for data in (X, y)
        )
    result = compare_methods(X, y, arguments.methods, window=arguments.window, random_state=0)
    print(result)
    if arguments.out:
        Path(arguments.out).mkdir(parents=True, exist_ok=True)
        result.table.to_csv(Path(arguments.out, "scores.csv"))

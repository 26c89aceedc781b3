"""Write what later releases must open and reproduce, in ``tests/stored/<version>``.

Run ``python tests/compat/store.py`` with the release installed. It
refuses to overwrite a file.
"""

import io
import json
import lzma
import pickle
import pickletools
import warnings
from importlib.metadata import version
from pathlib import Path

import interface
import numpy as np
import objects
from programs import PROGRAMS
from results import use

import skpostproc as sk

STORED = Path(__file__).parents[1] / "stored"
RELEASES = sorted(STORED.glob("[0-9]*"))
TABLES = ["table.csv", "table.parquet", "table.xlsx"]
#: The libraries whose objects are in the pickles.
LIBRARIES = [
    "scikit-learn",
    "numpy",
    "scipy",
    "pandas",
    "pyarrow",
    "xarray",
    "dask",
    "tblib",  # with which Dask makes Python pickle exceptions
    "pyvinecopulib",
]


def write_json(path, facts):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in facts.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_files(facts, netcdf, *tables):
    data = sk.datasets.make_ensemble(3, 2, 6, random_state=0)
    X, y = (frame.rename(columns={"S1": "=S1"}).round(2) for frame in data)
    for table in tables:
        sk.io.write_table(table, X, y)
    sk.io.write_netcdf(netcdf, X, y)
    write_json(facts, {"X": X.values.tolist(), "y": y.values.tolist()})


def read_objects(folder):
    return pickle.loads(lzma.decompress((folder / "objects.pickle.xz").read_bytes()))


def form_of(pickled):
    """The names in a pickle, and the version of each tag. A library's own version is left out."""
    texts = {text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)}
    versions = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            found = super().find_class(module, name)
            if (module, name) != ("skpostproc._utils.stored", "restore"):
                return found
            return lambda instance, form: versions.add(form[:2]) or found(instance, form)

    Recorder(io.BytesIO(pickled)).load()
    return sorted(text for text in texts if not text[:1].isdigit()), sorted(versions)


def write_objects(archive, versions, requirements):
    """Store the objects whose form no earlier release has, so that the tests need not grow.

    The archive holds built-in types only, so that a pickle that breaks fails on its own.
    """
    data, entries = objects.simulate(), {}
    earlier = [read_objects(folder) for folder in RELEASES if folder != archive.parent]
    inputs = {kind: pickle.dumps(parts) for kind, parts in data.items()}
    for name, how, kind, thing in objects.everything(data):
        assert name not in entries, name
        form = form_of(pickled := pickle.dumps(thing))
        if any(release.get(name, {}).get("form") == form for release in earlier):
            continue
        entries[name] = {"pickle": pickled, "form": form, "how": how, "inputs": inputs[kind]}
        entries[name]["results"] = use(thing, how, data[kind])
    archive.write_bytes(lzma.compress(pickle.dumps(entries)))
    write_json(versions, {name: version(name) for name in LIBRARIES})
    requirements.write_text("".join(f"{name}=={version(name)}\n" for name in LIBRARIES))


def write_numbers(numbers, table):
    X, y = sk.datasets.make_ensemble(70, 2, 5, lead_time=[24, 48], random_state=1)
    X.iloc[5, 2] = X.iloc[50, 7] = X.iloc[20, :5] = y.iloc[12, 1] = y.iloc[44] = np.nan
    X, y = (frame.drop(frame.index[[9, 30, 31]]).round(4) for frame in (X, y))
    sk.io.write_table(table, X, y)
    X, y = sk.io.read_table(table)
    write_json(numbers, {name: program(X, y) for name, program in PROGRAMS.items()})


def write_interface(path):
    write_json(path, interface.describe())


def store(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for write, names in {
        write_files: ["facts.json", "ensemble.nc", *TABLES],
        write_objects: ["objects.pickle.xz", "versions.json", "requirements.txt"],
        write_numbers: ["numbers.json", "gaps.csv"],
        write_interface: ["interface.json"],
    }.items():
        paths = [folder / name for name in names]
        if any(path.exists() for path in paths):
            print("Not overwriting", *names)
        else:
            write(*paths)
            print("Wrote", *names)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sk.PostprocessingWarning)
    store(STORED / sk.__version__)

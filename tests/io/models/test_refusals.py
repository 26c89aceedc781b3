"""A file gives the right model or a sentence, and so does a model that cannot be saved."""

import hashlib
import json
import pickle
import sys

import numpy as np
import pytest
from helpers import small, to_xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeRegressor

import skpostproc as sk

X, Y = small(20, n_stations=2)
NAMED = r"^Cannot open the model .*morning\.model\. [A-Z].*\.$"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("models") / "morning.model"


@pytest.fixture(scope="module")
def good(path):
    sk.save(sk.make_postprocessor("auto", random_state=0).fit(to_xarray(X), to_xarray(Y)), path)
    return path.read_bytes()


def parts(content):
    _, _, document, arrays = content.split(b"\n", 3)
    return json.loads(document), arrays


def sealed(graph, arrays=b"", version=2):
    """A file with the right checksum, made from the manual's description."""
    body = json.dumps(graph).encode() + b"\n" + arrays
    header = {"format": version, "size": len(body), "sha256": hashlib.sha256(body).hexdigest()}
    return b"skpostproc model\n" + json.dumps(header).encode() + b"\n" + body


def holding(*nodes, arrays=b"", version=2):
    graph = {"release": "0.1.0", "model": {"node": len(nodes) - 1}, "nodes": nodes}
    return sealed(graph, arrays, version)


def refusal(path, content):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=NAMED) as caught:
        sk.load(path)
    return str(caught.value)


def test_each_cause_is_named(path, good):
    graph, arrays = parts(good)
    for content, cause in [
        (b"", "It is empty"),
        (good[:5], "cut short"),
        (good[:40], "header is damaged or cut short"),
        (good[:-3], "3 bytes are missing"),
        (good + b"\n", "checksum"),
        (good.replace(b"\n", b"\r\n"), "line ends"),
        (pickle.dumps(sk.EMOSRegressor()), "It is a pickle"),
        (b"time,station,observation\n", "not a skpostproc model"),
        (sealed(graph, arrays, version=3), "format version 3, which is newer"),
        (sealed(graph | {"release": "99.0.0"}, arrays), "99.0.0, which is newer"),
    ]:
        assert cause in refusal(path, content)
    with pytest.raises(ValueError, match="is a folder"):
        sk.load(path.parent)
    with pytest.raises(FileNotFoundError, match="absent"):
        sk.load(path.parent / "absent")


@settings(max_examples=100)
@given(st.data())
def test_cut_shuffled_and_mistyped_bytes_are_refused(path, good, data):
    position = st.integers(0, 150) | st.integers(0, len(good) - 1)
    a, b = sorted(data.draw(st.lists(position, min_size=2, max_size=2, unique=True)))
    mistyped = bytes([good[a] ^ data.draw(st.integers(1, 255))])
    for content in (
        good[:a],
        good[:a] + good[b:],
        good[:a] + good[b:] + good[a:b],
        good[:a] + mistyped + good[a + 1 :],
    ):
        assert content == good or refusal(path, content)


def places(field):
    """Each container inside a JSON document, with each of its keys."""
    if isinstance(field, list | dict):
        for key in range(len(field)) if isinstance(field, list) else field:
            yield field, key
            yield from places(field[key])


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.integers(0, 2**32),
    st.sampled_from([None, -1, 0, 10**30, 0.5, "", "|O", "list", [], [[]], {}, {"node": 0}]),
    st.booleans(),
)
def test_nonsense_with_the_right_checksum_gives_no_other_error(path, good, seed, value, shuffle):
    (graph, arrays), rng = parts(good), np.random.default_rng(seed)
    holder, key = (found := list(places(graph)))[rng.integers(len(found))]
    if shuffle and isinstance(holder, list):
        rng.shuffle(holder)
    else:
        holder[key] = value
    path.write_bytes(sealed(graph, arrays))
    try:
        loaded = sk.load(path)
    except ValueError as error:
        assert str(error).startswith(f"Cannot open the model {path}. ")
    else:  # another number or name is another model, which only the checksum tells apart
        assert hasattr(loaded, "steps") or graph["model"] != parts(good)[0]["model"]


@pytest.mark.parametrize("kind", ["subclass", "object", "record", "member"])
@pytest.mark.parametrize(
    "name",
    [
        "pathlib:Path",
        "builtins:print",
        "skpostproc:save",
        "skpostproc.io.models._model:Path",
        "sklearn.linear_model:LinearRegression",
    ],
)
def test_only_our_classes_are_built(path, kind, name):
    content = holding([kind, name, None], version=2 if kind == "subclass" else 1)
    assert "which a model may not hold" in refusal(path, content)


def test_nothing_is_imported(path, tmp_path, monkeypatch):
    (tmp_path / "my_steps.py").write_text("class Mine: pass")
    monkeypatch.syspath_prepend(tmp_path)
    for version, kind in (1, "object"), (2, "subclass"):
        content = holding([kind, "my_steps:Mine", None], version=version)
        assert "Import or define" in refusal(path, content)
    assert "my_steps" not in sys.modules


def test_what_only_a_later_release_knows_is_refused(path):
    newer = holding(["dict"], ["tagged", "emos", 99, {"node": 0}, {"node": 0}])
    assert "version 99 of 'emos', which is newer" in refusal(path, newer)
    unknown = holding(["dict"], ["tagged", "oracle", 1, {"node": 0}, {"node": 0}])
    assert "'oracle', which this release does not have" in refusal(path, unknown)
    gone = holding(["object", "skpostproc._before:Before", None], version=1)
    assert "_before.Before, which this release does not have" in refusal(path, gone)


def test_bytes_never_become_objects(path):
    node = ["array", [["field", "|O"]], [1], [0], {"bytes": [0, 8]}]
    assert "damaged" in refusal(path, holding(node, arrays=bytes(8)))


def test_a_refusal_to_save_leaves_the_old_file(path, good, monkeypatch):
    def refused(model, cause):
        with pytest.raises(ValueError, match=rf"Cannot save the model to .*morning.*{cause}"):
            sk.save(model, path)
        assert path.read_bytes() == good and list(path.parent.iterdir()) == [path]

    path.write_bytes(good)
    circular = sk.EMOSRegressor()
    circular.parts_ = [circular]
    search = GridSearchCV(sk.EMOSRegressor(), {"alpha": [0]}, cv=2).fit(X, Y)
    refused(circular, "refers to itself")
    prying = sk.EMOSRegressor().fit(X, Y)
    prying.copied_ = prying._models
    refused(prying, "in EMOSRegressor.*no stored form")
    refused(search, "Save its best_estimator_")
    refused(sk.EMOSRegressor(groups=lambda member: member > 0), "in EMOSRegressor.*lambda")
    monkeypatch.setitem(sys.modules, "skops.io", None)
    refused(sk.RegressorCalibrator(LinearRegression()), r"LinearRegression.*skpostproc\[skops\]")
    with pytest.raises(TypeError, match="model comes first"):
        sk.save(path, circular)


@pytest.mark.slow
def test_a_foreign_type_needs_trust_at_both_ends(path):
    class_name = f"{Halving.__module__}.Halving"
    model = sk.RegressorCalibrator(Halving(), cv=2, pooling="global").fit(X, Y)
    with pytest.raises(ValueError, match=f"trusted=.*{class_name}.* to both save and load"):
        sk.save(model, path)
    sk.save(model, path, trusted=[class_name])
    assert class_name in refusal(path, path.read_bytes())
    assert sk.load(path, trusted=[class_name]).predict(X).equals(model.predict(X))


class Halving(LinearRegression):
    def predict(self, X):
        return super().predict(X) / 2


def test_a_foreign_model_gives_the_same_bytes(path):
    model = sk.RegressorCalibrator(DecisionTreeRegressor(max_depth=2), cv=2).fit(X, Y)
    contents = set()
    for _ in range(2):
        sk.save(model, path, trusted=["sklearn.tree._tree.Tree"])
        contents.add(path.read_bytes())
    assert len(contents) == 1


class Greedy(sk.EMOSRegressor):
    def __setstate__(self, state):
        raise MemoryError


def test_a_lack_of_memory_is_not_called_damage(path):
    sk.save(Greedy().fit(X, Y), path)
    with pytest.raises(MemoryError, match="memory ran out"):
        sk.load(path)

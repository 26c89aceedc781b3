import hashlib
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from helpers import assert_same, small
from pandas.testing import assert_frame_equal

from skpostproc.datasets import _fetch, fetch_cobase_mock, fetch_knmi
from skpostproc.io import write_table


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server of ``tmp_path``. The data sets' addresses are private, and are patched."""
    httpd = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path))
    threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
    for name in "KNMI", "COBASE_MOCK":
        remote = getattr(_fetch, name)
        url = f"http://127.0.0.1:{httpd.server_port}/{remote.url.rpartition('/')[2]}"
        monkeypatch.setattr(_fetch, name, remote._replace(url=url))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("SKPOSTPROC_DATA", str(tmp_path / "cache"))
    yield httpd
    httpd.shutdown()
    httpd.server_close()


def test_download_checksum_cache_and_offline(server, tmp_path, monkeypatch):
    X, y = small(5)
    write_table(tmp_path / "Mock_data.csv", X, y)
    with pytest.raises(OSError, match="wrong checksum"):
        fetch_cobase_mock()
    with pytest.raises(OSError, match="is missing"):
        fetch_cobase_mock(download_if_missing=False)

    checksum = hashlib.sha256((tmp_path / "Mock_data.csv").read_bytes()).hexdigest()
    monkeypatch.setattr(_fetch, "COBASE_MOCK", _fetch.COBASE_MOCK._replace(sha256=checksum))
    assert "MIT" in fetch_cobase_mock().DESCR
    (tmp_path / "cache/Mock_data.csv").write_text("damaged")
    assert_same(fetch_cobase_mock().data, X)

    server.shutdown()
    server.server_close()
    assert_same(fetch_cobase_mock(return_X_y=True)[1], y)
    with pytest.raises(OSError, match="offline.*save it as"):
        fetch_cobase_mock(data_home=tmp_path / "elsewhere")


def test_published_files(server, tmp_path, data_dir, knmi):
    shutil.copy(data_dir / "files/kepsobs_data.rda", tmp_path)
    shutil.copy(data_dir / "cobase_mock/Mock_data.csv", tmp_path)
    for found, expected in zip(fetch_knmi(return_X_y=True), knmi, strict=True):
        assert_frame_equal(found, expected, atol=1e-10, rtol=0)
    assert fetch_cobase_mock().data.shape == (300, 30)

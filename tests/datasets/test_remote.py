"""A table that is downloaded, here from a local server."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

import bayespref as bp
from bayespref.datasets import remote

CONTENT = b"id,price\n1,20\n1,30\n"


class Handler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        self.server.n_requests += 1


@pytest.fixture
def server(tmp_path, monkeypatch):
    """On this machine, in place of the table's real home."""
    (tmp_path / "cars_us.csv").write_bytes(CONTENT)
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.n_requests = 0
        address = f"http://127.0.0.1:{server.server_port}/cars_us.csv"
        monkeypatch.setitem(
            remote.SOURCES, "cars_us", (address, hashlib.sha256(CONTENT).hexdigest())
        )
        monkeypatch.setenv("BAYESPREF_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("BAYESPREF_DATA", raising=False)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_a_table_is_downloaded_once_and_again_if_it_is_damaged(server):
    assert bp.datasets.table("cars_us")["price"].tolist() == [20, 30]
    assert bp.datasets.path("cars_us").read_bytes() == CONTENT and server.n_requests == 1
    bp.datasets.path("cars_us").write_bytes(CONTENT[:5])
    assert bp.datasets.path("cars_us").read_bytes() == CONTENT and server.n_requests == 2


def test_one_s_own_folder_comes_first_and_is_checked(server, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESPREF_DATA", str(tmp_path))
    assert bp.datasets.path("cars_us") == tmp_path / "cars_us.csv" and server.n_requests == 0
    (tmp_path / "cars_us.csv").write_bytes(b"other")
    with pytest.raises(bp.DataError, match="not the published file"):
        bp.datasets.path("cars_us")


@pytest.mark.parametrize("fault", ["offline", "gone", "changed"])
def test_a_failed_download_says_where_to_put_the_file(fault, server, tmp_path):
    if fault == "offline":
        server.shutdown()
        server.server_close()
    elif fault == "gone":
        (tmp_path / "cars_us.csv").unlink()
    else:
        (tmp_path / "cars_us.csv").write_bytes(b"other")
    with pytest.raises(OSError, match=r"could not be downloaded.*BAYESPREF_DATA") as error:
        bp.datasets.path("cars_us")
    folder = tmp_path / "cache" / "data"
    assert str(folder) in str(error.value) and not list(folder.iterdir())
    (folder / "cars_us.csv").write_bytes(CONTENT)
    assert len(bp.datasets.table("cars_us")) == 2

import hashlib
import io
import shutil
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from data.datasets import load
from data.datasets.fetch import Checks, fetch
from data.errors import DownloadError, InputError

LATEST = "ml-latest-small"
RATINGS = {f"{LATEST}/ratings.csv": "userId,movieId,rating,timestamp\n1,2,4.5,0\n"}


def archive(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as zipped:
        for name, content in members.items():
            zipped.writestr(name, content)
    return buffer.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.server.files.get(self.path)
        if body is None:
            self.send_error(404)
            return
        self.send_response(200)
        extra = self.server.withheld if self.path.endswith(".zip") else 0
        self.send_header("Content-Length", str(len(body) + extra))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def mirror(monkeypatch, tmp_path):
    """Every test here talks to this loopback server alone."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.withheld = {}, 0
        monkeypatch.setenv("CRYPTOREC_MOVIELENS_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("CRYPTOREC_CACHE_DIR", str(tmp_path))
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


def publish(mirror, body, folder=LATEST):
    mirror.files[f"/{folder}.zip"] = body
    digest = hashlib.md5(body).hexdigest()
    mirror.files[f"/{folder}.zip.md5"] = f"MD5 ({folder}.zip) = {digest}\n".encode()
    return digest


def test_a_fetched_set_loads_and_is_not_fetched_twice(mirror):
    publish(mirror, body := archive(RATINGS))
    seen = []
    folder = fetch(LATEST, progress=lambda *step: seen.append(step))
    assert seen[-1] == (len(body), len(body))
    assert load(LATEST).ratings.values.tolist() == [4.5]
    assert list(folder.parent.iterdir()) == [folder]
    mirror.files.clear()
    assert fetch(LATEST) == fetch(LATEST, folder) == folder


def test_a_pinned_checksum_outranks_the_servers(mirror, tmp_path):
    digest = publish(mirror, archive({"ml-1m/ratings.dat": "1::1::5::0\n"}), "ml-1m")
    with pytest.raises(DownloadError, match=f"checksum is {digest}, not c4d9eecf"):
        fetch("ml1m", tmp_path)
    assert not any(tmp_path.iterdir())
    assert fetch("ml1m", tmp_path, checks=Checks(md5=digest)) == tmp_path / "ml-1m"


def test_only_the_sets_own_files_are_unpacked(mirror, tmp_path):
    publish(mirror, archive(RATINGS | {f"{LATEST}/../../stray": "x", "__MACOSX/._a": "x"}))
    folder = fetch(LATEST, tmp_path / "sets")
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [folder / "ratings.csv"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.files.clear(), "answered 404"),
        (lambda m: m.files.update({f"/{LATEST}.zip": b"other"}), "checksum is"),
        (lambda m: m.files.update({f"/{LATEST}.zip.md5": b"<html>"}), "no MD5"),
        (lambda m: setattr(m, "withheld", 10), "connection closed after"),
        (lambda m: publish(m, b"not a zip"), "damaged"),
        (lambda m: publish(m, archive({f"{LATEST}/README": "x"})), "lacks ratings.csv"),
    ],
)
def test_a_failure_leaves_nothing(mirror, tmp_path, spoil, message):
    publish(mirror, archive(RATINGS))
    spoil(mirror)
    with pytest.raises(DownloadError, match=message):
        fetch(LATEST, tmp_path)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("checks", [Checks(download_bytes=100), Checks(unpacked_bytes=100)])
def test_sizes_are_capped(mirror, checks):
    publish(mirror, archive(RATINGS | {f"{LATEST}/README": "x" * 200}))
    with pytest.raises(DownloadError, match=r"far (larger|more)"):
        fetch(LATEST, checks=checks)


def test_a_silent_server_times_out(mirror):
    mirror.shutdown()
    with pytest.raises(DownloadError, match="timed out"):
        fetch("ml1m", checks=Checks(silent_seconds=0.05))


def test_ctrl_c_leaves_nothing(mirror, tmp_path, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    publish(mirror, archive(RATINGS))
    monkeypatch.setattr(shutil, "copyfileobj", interrupt)
    for progress in (interrupt, None):
        with pytest.raises(KeyboardInterrupt):
            fetch(LATEST, tmp_path, progress=progress)
        assert not any(tmp_path.iterdir())


def test_refusals(tmp_path):
    with pytest.raises(InputError, match="licence"):
        fetch("netflix")
    (tmp_path / "ml-1m").mkdir()
    (tmp_path / "ml-1m/notes.txt").write_text("mine")
    with pytest.raises(InputError, match="Move it away"):
        fetch("ml1m", tmp_path)

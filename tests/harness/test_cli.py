import io
import json
import os
import socket
import subprocess
import sys
from argparse import ArgumentTypeError
from pathlib import Path

import pytest
from rich.console import Console

import harness.studies.datasets
from data.datasets import NAMES, load
from harness.__main__ import main
from harness.cli import dispatch
from harness.commands.options import byte_count
from harness.progress import shown_on

ROOT = Path(__file__).parents[2]
RUN = ["run", "--protocol", "pretrained", "--dataset", "tiny"]


def python(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": ROOT} | options
    return subprocess.run([sys.executable, *words], text=True, timeout=120, **options)


@pytest.mark.parametrize(
    ("text", "count"),
    [("2e9", 2e9), ("2GB", 2e9), ("500MB", 5e8), ("1.5 g", 1.5e9), ("1GiB", 2**30), ("7B", 7)],
)
def test_sizes(text, count):
    assert byte_count(text) == count


@pytest.mark.parametrize("text", ["", "GB", "0", "-1GB", "nan", "inf", "1e99", "2 bananas", "2iB"])
def test_what_is_not_a_size(text):
    with pytest.raises(ArgumentTypeError):
        byte_count(text)


@pytest.mark.parametrize(
    "words",
    [[], ["data"], ["run"]]
    + [[*RUN, flag] for flag in ("--dim=0", "--seed=-1", "--timeout=nan", "--data-dir=")],
)
def test_bad_usage_is_exit_2(words):
    with pytest.raises(SystemExit) as stopped:
        dispatch(words)
    assert stopped.value.code == 2


def test_help_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "harness", "run", "--help")
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "--max-ram" in done.stdout
    assert "harness.cli" in imported
    assert not imported & {"numpy", "pandas", "tenseal", "zmq"}


@pytest.mark.parametrize("name", ["missing/r.json", ".", "new/", ""])
def test_an_unwritable_json_path_is_refused_before_the_work(name, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert dispatch([*RUN, "--json", name]) == 2
    err = capsys.readouterr().err
    assert "--json" in err
    assert "Loading" not in err
    assert not list(tmp_path.iterdir())


def test_json_goes_into_a_named_pipe_without_replacing_it(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        assert dispatch(["data", "list", "--json", str(pipe)]) == 0
        assert tuple(entry["name"] for entry in json.load(reader)["datasets"]) == NAMES
    assert pipe.is_fifo()


@pytest.mark.parametrize("flags", [[], ["--json", "-"]])
def test_a_closed_pipe_is_quiet(flags):
    reader, writer = os.pipe()
    os.close(reader)
    done = python("-m", "harness", "data", "list", *flags, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, "")


def test_ctrl_c_gives_one_line(monkeypatch, capsys):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(harness.studies.datasets, "listing", interrupt)
    monkeypatch.setattr(sys, "argv", ["cryptorec", "data", "list"])
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert main() == 130
    assert capsys.readouterr() == ("", "cryptorec: interrupted.\n")


def test_an_ascii_stream_gets_escapes_for_other_characters(monkeypatch, tmp_path):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stderr", stream)
    assert dispatch(["data", "list", "--data-dir", str(tmp_path / "é\x1b[bold]")]) == 2
    assert rb"\xe9\x1b[bold]" in stream.buffer.getvalue()


def test_describe_counts_the_ratings(capsys, tmp_path):
    assert dispatch(["data", "describe", "tiny", "--json", str(tmp_path / "d.json")]) == 0
    result, values = json.loads((tmp_path / "d.json").read_text()), load("tiny").ratings.values
    counted = [result[key] for key in ("users", "items", "ratings", "mean", "min", "max")]
    assert counted == [60, 40, len(values), values.mean(), values.min(), values.max()]
    assert "SYNTHETIC" in capsys.readouterr().out


def test_a_stand_in_s_record_does_not_name_the_folder_searched(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("CRYPTOREC_DATA_DIR", str(tmp_path))
    assert dispatch(["data", "describe", "yahoo", "--json", "-"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["synthetic"]
    assert str(tmp_path) in err
    assert str(tmp_path) not in out


def test_a_failed_download_is_exit_3(capsys, monkeypatch, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("CRYPTOREC_MOVIELENS_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "*")
        assert dispatch(["data", "fetch", "ml1m", "--data-dir", str(tmp_path)]) == 3
    assert "Cannot fetch" in capsys.readouterr().err


def test_fetch_names_the_folder_of_a_copy_already_there(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("CRYPTOREC_MOVIELENS_URL", "no download is expected")
    (folder := tmp_path / "ml-1m").mkdir()
    (folder / "ratings.dat").write_text("1::1::5::0\n")
    assert dispatch(["data", "fetch", "ml1m", "--data-dir", str(tmp_path), "--json", "-"]) == 0
    assert json.loads(capsys.readouterr().out)["path"] == str(folder)


def test_a_log_gets_plain_lines_even_when_colour_is_forced():
    log = io.StringIO()
    with shown_on(Console(file=log, force_terminal=True, highlight=False)) as progress:
        progress.step("Training")
        progress.advance(2, 2, "epoch 2")
    assert [line.split("] ")[1] for line in log.getvalue().splitlines()] == [
        "Training",
        "  epoch 2",
    ]
    assert "\x1b" not in log.getvalue()

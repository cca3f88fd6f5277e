"""Running the commands, from this checkout or from a released commit."""

import io
import os
import re
import shlex
import signal
import subprocess
import sys
import tarfile
import tempfile
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).parents[2]
PATIENCE_S = 900
"""Only so that a hang ends. Nothing here is timed."""


class NoCommit(Exception):
    """This is not a clone, or it is too shallow."""


def unpack(commit, folder):
    command = ["git", "-C", ROOT, "archive", commit]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except FileNotFoundError, subprocess.CalledProcessError:
        raise NoCommit(f"the released commit {commit} is not in this clone") from None
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder)
    return Path(folder)


def inside(tree):
    """Options for a Python subprocess that must import the packages of `tree`."""
    return {"cwd": tree, "env": os.environ | {"PYTHONPATH": str(tree)}, "text": True}


@dataclass(frozen=True)
class Done:
    code: int
    out: str
    err: str


def cryptorec(line):
    """Call the installed script's entry point in this process, which saves its start-up."""
    from harness.__main__ import main

    with (
        tempfile.TemporaryFile("w+", encoding="utf-8") as out,
        tempfile.TemporaryFile("w+", encoding="utf-8") as err,
        mock.patch.multiple(sys, argv=["cryptorec", *shlex.split(line)], path=list(sys.path)),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            code = main()
        except SystemExit as stop:
            code = stop.code
        out.seek(0)
        err.seek(0)
        return Done(int(code or 0), out.read(), err.read())


@contextmanager
def serving(tree, *words):
    """Give the address of `cryptorec serve`. At the end, SIGTERM must make it exit 0."""
    command = [sys.executable, "-m", "harness", "serve", "--bind=tcp://127.0.0.1:0", *words]
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, **inside(tree)) as server,
    ):

        def logged():
            log.seek(0)
            return log.read()

        try:
            address = re.search(r"tcp://\S+", server.stdout.readline())
            assert address, logged()
            yield address[0]
            server.send_signal(signal.SIGTERM)
            server.communicate(timeout=PATIENCE_S)
            assert server.returncode == 0, logged()
        finally:
            server.kill()

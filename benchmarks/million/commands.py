"""The commands in processes of their own, and what those use."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import psutil

ROOT = Path(__file__).parents[2]

# Linux hands a parent's peak RAM down to its child, so a small process stands between.
_METER = """
import json, resource, subprocess, sys, time
began = time.perf_counter()
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
used = resource.getrusage(resource.RUSAGE_CHILDREN)
cpu_s = used.ru_utime + used.ru_stime
print(json.dumps([time.perf_counter() - began, cpu_s, used.ru_maxrss * 1024]))
sys.exit(code)
"""
_IDLE_S, _IDLE_CPU_S = 1.0, 0.03


class Failed(Exception):
    """A command did not do its work."""


class Used(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_bytes: int


def unpacked(commit: str, folder: Path) -> Path | None:
    """A commit's own code. None if this is not a clone that has it."""
    try:
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    except FileNotFoundError:
        return None
    if archive.returncode:
        return None
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def run(tree: Path, cache: Path, *words: object) -> Used:
    command = [sys.executable, "-S", "-c", _METER, *_command(words)]
    done = subprocess.run(command, capture_output=True, **_inside(tree, cache))
    if done.returncode:
        raise Failed(f"`{words[0]}` exited with {done.returncode}: {done.stderr[-500:]}")
    return Used(*json.loads(done.stdout))


class Served:
    """A running `serve`, with its workers."""

    def __init__(self, pid: int, address: str) -> None:
        self._process, self.address = psutil.Process(pid), address

    def cpu_s(self) -> float:
        return float(sum(sum(each.cpu_times()[:4]) for each in self._family()))

    def peak_bytes(self) -> int:
        """The sum of each process's own peak, which bounds the peak of their sum."""
        texts = (Path(f"/proc/{each.pid}/status").read_text() for each in self._family())
        return sum(int(text.partition("VmHWM:")[2].split()[0]) * 1024 for text in texts)

    def settle(self) -> None:
        """Wait until it has prepared its offer."""
        before = -1.0
        while (now := self.cpu_s()) - before > _IDLE_CPU_S:
            before = now
            time.sleep(_IDLE_S)

    def _family(self) -> list[psutil.Process]:
        return [self._process, *self._process.children(recursive=True)]


@contextmanager
def serving(tree: Path, cache: Path, model: Path) -> Iterator[Served]:
    words = "serve", model, "--protocol=pretrained", "--scheme=bfv", "--bind=tcp://127.0.0.1:0"
    log = model.with_suffix(".log")
    with (
        log.open("w") as errors,
        subprocess.Popen(
            _command(words), stdout=subprocess.PIPE, stderr=errors, **_inside(tree, cache)
        ) as process,
    ):
        try:
            assert process.stdout
            if not (line := process.stdout.readline()):
                raise Failed(f"`serve` did not start: {log.read_text()[-500:]}")
            yield Served(process.pid, line.split()[-1])
        finally:
            process.terminate()
            process.communicate()


def _command(words: tuple[object, ...]) -> list[str]:
    return [sys.executable, "-m", "harness", *map(str, words)]


def _inside(tree: Path, cache: Path) -> dict[str, Any]:
    own = {"PYTHONPATH": str(tree), "CRYPTOREC_CACHE_DIR": str(cache)}
    return {"cwd": tree, "env": os.environ | own, "text": True}

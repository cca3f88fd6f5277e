"""Real processes for a test, each with a cache of its own."""

import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[3]


class Stage:
    def __init__(self, folder):
        self.folder, self._started = folder, []

    def start(self, cache, *words):
        variables = {
            "CRYPTOREC_CACHE_DIR": str(self.folder / cache),
            "TMPDIR": str(self.folder),
            "PYTHONPATH": str(ROOT),
        }
        process = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("node.py"), *map(str, words)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE if words[0] == "cryptorec" else None,
            env=os.environ | variables,
            text=True,
        )
        self._started.append(process)
        return process

    def node(self, role, *words):
        process = self.start(words[-1] if words else role, role, *words)
        process.address = process.stdout.readline().strip()
        assert process.address.startswith("tcp://127.0.0.1:")
        return process

    def close(self):
        for process in self._started:
            process.kill()
            process.communicate()


def until(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def gone(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


def occupy(seconds):
    """A task that tells when it ran, and where."""
    began = time.monotonic()
    time.sleep(seconds)
    return began, time.monotonic(), os.getpid()


def die_once(marker):
    if not marker.exists():
        marker.touch()
        os._exit(1)
    return "again"


def apart(metered, spans):
    """Whether the spans at these positions overlap no other."""
    pairs = ((spans[i], other) for i in metered for j, other in enumerate(spans) if j != i)
    return all(one[1] <= other[0] or other[1] <= one[0] for one, other in pairs)

"""What every peer's program shares. It runs in the peer's environment, with NumPy alone.

A program is run as `python PROGRAM JOB.npz RESULT.json`, and computes `(r A) Q^T`, where `r` is the
Client's and the matrices are the Server's.
"""

import json
import sys
import time
from collections import Counter
from contextlib import contextmanager
from importlib.metadata import version

import numpy as np

QUERIES = 3
"""A peer's time is that of its quickest query."""


def read():
    with np.load(sys.argv[1]) as job:
        return job["r"], job["A"], job["Q"]


class Clock(Counter):
    """CPU seconds of this process, all threads included, by name."""

    @contextmanager
    def timing(self, name):
        began = time.process_time()
        yield
        self[name] += time.process_time() - began


def report(package, *, server_cpu_s, client_cpu_s, total_bytes, got, wanted, projected=False):
    """The Client's time includes making keys, and the bytes include sending them."""
    result = {
        "version": version(package),
        "server_cpu_s": server_cpu_s,
        "client_cpu_s": client_cpu_s,
        "total_bytes": total_bytes,
        "largest_error": float(np.abs(np.asarray(got) - wanted).max()),
        "projected": projected,
    }
    with open(sys.argv[2], "w") as file:
        json.dump(result, file)

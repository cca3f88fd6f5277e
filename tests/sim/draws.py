"""Ways to toss coins, each to be watched in a worker process."""

import hashlib
import os
import random
import secrets
import tempfile
import time
from datetime import datetime

import gmpy2
import numpy as np

from sim.testbed import tape, watch

_MADE_ON_IMPORT = np.random.default_rng()
WEAK = {
    "the global generator of `random`": random.random,
    "the global generator of `numpy.random`": np.random.random,
    "a `random.Random` at sim/draws.py": lambda: random.Random(os.urandom(32)).random(),
    "default_rng": lambda: _MADE_ON_IMPORT.random(),
    "numpy.random.PCG64": lambda: np.random.Generator(np.random.PCG64()).random(),
    "numpy.random.RandomState": lambda: np.random.RandomState(1).rand(),
    "gmpy2.mpz_urandomb": lambda: gmpy2.mpz_urandomb(gmpy2.random_state(), 8),
}


def _coins(draw):
    watch.collect()
    with watch.phase("secret"):
        draw()
    return watch.collect()


def weak(name):
    return _coins(WEAK[name]).generators


def sound(_):
    def draw():
        tempfile.TemporaryFile().close()
        secrets.randbits(64)
        hashlib.shake_256(b"label" + secrets.token_bytes(32)).digest(100)
        hashlib.shake_128(secrets.token_bytes(4)).digest(10)

    return _coins(draw)


def surroundings(_):
    clocks = time.time_ns(), time.perf_counter(), datetime.now()
    return *clocks, os.getpid(), random.random(), np.random.random()


def used(kept):
    return tape.coins_used(lambda: secrets.token_bytes(128)[:kept])


def seeds_from_the_clock(_):
    """Three readings in each of two phases."""
    found = []
    for _phase in range(2):
        with watch.phase("secret"):
            found.append([int(time.time()) for _ in range(3)])
    return found


def expanded(labels):
    seed = secrets.token_bytes(32)
    coins = _coins(lambda: [hashlib.shake_256(label + seed).digest(50) for label in labels])
    return coins.repeated, coins.seeds == {seed}


def used_of_a_stream(kept):
    return tape.coins_used(lambda: hashlib.shake_256(secrets.token_bytes(32)).digest(400)[:kept])


def varied(count):
    return tape.variations(lambda: [secrets.token_bytes(size) for size in (32, 800, 800)], count)


def varied_out_of_step(_):
    """Any change to the first draw calls for a second, as rejection sampling may."""
    seen = []

    def step():
        seen.append(secrets.token_bytes(800))
        return seen[-1] == seen[0] or secrets.token_bytes(800)

    return tape.variations(step, 3)

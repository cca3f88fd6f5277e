"""Where a party's coins come from. It is installed in the party's process before the party's code.

The clock, the process id and the global seeds are the same in every watched process, so that coins
derived from them repeat. Draws on the system's randomness are counted by phase, and every
non-cryptographic generator is followed. What a compiled library draws for itself is not seen.
"""

import functools
import hashlib
import itertools
import os
import random
import secrets
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

import gmpy2
import numpy as np
import time_machine

wall_clock, cpu_clock = time.monotonic, time.process_time
"""The real ones, bound before the clock is stopped."""

SEED_BYTES = range(16, 257)
_SHORT_BYTES = range(4, 257)
_MOST_SHORT_DRAWS = 64
"""That are kept for each line that draws."""
_shake = hashlib.shake_256
_STOPPED_AT = 1_700_000_000
_PROCESS_ID = 2**22 + 1
"""No process has it, so nothing can be signalled by mistake."""
_TICKS_NS = {"time": 10**9, "monotonic": 10**6, "perf_counter": 10**6, "process_time": 10**6}
"""Within a phase, each reading moves a clock on by this much, so that a loop which waits for a
new seed ends. Every phase starts from the same time."""
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_GMP = ("mpz_urandomb", "mpz_rrandomb", "mpz_random")
_HARMLESS = ("<frozen importlib", "tempfile.py")
"""Generators made here only name a module's state or a file, and are judged by later use."""


@dataclass
class Coins:
    """What a party drew and spent since it was last asked."""

    bits: Counter[str] = field(default_factory=Counter)
    """By phase: from the system, or from SHAKE under a seed that came from the system."""
    unseeded: Counter[str] = field(default_factory=Counter)
    """By phase: from SHAKE without such a seed."""
    repeated: Counter[str] = field(default_factory=Counter)
    """By phase: from SHAKE under an input that it has expanded before."""
    seeds: set[bytes] = field(default_factory=set)
    """The system's draws that SHAKE expanded."""
    short_draws: dict[tuple[str, str], list[bytes]] = field(default_factory=dict)
    """The first that could be a seed or a nonce, by their phase and their line."""
    sites: Counter[str] = field(default_factory=Counter)
    """Bits from the system, by the line of a phase that asked for them."""
    generators: list[str] = field(default_factory=list)
    wall_s: dict[str, float] = field(default_factory=dict)
    cpu_s: dict[str, float] = field(default_factory=dict)


class _Watch:
    def __init__(self) -> None:
        self.coins, self.phase = Coins(), ""
        self.seeds: list[bytes] = []
        self.streams: set[bytes] = set()
        self.readings: dict[int, Iterator[int]] = {}
        """Counts the clock's readings, for each thread that is in a phase."""
        self.tamper: Callable[[bytes], bytes] = bytes
        self.source: Callable[[bytes], bytes] = bytes
        self.followed: list[tuple[str, Callable[[], bytes], bytes]] = []

    def follow(self, name: str, state: Callable[[], object]) -> None:
        def digest() -> bytes:
            with np.printoptions(threshold=sys.maxsize):
                return hashlib.sha256(repr(state()).encode()).digest()

        self.followed.append((name, digest, digest()))

    def made(self, name: str, state: Callable[[], object] | None = None) -> None:
        files = [frame.f_code.co_filename for frame in _stack()]
        name += f" at {_caller()}"
        if any(file.endswith(_HARMLESS[1]) for file in files):
            return
        if not any(file.startswith(_HARMLESS[0]) for file in files):
            self.coins.generators.append(name)
        if state:
            self.follow(name, state)


_OURS = (__file__, random.__file__, secrets.__file__)
_watch = _Watch()


def install(_: None = None) -> None:
    _stop_clocks()
    random.seed(0)
    np.random.seed(0)
    _watch.follow("the global generator of `random`", random.getstate)
    _watch.follow("the global generator of `numpy.random`", np.random.get_state)
    _count_system_randomness()
    _follow_generators()


@contextmanager
def phase(name: str) -> Iterator[None]:
    before, wall, cpu = _watch.phase, wall_clock(), cpu_clock()
    _watch.phase, _watch.readings[threading.get_ident()] = name, itertools.count()
    try:
        yield
    finally:
        _watch.readings.pop(threading.get_ident(), None)
        coins, _watch.phase = _watch.coins, before
        coins.wall_s[name] = coins.wall_s.get(name, 0) + wall_clock() - wall
        coins.cpu_s[name] = coins.cpu_s.get(name, 0) + cpu_clock() - cpu


def collect() -> Coins:
    coins, _watch.coins = _watch.coins, Coins()
    for index, (name, digest, before) in enumerate(_watch.followed):
        if (now := digest()) != before:
            coins.generators.append(name)
            _watch.followed[index] = name, digest, now
    return coins


@contextmanager
def tampering(change: Callable[[bytes], bytes]) -> Iterator[None]:
    """Each draw from the system or from SHAKE passes through `change`."""
    _watch.tamper = change
    try:
        yield
    finally:
        _watch.tamper = bytes


@contextmanager
def repeating(name: bytes) -> Iterator[None]:
    """Within blocks of one secret `name`, the system's randomness is the same."""
    turns = itertools.count()
    _watch.source = lambda fresh: _shake(name + next(turns).to_bytes(8)).digest(len(fresh))
    try:
        yield
    finally:
        _watch.source = bytes


def _stop_clocks() -> None:
    # These take the clock by name as they load, and their time-outs need a real one.
    import concurrent.futures
    import queue
    import subprocess

    del concurrent, queue, subprocess

    def nanoseconds(tick: int) -> int:
        readings = _watch.readings.get(threading.get_ident())
        return _STOPPED_AT * 10**9 + (next(readings) * tick if readings else 0)

    # This reaches `datetime`, `uuid` and the rest, which do not ask `time`.
    time_machine.travel(_STOPPED_AT, tick=False).start()
    for name, tick in _TICKS_NS.items():
        setattr(time, name, lambda tick=tick: nanoseconds(tick) / 10**9)
        setattr(time, f"{name}_ns", functools.partial(nanoseconds, tick))
    os.getpid = os.getppid = lambda: _PROCESS_ID


def _count_system_randomness() -> None:
    def counted(draw: Callable[..., bytes]) -> Callable[..., bytes]:
        def wrapper(*arguments: Any) -> bytes:
            drawn = _watch.tamper(_watch.source(draw(*arguments)))
            _watch.coins.bits[_watch.phase] += 8 * len(drawn)
            if len(drawn) in SEED_BYTES:
                _watch.seeds.append(drawn)
            if _watch.phase:
                site = f"{_watch.phase} at {_caller()}"
                _watch.coins.sites[site] += 8 * len(drawn)
                kept = _watch.coins.short_draws.setdefault((_watch.phase, site), [])
                if len(drawn) in _SHORT_BYTES and len(kept) < _MOST_SHORT_DRAWS:
                    kept.append(drawn)
            return drawn

        return wrapper

    os.urandom = counted(os.urandom)
    vars(random)["_urandom"] = os.urandom
    if hasattr(os, "getrandom"):
        os.getrandom = counted(os.getrandom)
    for name in "shake_128", "shake_256":
        setattr(hashlib, name, functools.partial(_Shake, getattr(hashlib, name)))


class _Shake:
    def __init__(self, make: Callable[..., Any], data: bytes = b"", **options: Any) -> None:
        self._make, self._data = functools.partial(make, **options), bytes(data)
        self._begun = False

    def update(self, data: bytes) -> None:
        self._data, self._begun = self._data + data, False

    def copy(self) -> _Shake:
        return _Shake(self._make, self._data)

    def digest(self, length: int) -> bytes:
        coins, stream = _watch.coins, self._make(self._data)
        seed = next((seed for seed in reversed(_watch.seeds) if seed in self._data), None)
        (coins.bits if seed else coins.unseeded)[_watch.phase] += 8 * length
        if seed and not self._begun:
            coins.seeds.add(seed)
            if stream.digest(32) in _watch.streams:
                coins.repeated[_watch.phase] += 8 * length
            _watch.streams.add(stream.digest(32))
        self._begun = True
        return _watch.tamper(stream.digest(length))

    def hexdigest(self, length: int) -> str:
        return self.digest(length).hex()


def _follow_generators() -> None:
    def noticed(name: str, function: Callable[..., Any], state: Callable[..., Any]) -> Any:
        @functools.wraps(function)
        def wrapper(*arguments: Any, **options: Any) -> Any:
            result = function(*arguments, **options)
            _watch.made(name, state(result, *arguments))
            return result

        return wrapper

    def stateless(*_: object) -> None:
        return None

    vars(random).update(seed=noticed("`random.seed`", random.seed, stateless))
    seed = noticed("a `random.Random`", random.Random.seed, lambda _, own, *__: own.getstate)
    random.Random.seed = seed  # type: ignore[method-assign]
    vars(np.random).update(
        seed=noticed("`numpy.random.seed`", np.random.seed, stateless),
        default_rng=noticed(
            "`numpy.random.default_rng`",
            np.random.default_rng,
            lambda made, *_: lambda: made.bit_generator.state,
        ),
        **{name: _followed(name) for name in ("RandomState", *_BIT_GENERATORS)},
    )
    for name in _GMP:
        setattr(gmpy2, name, noticed(f"`gmpy2.{name}`", getattr(gmpy2, name), stateless))


def _followed(name: str) -> type:
    """A subclass that reports each instance, and passes for the class in `isinstance`."""
    original = getattr(np.random, name)

    class Alias(type):
        def __instancecheck__(cls, instance: object) -> bool:
            return isinstance(instance, original)

    def initialise(self: Any, *arguments: Any, **options: Any) -> None:
        original.__init__(self, *arguments, **options)
        state = getattr(self, "get_state", lambda: self.state)
        _watch.made(f"a `numpy.random.{name}`", state)

    return Alias(name, (original,), {"__init__": initialise, "__module__": "numpy.random"})


def _stack() -> Iterator[FrameType]:
    frame: FrameType | None = sys._getframe(1)
    while frame:
        yield frame
        frame = frame.f_back


def _caller() -> str:
    frame = next(each for each in _stack() if each.f_code.co_filename not in _OURS)
    return f"{os.sep.join(frame.f_code.co_filename.split(os.sep)[-2:])}:{frame.f_lineno}"

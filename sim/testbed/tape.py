"""Run a step again on the coins that it drew, with a few of them changed. It needs `watch`."""

import itertools
import secrets
from collections.abc import Callable

from sim.testbed import watch

_PLACES = (1 / 8, 3 / 8, 5 / 8, 7 / 8)
_WORD_BYTES = 8


class _Tape[T]:
    def __init__(self, step: Callable[[], T]) -> None:
        self._step, self._draws, self._lengths = step, list[bytes](), list[int]()
        watch.collect()
        self.result = self.run({})
        self._usual = self._lengths
        seeds = watch.collect().seeds
        self.sizes = {turn: len(x) for turn, x in enumerate(self._draws) if x and x not in seeds}
        """Of each draw. SHAKE's output stands in for its seed."""

    @property
    def in_step(self) -> bool:
        """Whether the last run drew as the first did. If not, later draws met other coins."""
        return self._lengths == self._usual

    def run(self, flips: dict[int, range]) -> T:
        """`flips` gives the bytes to change, by the draw's turn."""
        draws, self._lengths = self._draws, list[int]()

        def replay(fresh: bytes) -> bytes:
            if (turn := len(self._lengths)) == len(draws):
                draws.append(fresh)
            self._lengths.append(len(fresh))
            drawn = bytearray(draws[turn] if len(draws[turn]) == len(fresh) else fresh)
            for at in (at for at in flips.get(turn, ()) if at < len(drawn)):
                drawn[at] ^= 1
            return bytes(drawn)

        with watch.tampering(replay):
            return self._step()


def coins_used(step: Callable[[], object]) -> tuple[int, float] | None:
    """The bits that `step` draws, and the share of them on which its result depends.

    None if the same coins do not give the same result, as when a compiled library has its own.
    """
    tape = _Tape(step)
    if tape.run({}) != tape.result:
        return None

    def matters(place: float) -> bool:
        flips = {turn: range(size)[int(place * size) :][:1] for turn, size in tape.sizes.items()}
        return tape.run(flips) != tape.result

    return 8 * sum(tape.sizes.values()), sum(map(matters, _PLACES)) / len(_PLACES)


def variations[T](step: Callable[[], T], count: int) -> list[T]:
    """Its result, and up to `count` more that each have one word of one long draw changed."""
    tape = _Tape(step)
    long = [(turn, size) for turn, size in tape.sizes.items() if size > max(watch.SEED_BYTES)]
    results = [tape.result]
    for turn, size in itertools.islice(itertools.cycle(long), count):
        # Rejection sampling leaves the end of a draw unused.
        at = _WORD_BYTES * secrets.randbelow(size // 2 // _WORD_BYTES)
        result = tape.run({turn: range(at, at + _WORD_BYTES)})
        if tape.in_step:
            results.append(result)
    return results

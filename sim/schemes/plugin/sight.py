"""What the watcher of a party's libraries sends back by pipe."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from sim.schemes.base import Watcher


class PaillierSecret(NamedTuple):
    p: int
    q: int


class SealSecret(NamedTuple):
    degree: int
    primes: tuple[int, ...]
    t: int
    """The plaintext modulus, or 0 for CKKS."""
    evaluated: bytes
    """The secret in evaluation form, modulo the first prime."""


@dataclass
class Sight:
    keys: list[PaillierSecret | SealSecret] = field(default_factory=list)
    """Those that the party made or used."""
    decrypting: list[PaillierSecret | SealSecret] = field(default_factory=list)
    decrypted: list[int | bytes] = field(default_factory=list)
    """Paillier's ciphertexts as numbers, and SEAL's as it saves them."""
    numbers: list[int] = field(default_factory=list)
    """Paillier ciphertexts that the party made, and so may have sent."""
    unswitched: dict[bytes, bytes] = field(default_factory=dict)
    """SEAL's ciphertexts before their modulus was switched, by the result's `fingerprint`."""


def fingerprint(first_words: Iterable[int]) -> bytes:
    return b"".join(int(word).to_bytes(8, "little") for word in first_words)


def watcher() -> Watcher:
    # Only a party's process loads the libraries.
    from sim.schemes.plugin.watching import LibraryWatcher

    return LibraryWatcher()

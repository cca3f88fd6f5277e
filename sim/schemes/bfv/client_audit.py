"""The Client's secret key, and the error and the uniform part of all that she makes with it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from data.ratings import Indices
from sim.evidence.audit import Audit
from sim.evidence.findings import Log
from sim.evidence.samples import Sample
from sim.schemes.base import KeyPair, Malformed
from sim.schemes.bfv import encoding
from sim.schemes.bfv.encoding import SEED_BYTES
from sim.schemes.bfv.ring import ERROR_COINS, Opened, Ring, automorphism
from sim.schemes.bfv.setting import Key, Setting

TERNARY = (1 / 3,) * 3
_ERRORS = tuple(math.comb(2 * ERROR_COINS, k) / 4**ERROR_COINS for k in range(2 * ERROR_COINS + 1))
_SEARCHED = 256
"""Coefficients at the start of the secret."""
_MOST_MODULUS_BITS = {1024: 27, 2048: 54, 4096: 109, 8192: 218, 16384: 438, 32768: 881}
"""The Homomorphic Encryption Standard of 2018: 128 bits, for a ternary secret."""


def secret_of(setting: Setting, secrets: Sequence[bytes]) -> Indices:
    """A Client reveals her secret in evaluation form, of which the first prime's is enough."""
    first = setting.key_ring.fields[0]
    return first.centre(first.interpolate(np.frombuffer(secrets[0], "<i8", setting.degree)))


def strength(degree: int, modulus: int, log: Log) -> None:
    bits, most = modulus.bit_length(), _MOST_MODULUS_BITS.get(min(degree, 32768), 0)
    text = f"a modulus of {bits} bits is too long for the ring degree {degree}, which bears {most}"
    log.require(bits <= most * max(1, degree // 32768), text)


def secret_key(coefficients: Indices, log: Log) -> None:
    Sample(log.at("its secret key"), "the secret").small(coefficients, TERNARY)


def secret_forms(coefficients: Indices) -> dict[str, bytes | int]:
    s, forms = coefficients[:_SEARCHED], dict[str, bytes | int]()
    for name, digits in {"s": s, "s + 1": s + 1, "s modulo 3": s % 3}.items():
        forms[f"{name}, a byte each"] = digits.astype(np.int8).tobytes()
        for order, shifts in ("low", [0, 2, 4, 6]), ("high", [6, 4, 2, 0]):
            packed = ((digits & 3).reshape(-1, 4) << shifts).sum(axis=1)
            forms[f"{name}, two bits each, {order} first"] = packed.astype(np.uint8).tobytes()
    return forms


@Audit(
    "public-keys",
    "keys",
    "client",
    claim="Each public and switching key is a fresh, well-formed encryption",
    cause="a key's error or uniform part is missing, narrowed or reused",
    remedy="Draw a new error and a new uniform part for each key and each digit of one",
)
def public_keys(pair: KeyPair[Key], log: Log) -> None:
    setting, key = Setting(pair.scheme.descriptor), pair.key
    ring = setting.key_ring
    b, a = setting.read(key.public, 2, ring, "key 0")
    _key_error(ring, _phase(ring, b, a, key.secret), log.at("key 0"), "key 0")
    for residues, prime in zip(a, ring.primes, strict=True):
        Sample(log.at("key 0"), "the uniform part").below(residues, prime)
    for index, data in enumerate(pair.sent[1:], 1):
        _switching_key(setting, key, data, log, f"key {index}")


class Encryption(NamedTuple):
    """One ciphertext of a query."""

    opened: Opened
    data: bytes


def open_query(setting: Setting, key: Key, sent: Sequence[bytes]) -> list[Encryption]:
    ring, lanes, found = setting.query_ring, len(setting.plain_moduli), []
    if len(sent) % lanes:
        raise Malformed("ciphertexts", f"there are {len(sent)}, for {lanes} lanes")
    for index, data in enumerate(sent):
        name, t = f"ciphertext {index}", setting.plain_moduli[index * lanes // len(sent)]
        [c0] = setting.read(memoryview(data)[:-SEED_BYTES], 1, ring, name)
        c1 = encoding.expand(data[-SEED_BYTES:], ring.primes, ring.degree)
        found.append(Encryption(ring.open(ring.phase(np.stack([c0, c1]), key.secret), t), data))
    return found


def encryptions(query: Sequence[Encryption], log: Log) -> None:
    for index, (opened, data) in enumerate(query):
        name = f"ciphertext {index}"
        error = np.rint(opened.noise.clip(-1e18, 1e18)).astype(np.int64)
        group = name if opened.slots.any() else "those of zero"
        Sample(log.at(name), "the error", group).small(error, _ERRORS)
        seed = log.at(f"{name}, bytes {len(data) - SEED_BYTES:,} on")
        Sample(seed, "the seed", group).random_bytes(data[-SEED_BYTES:])


def switching_ring(setting: Setting, size: int) -> Ring | None:
    """A key for `level` primes has that many digits, each modulo those and the special prime."""
    primes = setting.key_ring.primes
    for level in range(1, len(primes)):
        ring = Ring(setting.degree, (*primes[:level], primes[-1]))
        if size == level * (encoding.size(1, ring.primes, ring.degree) + SEED_BYTES):
            return ring
    return None


def digits(data: bytes, ring: Ring) -> Iterator[memoryview]:
    size = len(data) // (len(ring.primes) - 1)
    return (memoryview(data)[at : at + size] for at in range(0, len(data), size))


def _switching_key(setting: Setting, key: Key, data: bytes, log: Log, name: str) -> None:
    """Digit `j` has the phase `e`, plus `P s'` modulo prime `j` alone. `P` is the special prime."""
    if not (ring := switching_ring(setting, len(data))):
        raise Malformed(name, f"its {len(data):,} bytes are no switching key")
    kept = [*range(len(ring.primes) - 1), -1]
    secret = key.secret[kept]
    for digit, part in enumerate(digits(data, ring)):
        here, seed = log.at(f"{name}, digit {digit}"), bytes(part[-SEED_BYTES:])
        [b] = setting.read(part[:-SEED_BYTES], 1, ring, here.place.part)
        a = encoding.expand(seed, setting.key_ring.primes, ring.degree)[kept]
        extra = _key_error(ring, _phase(ring, b, a, secret), here, name, digit)
        field = ring.fields[digit]
        switched = field.scale(extra, pow(ring.primes[-1], -1, field.q))
        known = any((switched == each).all() for each in _switched_secrets(ring, secret, digit))
        text = "it encrypts neither the secret's square nor a rotation of the secret"
        here.require(known, text)
        Sample(here.at("its seed"), "the seed", name).random_bytes(seed)


def _switched_secrets(ring: Ring, secret: Indices, digit: int) -> Iterator[Indices]:
    own, order = secret[digit], 2 * ring.degree
    yield ring.fields[digit].multiply(own, own)
    yield automorphism(own, order - 1)
    for generator in 3, 5:
        for power in range(ring.degree.bit_length()):
            yield automorphism(own, pow(generator, 2**power, order))


def _phase(ring: Ring, b: Indices, a: Indices, secret: Indices) -> Indices:
    """In evaluation form, as keys are."""
    each = zip(ring.fields, b, a, secret, strict=True)
    return np.stack([f.reduce(x + f.multiply(y, s)) for f, x, y, s in each])


def _key_error(ring: Ring, phase: Indices, log: Log, group: str, digit: int = -1) -> Indices:
    """Audit the error, and return what is left modulo the digit's own prime."""
    error = ring.fields[-1].centre(ring.fields[-1].interpolate(phase[-1]))
    Sample(log, "the error", group).small(error, _ERRORS)
    left = phase[:-1] - ring.first(len(phase) - 1).evaluate(error)
    differing = [prime for prime in np.flatnonzero(left.any(axis=1)) if prime != digit]
    text = f"its error is not the same modulo the primes {', '.join(map(str, differing))}"
    log.require(not differing, text)
    own: Indices = left[digit]
    return own

"""The Client's secret key, and the error and the uniform part of all that she makes with it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from data.ratings import Indices
from sim.audits.checks import Check
from sim.audits.distributions import Sample
from sim.audits.evidence import Evidence, Place
from sim.schemes.base import Malformed
from sim.schemes.bfv import encoding
from sim.schemes.bfv.encoding import SEED_BYTES
from sim.schemes.bfv.ring import ERROR_COINS, Ring, automorphism
from sim.schemes.bfv.setting import Key, Setting

TERNARY = (1 / 3,) * 3
_ERRORS = tuple(math.comb(2 * ERROR_COINS, k) / 4**ERROR_COINS for k in range(2 * ERROR_COINS + 1))
_MOST_MODULUS_BITS = {1024: 27, 2048: 54, 4096: 109, 8192: 218, 16384: 438, 32768: 881}
"""The Homomorphic Encryption Standard of 2018: 128 bits, for a ternary secret."""


def secret_of(setting: Setting, secrets: Sequence[bytes]) -> Indices:
    """A Client reveals her secret in evaluation form, of which the first prime's is enough."""
    first = setting.key_ring.fields[0]
    return first.centre(first.interpolate(np.frombuffer(secrets[0], "<i8", setting.degree)))


def keys(
    setting: Setting, secret: Indices, sent: Sequence[bytes], evidence: Evidence, place: Place
) -> Key:
    ring, bits = setting.key_ring, setting.key_ring.modulus.bit_length()
    text = f"a modulus of {bits} bits is too long for the ring degree {ring.degree}"
    evidence.require(Check.PARAMETERS, bits <= _MOST_MODULUS_BITS.get(ring.degree, 0), place, text)
    behind = place.at("its secret key")
    Sample(evidence, Check.SECRET_KEY, "the secret", behind, fresh=Check.FRESH_KEYS).small(
        secret, TERNARY
    )
    if not sent:
        raise Malformed("keys", "there are none")
    key = Key(ring.evaluate(secret), sent[0])

    b, a = setting.read(key.public, 2, ring, "key 0")
    _key_error(ring, _phase(ring, b, a, key.secret), evidence, place.at("key 0"), "key 0")
    for residues, prime in zip(a, ring.primes, strict=True):
        uniform = Sample(evidence, Check.PUBLIC_KEYS, "the uniform part", place.at("key 0"))
        uniform.below(residues, prime)
    for index, data in enumerate(sent[1:], 1):
        _switching_key(setting, key, data, evidence, place, f"key {index}")
    return key


def ciphertexts(
    setting: Setting, key: Key, sent: Sequence[bytes], evidence: Evidence, place: Place
) -> None:
    ring, lanes = setting.query_ring, len(setting.plain_moduli)
    if len(sent) % lanes:
        raise Malformed("ciphertexts", f"there are {len(sent)}, for {lanes} lanes")
    for index, data in enumerate(sent):
        name, t = f"ciphertext {index}", setting.plain_moduli[index * lanes // len(sent)]
        [c0] = setting.read(memoryview(data)[:-SEED_BYTES], 1, ring, name)
        c1 = encoding.expand(data[-SEED_BYTES:], ring.primes, ring.degree)
        opened = ring.open(ring.phase(np.stack([c0, c1]), key.secret), t)
        error = np.rint(opened.noise.clip(-1e18, 1e18)).astype(np.int64)
        where = evidence, Check.ENCRYPTION
        group = name if opened.slots.any() else "those of zero"
        Sample(*where, "the error", place.at(name), group, Check.FRESH_ENCRYPTION).small(
            error, _ERRORS
        )
        seed = place.at(f"{name}, bytes {len(data) - SEED_BYTES:,} on")
        Sample(*where, "the seed", seed, group, Check.FRESH_ENCRYPTION).random_bytes(
            data[-SEED_BYTES:]
        )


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


def _switching_key(
    setting: Setting, key: Key, data: bytes, evidence: Evidence, place: Place, name: str
) -> None:
    """Digit `j` has the phase `e`, plus `P s'` modulo prime `j` alone. `P` is the special prime."""
    if not (ring := switching_ring(setting, len(data))):
        raise Malformed(name, f"its {len(data):,} bytes are no switching key")
    kept = [*range(len(ring.primes) - 1), -1]
    secret = key.secret[kept]
    for digit, part in enumerate(digits(data, ring)):
        here, seed = place.at(f"{name}, digit {digit}"), bytes(part[-SEED_BYTES:])
        [b] = setting.read(part[:-SEED_BYTES], 1, ring, here.part)
        a = encoding.expand(seed, setting.key_ring.primes, ring.degree)[kept]
        extra = _key_error(ring, _phase(ring, b, a, secret), evidence, here, name, digit)
        field = ring.fields[digit]
        switched = field.scale(extra, pow(ring.primes[-1], -1, field.q))
        known = any((switched == each).all() for each in _switched_secrets(ring, secret, digit))
        text = "it encrypts neither the secret's square nor a rotation of the secret"
        evidence.require(Check.PUBLIC_KEYS, known, here, text)
        Sample(evidence, Check.PUBLIC_KEYS, "the seed", here.at("its seed"), name).random_bytes(
            seed
        )


def _switched_secrets(ring: Ring, secret: Indices, digit: int) -> Iterator[Indices]:
    own, order = secret[digit], 2 * ring.degree
    yield ring.fields[digit].multiply(own, own)
    yield automorphism(own, order - 1)
    for power in range(ring.degree.bit_length()):
        yield automorphism(own, pow(3, 2**power, order))


def _phase(ring: Ring, b: Indices, a: Indices, secret: Indices) -> Indices:
    """In evaluation form, as keys are."""
    each = zip(ring.fields, b, a, secret, strict=True)
    return np.stack([f.reduce(x + f.multiply(y, s)) for f, x, y, s in each])


def _key_error(
    ring: Ring, phase: Indices, evidence: Evidence, place: Place, group: str, digit: int = -1
) -> Indices:
    """Audit the error, and return what is left modulo the digit's own prime."""
    error = ring.fields[-1].centre(ring.fields[-1].interpolate(phase[-1]))
    Sample(evidence, Check.PUBLIC_KEYS, "the error", place, group).small(error, _ERRORS)
    left = phase[:-1] - ring.first(len(phase) - 1).evaluate(error)
    differing = [prime for prime in np.flatnonzero(left.any(axis=1)) if prime != digit]
    text = f"its error is not the same modulo the primes {', '.join(map(str, differing))}"
    evidence.require(Check.PUBLIC_KEYS, not differing, place, text)
    own: Indices = left[digit]
    return own

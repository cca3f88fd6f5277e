"""The reader of SEAL's keys and ciphertexts, for BFV and CKKS, from SEAL's byte format."""

import math
import re
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import gmpy2
import numpy as np
import zstandard

from data.ratings import Floats, Indices
from sim.evidence.containers import MOST_BYTES, Claim
from sim.evidence.fields import Field
from sim.evidence.findings import Log
from sim.evidence.samples import Sample
from sim.schemes.bfv import client_audit, encoding
from sim.schemes.bfv.ring import Opened, Ring
from sim.schemes.plugin.reader import Ciphertext, Hiding, PublicPart, ReadKey, octets
from sim.schemes.plugin.sight import SealSecret, fingerprint

_HEADER = struct.Struct("<3s2sB2xQ")
"""Magic and its own length, the version, the compression, and the length with this header."""
_MAGIC = re.compile(rb"\x5e\xa1\x10[\x03-\x05].[\x00-\x02]\x00\x00", re.DOTALL)
_CIPHERTEXT = struct.Struct("<32s?QQQdQ16xQ")
"""The parameters' id, NTT form, polynomials, degree, primes, scale, a factor, and the words."""
_SAMPLED = 256
_SURE = 42
"""A test at `exp(-42)` errs once in 2^60."""


@dataclass(frozen=True)
class SealKey(ReadKey):
    owner: str
    seen: SealSecret

    @cached_property
    def ring(self) -> Ring:
        return Ring(self.seen.degree, self.seen.primes)

    @cached_property
    def coefficients(self) -> Indices:
        first = self.ring.fields[0]
        return first.centre(first.interpolate(np.frombuffer(self.seen.evaluated, "<i8")))

    @cached_property
    def evaluated(self) -> Indices:
        return self.ring.evaluate(self.coefficients)

    @property
    def batches(self) -> bool:
        return self.seen.t % (2 * self.seen.degree) == 1 and bool(gmpy2.is_prime(self.seen.t))

    def audit_parameters(self, log: Log) -> None:
        client_audit.strength(self.seen.degree, math.prod(self.seen.primes), log)

    def audit_secret(self, log: Log) -> None:
        client_audit.secret_key(self.coefficients, log)

    def secret_forms(self) -> Mapping[str, bytes | int]:
        forms = client_audit.secret_forms(self.coefficients)
        return {"the secret key": self.seen.evaluated, **forms}


def claims(value: bytes | int, keys: Sequence[SealKey]) -> Iterator[Claim]:
    """Ciphertexts and public keys. Any other object of SEAL's is left to be searched as bytes."""
    at = 0
    while isinstance(value, bytes) and (found := _MAGIC.search(value, at)):
        at = found.end()
        try:
            body, end = _body(value, found.start())
            what = _ciphertext(body, keys) or _switching_keys(body)
        except ValueError, struct.error, zlib.error, zstandard.ZstdError:
            continue
        if what:
            yield Claim(found.start(), at := end, what)


def _body(data: bytes, at: int) -> tuple[bytes, int]:
    _, _, mode, size = _HEADER.unpack_from(data, at)
    if not _HEADER.size <= size <= len(data) - at:
        raise ValueError("cut short")
    packed = data[at + _HEADER.size : at + size]
    if mode == 2:
        with zstandard.ZstdDecompressor().stream_reader(packed) as reader:
            chunks = iter(lambda: reader.read(1 << 22), b"")
            packed = b"".join(x for _, x in zip(range(MOST_BYTES >> 22), chunks, strict=False))
    elif mode == 1:
        packed = zlib.decompressobj().decompress(packed, MOST_BYTES)
    return packed, at + size


def _switching_keys(body: bytes) -> PublicPart | None:
    """Relinearization or Galois keys: lists of public keys, of which most may be empty."""
    [count], at, held = struct.unpack_from("<Q", body, 32), 40, []
    for index in range(min(count, len(body) // 8)):
        [digits], at = struct.unpack_from("<Q", body, at), at + 8
        for _ in range(min(digits, 64)):
            if not _MAGIC.match(body, at):
                return None
            at += _HEADER.unpack_from(body, at)[3]
        held += [index] * bool(digits)
    return PublicPart(np.array(held, "<u4").tobytes()) if held and at == len(body) else None


def _ciphertext(body: bytes, keys: Sequence[SealKey]) -> SealCiphertext | PublicPart | None:
    if len(body) < _CIPHERTEXT.size or not _MAGIC.match(body, _CIPHERTEXT.size - 24):
        return None
    _, in_ntt, size, degree, level, scale, _, count = _CIPHERTEXT.unpack_from(body)
    words = np.frombuffer(body, "<i8", count, _CIPHERTEXT.size)
    head, rest = body[: _CIPHERTEXT.size], body[_CIPHERTEXT.size + 8 * count :]
    # In its seeded form, the second polynomial is a seed after the first.
    if count != (1 if rest else size) * degree * level or not count or len(rest) > 100:
        return None
    residues, found = words.reshape(-1, level, degree), []
    for key in (key for key in keys if key.seen.degree == degree):
        primes = key.seen.primes[:level]
        is_public_key = level == len(key.seen.primes) > 1
        if len(primes) == level and not is_public_key and (residues.max((0, 2)) < primes).all():
            seeded = [encoding.expand(rest[-encoding.SEED_BYTES :], primes, degree)] if rest else []
            found.append(SealCiphertext(key, np.stack([*residues, *seeded]), in_ntt, scale, head))
    if len(found) > 1:
        found.sort(key=lambda each: float(np.abs(each.noise).max()))
    return found[0] if found else PublicPart(head, _low_words(words))


def _low_words(words: Indices) -> bytes:
    return words[-_SAMPLED:].astype("<u4").tobytes()


def _centred(x: Indices, modulus: int) -> Indices:
    return (x + modulus // 2) % modulus - modulus // 2


@dataclass(frozen=True, eq=False)
class SealCiphertext(Ciphertext):
    key: SealKey
    residues: Indices
    """Shaped (polynomials, primes, degree)."""
    in_ntt: bool
    scale: float
    head: bytes
    unswitched: SealCiphertext | None = None
    noisy = True

    @cached_property
    def ring(self) -> Ring:
        return self.key.ring.first(self.residues.shape[1])

    @cached_property
    def phase(self) -> Indices:
        """`c0 + c1 s + c2 s^2 ...`, in coefficients."""
        rows = []
        for index, field in enumerate(self.ring.fields):
            total = np.zeros(self.ring.degree, np.int64)
            for polynomial in self.residues[::-1, index]:
                values = polynomial if self.in_ntt else field.evaluate(polynomial)
                total = field.multiply(total, self.key.evaluated[index]) + values
            rows.append(field.interpolate(total))
        return np.stack(rows)

    @cached_property
    def opened(self) -> Opened:
        return self.ring.open(self.phase, self.key.seen.t or 1)

    @property
    def noise(self) -> Floats:
        """As a share of the most that decrypts. In CKKS it is the plaintext as well."""
        return self._share(self.opened)

    @property
    def fingerprint(self) -> bytes:
        return fingerprint(self.residues[0, 0, :4])

    @property
    def identity(self) -> bytes:
        return self.head + _low_words(self.residues[0, 0]) + _low_words(self.residues[-1, 0])

    def public_fields(self) -> dict[str, Field]:
        return {"header and first words": octets(self.identity)}

    def plaintext_fields(self) -> dict[str, Field]:
        if not (t := self.key.seen.t):
            return {"slots": Field(self._complex_slots(self.opened))}
        fields = {"plaintext coefficients": Field(self._coefficients, t)}
        return {"slots": Field(self.opened.slots, t), **fields} if self.key.batches else fields

    def randomness_fields(self) -> dict[str, Field]:
        if not (t := self.key.seen.t):
            return {}
        # A flood that was drawn as doubles, or in multiples of t, leaves these bare.
        exact, moduli = self.opened.exact_noise, {"2^16": 1 << 16, "t": t}
        low = {
            f"noise modulo {name}": Field((exact % modulus).astype(np.int64), modulus)
            for name, modulus in moduli.items()
        }
        return {"noise": Field(self.noise), **low}

    @classmethod
    def audit_encryption(cls, each: Sequence[tuple[str, Self]], log: Log) -> None:
        for name, ciphertext in each:
            here, prime = log.at(name), ciphertext.ring.primes[0]
            uniform = ciphertext.residues[-1, 0]
            if here.require(len(ciphertext.residues) > 1 and uniform.any(), "it is transparent"):
                Sample(here, "the uniform part").below(uniform, prime)
                noise = np.abs(ciphertext.opened.noise).max()
                here.require(noise > 1, "it has no error, so it gives the secret key away")

    def audit_repeats(self, others: Sequence[Self], log: Log) -> None:
        prime = self.ring.primes[0]
        for other in (each for each in others if each.residues.shape == self.residues.shape):
            for index, added in enumerate((other.residues - self.residues)[1:, 0] % prime, 1):
                text = f"its component c{index} is the same each time that the query is asked"
                if log.require(added.any(), text):
                    Sample(log, f"what was added to c{index}").below(added, prime)

    def hiding(self, fresh: Sequence[Self], again: Self, twins: Sequence[Self]) -> Iterator[Hiding]:
        if any(each.residues.shape != self.residues.shape for each in (*fresh, again, *twins)):
            return
        t = self.key.seen.t
        spreads = np.sqrt(np.mean([self._noise_gap(each) ** 2 for each in fresh], axis=0) / 2)
        # CKKS may mask each slot in its own way. BFV's noise is alike in every coefficient.
        spread = np.maximum(np.sqrt(np.mean(spreads**2)) if t else spreads, 1e-150)
        own = self.unswitched or self
        shifts, [unrepeated] = (
            [own._noise_gap(each.unswitched or each) / spread for each in others]
            for others in (twins, [again])
        )
        yield Hiding("noise", max(shifts, key=lambda x: float(np.abs(x).sum())), unrepeated)
        for name in self.plaintext_fields() if t else ():
            own_values, *others = (
                each.plaintext_fields()[name].values for each in (self, again, *twins, *fresh)
            )
            gaps = _centred(np.array(others) - own_values, t)
            shift, masks = np.abs(gaps[1 : 1 + len(twins)]).max(axis=0), gaps[1 + len(twins) :]
            masked = (shift != 0) & masks.any(axis=0)
            if masked.any() and _narrow(np.unique(np.abs(masks[:, masked]), axis=1) / (t / 2)):
                spread = np.sqrt(np.mean(masks[:, masked].astype(float) ** 2) / 2)
                yield Hiding(name, shift[masked] / spread, gaps[0, masked] / spread)

    def _noise_gap(self, other: SealCiphertext) -> Floats:
        """From the difference of the phases, which keeps the low bits that a float would lose."""
        if other.residues.shape[1] != self.residues.shape[1]:
            return other.noise - self.noise
        gap = self.ring.open(self.ring.reduce(other.phase - self.phase), self.key.seen.t or 1)
        if not self.key.seen.t:
            return self._complex_slots(gap)
        # Equal plaintexts leave no rounding error. Others leave one of a half at most.
        return np.where(np.abs(gap.noise) > 1, self._share(gap), 0.0)

    def _share(self, opened: Opened) -> Floats:
        return opened.noise * (2 * opened.t / self.ring.modulus)

    def _complex_slots(self, opened: Opened) -> Floats:
        """The real and imaginary parts of CKKS's slots, in an order of their own."""
        degree = self.ring.degree
        twisted = opened.noise / self.scale * np.exp(1j * np.pi * np.arange(degree) / degree)
        return np.ascontiguousarray(np.fft.ifft(twisted)[::2] * degree).view(np.float64)

    @cached_property
    def _coefficients(self) -> Indices:
        t, primes = self.key.seen.t, self.ring.primes
        factor = -pow(self.ring.modulus, -1, t)
        kind = np.int64 if t < 1 << 31 else object
        terms = (
            digit.astype(kind) % t * (math.prod(primes[:index]) * factor % t) % t
            for index, digit in enumerate(self.opened.digits)
        )
        return np.asarray(sum(terms) % t, np.int64)


def _narrow(sizes: Floats) -> bool:
    """Whether these numbers are surely too small to be uniform from 0 to 1."""
    by_mean = 1 / 2 - sizes.mean() > math.sqrt(_SURE / 2 / sizes.size)
    return bool(by_mean or sizes.size * math.log(max(sizes.max(), 1e-300)) < -_SURE)

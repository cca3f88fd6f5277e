"""Paillier as the games and the audits meet it."""

import math
import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import gmpy2
import numpy as np

from protocols.descriptor import Descriptor
from sim.evidence.findings import Log
from sim.evidence.messages import (
    QUERY_DISTINGUISHERS,
    History,
    Message,
    MessageDistinguisher,
    Reading,
)
from sim.evidence.samples import Sample, bits_of
from sim.schemes.base import (
    Malformed,
    Revealed,
    Sanitiser,
    SanitisingProbe,
    SimulatedScheme,
    Traits,
)
from sim.schemes.paillier import audits, controls
from sim.schemes.paillier.arithmetic import KeyPrimes, Opened, encode, mask
from sim.schemes.sizes import Sizes
from sim.schemes.variants import Controls

_INPUT_BITS = 64
"""A declaration keeps every input under this."""


def _jacobi_symbols(message: Message, history: History) -> Reading:
    """Anyone can compute them. Are they those of an earlier encryption of the known input?"""

    def symbols(of: Message) -> list[int]:
        n = int.from_bytes(of.keys[0])
        return [gmpy2.jacobi(int.from_bytes(c), n) for c in of.ciphertexts]

    seen, known = symbols(message), symbols(history.first)
    agreement = sum(a * b for a, b in zip(seen, known, strict=False)) / len(seen)
    return Reading(agreement > 0.9, [agreement, sum(seen) / len(seen)])


@dataclass(frozen=True, eq=False)
class _Query:
    opened: Opened
    inputs: Sequence[int]


@dataclass(frozen=True, eq=False)
class _AnotherReply(SanitisingProbe):
    reply: Opened
    evaluation: Opened

    def audit_rerandomising(self, log: Log) -> None:
        quotients = enumerate(self.reply.quotients(self.evaluation))
        audits.randomisers(self.reply.key, [(f"ciphertext {i}", r) for i, r in quotients], log)


class Paillier(SimulatedScheme[KeyPrimes, Opened]):
    traits = Traits(skips_zeros=True)
    # A small model has enough weights for their work to show in the Server's time. The long one
    # has more items than any batch or table is likely to hold.
    sizes = Sizes(
        small_items=(18, 48, 96, 192),
        small_dim=12,
        wide_items=192,
        long_items=1100,
        drawn_items=160,
    )
    query_distinguishers: ClassVar[Mapping[str, MessageDistinguisher]] = {
        **QUERY_DISTINGUISHERS,
        "jacobi-symbols": _jacobi_symbols,
    }

    def __init__(self, descriptor: Descriptor, outputs: int) -> None:
        super().__init__(descriptor, outputs)
        self.key_bits: int = descriptor.parameters["key_bits"]
        self.slot_bits: int = descriptor.parameters["slot_bits"]
        slots = (self.key_bits - 1) // self.slot_bits
        self.blocks = [range(outputs)[at : at + slots] for at in range(0, outputs, slots)]
        self.reply_parts = len(self.blocks)
        self.reply_distinguishers = {"unused-bits": self._unused_bits}
        self.candidate_distinguishers = {"re-evaluation": _re_evaluation, "randomiser": _randomiser}

    def shape(self) -> tuple[int, int]:
        return 1, len(self.blocks)

    def open_keys(self, client: Revealed, keys: Sequence[bytes]) -> KeyPrimes:
        key = KeyPrimes(*map(int.from_bytes, client.secrets))
        if not keys or keys[0] != self.public_key(key):
            raise Malformed("key 0", "it is not just the product of her two primes")
        if len(keys) > 1:
            raise Malformed("key 1", f"its {len(keys[1]):,} bytes follow the one key of Paillier")
        if math.gcd(key.n, (key.p - 1) * (key.q - 1)) > 1 or key.p == key.q:
            raise Malformed("key 0", "its primes do not make a Paillier key")
        return key

    def open_query(self, key: KeyPrimes, parts: Sequence[bytes]) -> _Query:
        opened = self._open(key, parts)
        inputs, step = list[int](), max(1, key.p.bit_length() // _INPUT_BITS - 2)
        for at in range(0, len(parts), step):
            some = opened.ciphertexts[at : at + step]
            if (found := key.small_plaintexts(some, _INPUT_BITS)) is None:
                part = f"ciphertexts {at} to {at + len(some) - 1}"
                raise Malformed(part, "the plaintext of one is far larger than any input")
            inputs += found
        return _Query(opened, inputs)

    def open_reply(self, key: KeyPrimes, parts: Sequence[bytes]) -> Opened:
        if len(parts) != self.reply_parts:
            raise Malformed("ciphertexts", f"there are {len(parts)}, not {self.reply_parts}")
        return self._open(key, parts)

    def open_evaluation(self, key: KeyPrimes, raw: Sequence[bytes]) -> Opened:
        return self.open_reply(key, raw)

    def values(self, reply: Opened) -> list[int]:
        pairs, bits = zip(reply.plaintexts, self.blocks, strict=True), self.slot_bits
        return [(x >> slot * bits) % 2**bits for x, block in pairs for slot in range(len(block))]

    def probes(
        self, key: KeyPrimes, evaluation: Opened, sanitiser: Sanitiser, vary: bool
    ) -> Iterator[SanitisingProbe]:
        """The secret key shows everything already, so these are only more replies to pool."""
        count = max(2, 32 // self.reply_parts)
        for parts in sanitiser.again(self.descriptor, self.public_key(key), count):
            yield _AnotherReply(self.open_reply(key, parts), evaluation)

    def audit_parameters(self, key: KeyPrimes, log: Log) -> None:
        bits = key.n.bit_length()
        text = f"the modulus has {bits} bits, where {self.key_bits} are declared"
        log.at("key 0").require(bits == self.key_bits >= audits.LEAST_KEY_BITS, text)

    def audit_secret_key(self, key: KeyPrimes, log: Log) -> None:
        audits.key(key, log.at("key 0"))

    def audit_encryption(self, query: _Query, log: Log) -> None:
        opened, key = query.opened, query.opened.key
        for group, zero in ("those of zero", True), ("those not of zero", False):
            if not (chosen := [i for i, x in enumerate(query.inputs) if (x == 0) == zero]):
                continue
            named = [(f"ciphertext {i}", opened.randomisers[i]) for i in chosen]
            audits.randomisers(key, named, log, group)
            # What anyone can see must not follow the plaintext either.
            numbers = [opened.ciphertexts[i] for i in chosen]
            sample = Sample(log, "the ciphertext", group)
            sample.fractions(np.array([c / key.n**2 for c in numbers]))
            sample.bits(bits_of((c & 255 for c in numbers), 8))

    def audit_plaintext(self, reply: Opened, log: Log) -> None:
        for index, rest in enumerate(self._above_slots(reply)):
            text = f"the plaintext holds {rest.bit_length():,} bits above its last slot"
            log.at(f"ciphertext {index}").require(not rest, text)

    def audit_rerandomising(self, reply: Opened, evaluation: Opened, log: Log) -> None:
        _AnotherReply(reply, evaluation).audit_rerandomising(log)

    def secret_forms(self, party: Revealed) -> Mapping[str, bytes | int]:
        return (
            audits.secret_forms(KeyPrimes(*map(int.from_bytes, party.secrets)))
            if party.secrets
            else {}
        )

    def controls(self, evaluation: Opened) -> Controls:
        return controls.controls(self, len(self.blocks[-1]) * self.slot_bits)

    def entropy_needed(self, ciphertexts: int) -> Mapping[str, int]:
        each = self.key_bits - audits.FIXED_BITS
        return {
            "key generation": each,
            "encryption": ciphertexts * each,
            "sanitising": self.reply_parts * each,
        }

    def simulated_key(self) -> KeyPrimes:
        return KeyPrimes.generate(self.key_bits)

    def simulated_query(self, key_sizes: Sequence[int], sizes: Sequence[int]) -> Message:
        """A uniform number modulo `n^2` is a fresh encryption of a uniform plaintext."""
        key = self.simulated_key()
        numbers = [secrets.randbelow(key.n**2) for _ in sizes]
        return Message([self.public_key(key)], encode(key.n, numbers))

    def public_key(self, key: KeyPrimes) -> bytes:
        return key.n.to_bytes((key.n.bit_length() + 7) // 8)

    def simulated_reply(self, public_key: bytes, values: Sequence[int]) -> list[bytes]:
        n, bits = int.from_bytes(public_key), self.slot_bits
        packed = (sum(values[i] << slot * bits for slot, i in enumerate(b)) for b in self.blocks)
        return encode(n, [(1 + x * n) * mask(n) for x in packed])

    def _open(self, key: KeyPrimes, parts: Sequence[bytes]) -> Opened:
        n, numbers = key.n, [int.from_bytes(part) for part in parts]
        for index, (part, c) in enumerate(zip(parts, numbers, strict=True)):
            if [part] != encode(n, [c]):
                text = f"its {len(part):,} bytes are not a number modulo n^2 at its full width"
                raise Malformed(f"ciphertext {index}", text)
            if c % key.p == 0 or c % key.q == 0:
                raise Malformed(f"ciphertext {index}", "it shares a factor with the modulus")
        return Opened(key, numbers)

    def _above_slots(self, reply: Opened) -> list[int]:
        pairs = zip(reply.plaintexts, self.blocks, strict=True)
        return [x >> len(block) * self.slot_bits for x, block in pairs]

    def _unused_bits(self, reply: Opened) -> Reading:
        ones = sum(rest.bit_count() for rest in self._above_slots(reply))
        return Reading(ones > 0, [ones])


def _re_evaluation(reply: Opened, candidate: Opened) -> Reading:
    equal = sum(a == b for a, b in zip(reply.ciphertexts, candidate.ciphertexts, strict=True))
    return Reading(equal > 0, [equal])


def _randomiser(reply: Opened, candidate: Opened) -> Reading:
    """If the candidate is the Server's model, the quotient is what sanitising multiplied in."""
    key, quotients = reply.key, reply.quotients(candidate)
    shortfall = key.n.bit_length() - min(r.bit_length() for r in quotients)
    # One bit for each prime: too little to decide a trial, but the learner can add them up.
    symbols = [
        sum(gmpy2.jacobi(r, prime) for r in numbers) / len(numbers)
        for numbers in (quotients, reply.randomisers)
        for prime in (key.p, key.q)
    ]
    return Reading(shortfall > audits.CHANCE_BITS, [shortfall, *symbols])
